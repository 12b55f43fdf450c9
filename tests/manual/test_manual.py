"""The README, the docs and the notebooks run, and show what they print today."""

import json
import re
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import pytest
from pages import ROOT, with_fresh_outputs

import mpjax as mp

NUMBER = re.compile(r"(-?\d+\.\d*(?:e[-+]?\d+)?)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
A_MATTER_OF_ROUNDING = "The learned prior missed its goal"
"""The examples use a coarse se, at which a small miss may or may not be found."""
matplotlib.use("agg")


def words_and_numbers(text):
    parts = NUMBER.split(text)
    return [part.split() for part in parts[::2]], [float(part) for part in parts[1::2]]


@pytest.mark.filterwarnings(f"ignore:{A_MATTER_OF_ROUNDING}")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    words, numbers = words_and_numbers(page.read_text(encoding="utf-8"))
    fresh_words, fresh_numbers = words_and_numbers(with_fresh_outputs(page))
    assert words == fresh_words
    # Another processor can round a last digit the other way.
    assert numbers == pytest.approx(fresh_numbers, rel=1e-3)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=path.parent, timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


EXAMPLES = [
    pytest.param(textwrap.dedent(code), id=f"{path.stem}-{number}")
    for path in sorted(ROOT.glob("mpjax/**/*.py"))
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.S))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_example_in_the_api_reference(code, monkeypatch):
    monkeypatch.chdir(ROOT)
    (imports,) = re.findall(r"```python\n(.*?)```", Path("docs/api.md").read_text("utf-8"), re.S)
    with warnings.catch_warnings(record=True, category=mp.MpjaxWarning, action="always") as seen:
        warnings.filterwarnings("ignore", A_MATTER_OF_ROUNDING)
        exec(imports + code, {"__name__": "__main__"})
    assert [w.message for w in seen if w.category is mp.MpjaxWarning] == []


def test_type_checkers_see_the_types_of_results(tmp_path):
    (tmp_path / "use.py").write_text("""
from typing import assert_type
import pandas as pd
import mpjax as mp

fit = assert_type(mp.regress("y ~ x", {}, "poisson", link="log"), mp.Fit)
assert_type(mp.regress("y ~ 1", {}, "meta", se="se").i_squared(), mp.Interval)
assert_type(fit.test("x", method=mp.DiCiccioMartin(mp.InitialCondition(1.0))).pvalue, float)
assert_type(fit.interval("x").low + fit.quantile("x", 0.5), float)
assert_type(fit.joint_test("x"), mp.JointTest)
assert_type(fit.summary().to_frame(), pd.DataFrame)
assert_type(fit.conf_int(), pd.DataFrame)
assert_type(fit.calibration("x").size(), mp.Estimate)
""")
    settings = {"extraPaths": [str(ROOT)]}
    (tmp_path / "pyrightconfig.json").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


def test_every_status_and_public_name_is_documented():
    statuses = (ROOT / "docs" / "statuses.md").read_text(encoding="utf-8")
    assert [status for status in mp.Status if f"`{status}`" not in statuses] == []
    api = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").splitlines()
    assert [name for name in mp.__all__ if f"::: mpjax.{name}" not in api] == []
