"""Small made-up files, each with one kind of fault. The right values are R's."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from mpjax._errors import MpjaxError
from mpjax._tables.files.reading import read_table
from mpjax._tables.formulas.design import build_design

CASES = Path(__file__).parent / "cases"


def least_squares(name, formula, **options):
    design = build_design(formula, read_table(CASES / name, **options), "real")
    estimates = np.linalg.lstsq(design.matrix, design.y)[0]
    return dict(zip(design.terms, estimates, strict=True)), " ".join(design.notes)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("clean.csv", ""),
        ("row_names.tsv", "row name"),
        ("row_names.txt", "row name"),
        ("row_names_empty_last.tsv", "row name"),
        ("total_and_count.csv", "lines 12 (sums), 13 (counts)"),
        ("total_on_top.csv", "line 2 (sums)"),
        ("total_with_count.csv", "line 12 (sums and means)"),
        ("mean_sd_sem.csv", "12 (means), 13 (standard deviations), 14 (standard errors)"),
        ("header_case.csv", "'DOSE' as dose"),
    ],
)
def test_files_give_the_clean_result(name, note):
    found, notes = least_squares(name, "y ~ dose")
    assert found == approx({"Intercept": 1.347099, "dose": 0.897859}, abs=1e-6)
    assert note in notes and bool(note) == bool(notes)


@pytest.mark.parametrize(
    ("name", "formula", "question", "answer", "slope"),
    [
        ("semicolon_thousands.csv", "y ~ dose", "1123 or 1.123", {"decimal": "."}, 0.01795717),
        ("dash_level.csv", "y ~ dose + arm", "missing='-'", {"missing": ["-", "?"]}, 0.983220),
        ("level_case.csv", "y ~ dose + arm", None, {}, 0.983220),
        ("merged_cells.xlsx", "y ~ dose + arm", None, {}, 0.834206),
    ],
)
def test_slopes(name, formula, question, answer, slope):
    if question:
        with pytest.raises(MpjaxError, match=question):
            least_squares(name, formula)
    assert least_squares(name, formula, **answer)[0]["dose"] == approx(slope, rel=1e-6)


def test_formulas_that_were_never_calculated():
    with pytest.raises(MpjaxError, match="row 9, a formula whose value was never saved"):
        least_squares("uncached_formulas.xlsx", "y ~ dose")


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("I(k == 2 & b)", {"I((k == 2) & b)": -0.409524}),
        ("b:dose", {"b[False]:dose": 0.928832, "b[True]:dose": 0.834169}),
        ("b - 1", {"b[False]": 7.725, "b[True]": 5.55}),
        ("Q('dose')", {"dose": 0.897859}),
    ],
)
def test_formulas(right, expected):
    found, _ = least_squares("factors.csv", f"y ~ {right}")
    found.pop("Intercept", None)
    assert found == approx(expected, abs=1e-6)
