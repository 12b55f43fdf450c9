import io
import json
import subprocess
import sys

import pytest
from pytest import approx
from sources import ROOT, shared_path

from mpjax._api import cli as _cli

EXAMPLE = str(ROOT / "examples" / "remission.csv")


@pytest.fixture
def mpjax(capsys, monkeypatch):
    monkeypatch.setattr(_cli, "_use_compile_cache", lambda: None)

    def run(*arguments):
        code = _cli.main(["fit", "--family", "binomial", *map(str, arguments)])
        return code, *capsys.readouterr()

    return run


def test_chd(mpjax):
    code, out, _ = mpjax(shared_path("chdage"), "chd ~ age", "--level", 0.9)
    assert code == 0
    assert all(figure in out for figure in ("7.645e-08", "0.07198", "0.15040"))


def test_json_from_standard_input_with_an_expression(mpjax, monkeypatch):
    with open(EXAMPLE, "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read())))
    options = ["--interest", "-Intercept/LI", "--null", "-1e-3", "--method", "wald", "--json"]
    (result,) = json.loads(mpjax("-", "r ~ LI", *options)[1])["results"]
    assert {"name", "se", "pvalue", "low", "high", "method", "status"} < set(result)
    # Lee's (1974) coefficients for these data are -3.777 and 2.897.
    assert (result["estimate"], result["null"]) == approx((3.777 / 2.897, -1e-3), rel=1e-3)


def test_plot_and_calibrate(mpjax, tmp_path):
    options = ["--plot", tmp_path / "a.png", "--calibrate", "--replications", 200, "--json"]
    found = json.loads(mpjax(EXAMPLE, "r ~ LI", "--method", "matching", *options)[1])
    assert {row["method"] for row in found["calibration"]["LI"]} == {
        "wald",
        "signed-root",
        "matching",
    }
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv", "r ~ LI"], "Cannot read"),
        ([EXAMPLE, "r ~ LI2"], "Did you mean 'LI'"),
        ([EXAMPLE, "r ~ LI", "--summary-rows", "2,99"], "--summary-rows has 99"),
        ([EXAMPLE, "r ~ LI", "--delimiter", "delimiter="], "--delimiter takes one character"),
        ([EXAMPLE, "r ~ LI + I(2 * LI)"], "collinear"),
        ([EXAMPLE, "r ~ LI", "--level", 95], "between 0 and 1"),
        ([EXAMPLE, "r ~ LI", "--method", "rstr"], "Did you mean 'rstar'"),
        ([EXAMPLE, "r ~ LI", "--interest", "open('x')"], "open"),
        ([EXAMPLE, "r ~ LI", "--plot", "no/such/a.png"], "Cannot write"),
    ],
)
def test_a_refusal_is_one_message(mpjax, arguments, cause):
    code, out, error = mpjax(*arguments)
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert cause in error


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "mpjax", "fit", "--help"]
    found = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--family" in found.stdout
    assert not [line for line in found.stderr.splitlines() if line.endswith(" jax")]
