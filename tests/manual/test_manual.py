"""The README, the docs and the notebooks run, and show what they print today."""

import re

import matplotlib
import nbclient
import nbformat
import pytest
from pages import ROOT, with_fresh_outputs

import mpjax as mp

NUMBER = re.compile(r"(-?\d+\.\d*(?:e[-+]?\d+)?)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
matplotlib.use("agg")


def words_and_numbers(text):
    parts = NUMBER.split(text)
    return [part.split() for part in parts[::2]], [float(part) for part in parts[1::2]]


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


def test_every_status_and_public_name_is_documented():
    statuses = (ROOT / "docs" / "statuses.md").read_text(encoding="utf-8")
    assert [status for status in mp.Status if f"`{status}`" not in statuses] == []
    api = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").splitlines()
    assert [name for name in mp.__all__ if f"::: mpjax.{name}" not in api] == []
