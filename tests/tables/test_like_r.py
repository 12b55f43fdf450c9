"""Model matrices against those of R 4.2.2, which model_matrices.R stored."""

import json
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files.reading import as_table, read_table
from mpjax._tables.formulas.design import build_design
from mpjax._tables.formulas.expression import parse_interest

HERE = Path(__file__).parent
TABLE = read_table(HERE / "model_matrices.csv")
CASES = json.loads((HERE / "model_matrices.json").read_text())
WEIGHTS = np.sin(np.arange(1, 61))
# R reads these, but they are slips: it takes x^2 for x, and a:(b - b) for nothing.
SLIPS = ("cross terms", "no term to multiply")


def design(right):
    return build_design(f"y ~ {right}", TABLE, "real")


def residual_sum_of_squares(matrix, y):
    return np.sum((y - matrix @ np.linalg.lstsq(matrix, y)[0]) ** 2)


def test_every_formula_has_the_columns_of_r_or_is_refused():
    same = 0
    for case in CASES:
        is_regular = case["rank"] == len(case["columns"])
        try:
            built = build_design(case["formula"], TABLE, "real")
        except MpjaxError as error:
            causes = SLIPS if is_regular else (*SLIPS, "collinear", "is 0 in every row")
            assert any(cause in str(error) for cause in causes), case["formula"]
            continue
        # Where R repeats a column and reports NA for it, the span is still the same.
        assert built.matrix.shape[1] == case["rank"], case["formula"]
        rss = residual_sum_of_squares(built.matrix, built.y)
        assert rss == pytest.approx(case["rss"], rel=1e-8), case["formula"]
        if is_regular:
            expected = pytest.approx(case["columns"], rel=1e-8, abs=1e-8)
            assert WEIGHTS @ built.matrix == expected, case["formula"]
            same += 1
    assert same > 0.8 * len(CASES)


@pytest.mark.parametrize(
    "right", ["g:h:C(b)", "h + g:h:C(b)", "g:h + g:C(b) + h:C(b)", "g:x + h:x"]
)
def test_columns_that_r_repeats_are_left_out_as_formulaic_does(right):
    frame = pd.read_csv(HERE / "model_matrices.csv").dropna()
    expected = formulaic.model_matrix(right, frame)
    built = build_design(f"y ~ {right}", as_table(frame), "real")
    assert sorted(built.terms) == sorted(expected.columns)
    np.testing.assert_allclose(built.matrix, expected[list(built.terms)].to_numpy(dtype=float))


@pytest.mark.parametrize("spline", ["cr(x, df=4)", "cc(x, df=4)"])
@pytest.mark.parametrize("shape", ["{}", "0 + {}", "0 + g + {}", "h * {}", "h:{}"])
def test_a_spline_that_holds_a_constant_keeps_its_span(spline, shape):
    frame = pd.read_csv(HERE / "model_matrices.csv").dropna()
    right = shape.format(spline)
    built = build_design(f"y ~ {right}", as_table(frame), "real")
    redundant = formulaic.model_matrix(right, frame).to_numpy(dtype=float)
    assert built.matrix.shape[1] == np.linalg.matrix_rank(redundant)
    expected = residual_sum_of_squares(redundant, built.y)
    assert residual_sum_of_squares(built.matrix, built.y) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("right", "spelling"),
    [
        ("I(b && x > 2)", "Write &"),
        ("I(b and x > 2)", "Write &"),
        ("I(k in [1, 2])", "Write %in%"),
        ("I(~b)", "write !"),
        ("I(1 < x < 3)", "a < x & x < b"),
        ("I(z<-1)", "< - with a space"),
        ("I(k = 2)", "write =="),
        ("b | x > 2", r"I\(a \| b\)"),
        ("interaction(g, h)", "a:b"),
        ("relevel(k, 2)", r"C\(k, Treatment\(2\)\)"),
        ("relevel(factor(k), 5)", "write '5'"),
        ("C(k, contr.treatment(2))", "counts the levels"),
        ("C(k, contr.treatment(base=1 + 2))", "a level or a position"),
        ("min(x, 3)", "pmin"),
        ("I(g > 'a')", "%in%"),
        ("'x'", "backquotes"),
        ("(1 + x):z", r"b \+ a:b"),
        ("1 / x", r"I\(1 / x\)"),
        ("cut(x, c(2, 5, 10))", "in no interval"),
        ("x + X", "both 'x' and 'X'"),
        ("poly(x, 75) + poly(z, 75)", "151 columns"),
        ("(" * 2000 + "x" + ")" * 2000, "too deeply nested"),
    ],
    ids=range(22),
)
def test_a_refusal_gives_the_spelling_that_works(right, spelling):
    with pytest.raises(MpjaxError, match=spelling):
        design(right)


@pytest.mark.parametrize(
    ("right", "plain", "names"),
    [
        ("{x+1}", "I(x + 1)", ("x + 1",)),
        ("{x} + {(x+1)*z}", "x + I((x + 1) * z)", ("x", "(x + 1) * z")),
        ("{x^2}:z + {log(x)}", "I(x^2):z + log(x)", ("log(x)", "x ** 2:z")),
        ("(1 + x) / z", "x + x:z", ("x", "x:z")),
        ("z + (1 + x):z", "z + x:z", ("z", "x:z")),
        ("[x + z]:k", "x:k + z:k", ("x:k", "z:k")),
    ],
)
def test_spellings_of_formulaic_keep_their_names(right, plain, names):
    assert design(right).terms == ("Intercept", *names)
    assert design(right).matrix.tolist() == design(plain).matrix.tolist()


@pytest.mark.parametrize("right", ["(0 + g):x", "(g - 1) * x", "(x + z - 1)^2"])
def test_an_intercept_that_only_r_would_remove_is_refused(right):
    with pytest.raises(MpjaxError, match="R and patsy differ"):
        design(right)


def test_a_counting_process_is_not_read_as_known_censoring():
    with pytest.raises(MpjaxError, match="start, stop, event"):
        build_design("Surv(x, h, b) ~ 1", TABLE, "positive", event="v")


@pytest.mark.parametrize("right", ["b", "I(k %in% c(1, 2))", "I(!b & x>2)", "I(x^-1)", "I(x %% 2)"])
def test_a_term_can_be_named_as_an_interest(right):
    terms = design(right).terms
    assert len(terms) == 2 and "[" not in terms[1]
    assert parse_interest(f"2 * {terms[1]}", terms)({terms[1]: 4.0}, np) == 8
