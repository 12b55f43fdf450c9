import formulaic
import numpy as np
import pandas as pd
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.files.reading import as_table
from mpjax._tables.formulas.design import build_design

DATA = {
    "y": [1, 0, 2, 5, 3, 1, 4, 0, 2, 7, 1, 3],
    "x": [1.0, 2, 4, 8, 3, 5, 7, 6, 9, 11, 2.5, 10],
    "n": [9, 8, 7, 9, 8, 7, 9, 8, 7, 9, 8, 8],
    "g": list("abc") * 4,
    "h": list("uuuvvv") * 2,
}


def design(formula, kind="real", data=DATA, **options):
    return build_design(formula, as_table(data), kind, **options)


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + n",
        "x * n - 1",
        "g * x",
        "0 + g",
        "g:h",
        "x + g:h + x:h",
        "h / x",
        "(x + n + h)**2",
        "log(x) + np.sqrt(n) + I(x ** 2)",
        "poly(x, 2):h + center(n)",
        "scale(x) + C(n)",
        "bs(x, df=4)",
        "C(g, contr.sum) + C(h, Treatment('v'))",
        "C(g, levels=['c', 'a', 'b'])",
    ],
)
def test_matrices_agree_with_formulaic(right):
    expected = formulaic.model_matrix(right, pd.DataFrame(DATA))
    built = design(f"y ~ {right}")
    assert built.terms == tuple(expected.columns)
    np.testing.assert_allclose(built.matrix, expected.to_numpy(dtype=float), atol=1e-12)


def test_unusual_names_and_the_dot():
    data = {"y": DATA["y"], "body weight": DATA["x"], "âge.1": DATA["n"], "class": DATA["h"]}
    assert design("y ~ .", data=data).terms == ("Intercept", "body weight", "âge.1", "class[T.v]")
    built = design("y ~ log(`body weight`) + I(âge.1^2) + I(class == 'v')", data=data)
    assert built.terms[1:] == ("log(`body weight`)", "I(âge.1 ** 2)", "I(class == 'v')")
    assert built.matrix[3].tolist() == [1, np.log(8), 81, 1]
    with pytest.raises(MpjaxError, match="backquotes"):
        design("y ~ body weight", data=data)


def test_names_and_cells_stay_text():
    name, label = "print(1 / 0) `{x}`", "{0.real} + 1/0"
    built = design("y ~ .", data={"y": [1, 2, 3], name: ["a", label, "a"]})
    assert built.terms == ("Intercept", f"{name}[T.{label}]")


def test_offsets_and_grouped_responses():
    np.testing.assert_allclose(design("y ~ x + offset(log(n))", "count").offset, np.log(DATA["n"]))
    for left in ("y / n", "cbind(y, n - y)"):
        built = design(f"{left} ~ x", "binary")
        assert (built.y.tolist(), built.trials.tolist()) == (DATA["y"], DATA["n"])


def test_censoring():
    data = {"t": [2, 5, 5], "d": ["Yes", "no", "YES"], "end": [9, 5, 6]}
    built = design("Surv(t, d) ~ 1", "positive", data)
    assert (built.observed.tolist(), built.censor_at) == ([True, False, True], None)
    assert design("Surv(t, d, end) ~ 1", "positive", data).censor_at.tolist() == [9, 5, 6]
    assert design("Surv(t, d, 5) ~ 1", "positive", data).censor_at.tolist() == [5, 5, 5]
    assert design("t ~ 1", "positive", data).observed is None
    with pytest.raises(MpjaxError, match="t is 5 on row 1"):
        design("Surv(t, d, 7) ~ 1", "positive", data)


@pytest.mark.parametrize(
    ("cells", "event", "label"),
    [
        (["yes", "No", "YES ", "yes"], None, "yes"),
        (["TRUE", "false", "True", "true"], None, "True"),
        ([True, False, True, True], None, "True"),
        (["Y", "n", "y", "Y"], None, "Y"),
        ([1.0, 0.0, 1.0, 1.0], None, "1"),
        ([0, 1, 0, 0], "0", "0"),
        ([2, 1, 2, 2], 2, "2"),
        (["dead", "live", "dead", "dead"], "Dead", "dead"),
    ],
)
def test_binary_responses(cells, event, label):
    built = design("y ~ 1", "binary", {"y": cells}, event=event)
    assert (built.y.tolist(), built.event) == ([1, 0, 1, 1], label)


def test_levels_keep_a_declared_order_and_unused_ones_vanish():
    g = pd.Categorical(["low", "high", "mid", "low"], ["none", "low", "mid", "high"])
    built = design("y ~ g", data=pd.DataFrame({"y": [1, 2, np.nan, 4], "g": g}))
    assert (built.terms, built.dropped.tolist()) == (("Intercept", "g[T.high]"), [2])


def test_a_stray_word_needs_an_explicit_factor():
    data = pd.DataFrame({"y": [1, 2, 3, 4], "x": [1, 2, "3+", 1]})
    with pytest.raises(MpjaxError, match=r"'3\+' on row 2.*C\(x\)"):
        design("y ~ x", data=data)
    assert design("y ~ C(x)", data=data).terms == ("Intercept", "C(x)[T.2]", "C(x)[T.3+]")


@pytest.mark.parametrize(
    ("formula", "kind", "message"),
    [
        ("y ~ xx", "real", "Did you mean 'x'"),
        ("y ~ lgo(x)", "real", "Did you mean 'log'"),
        ("y + x", "real", "one ~"),
        ("y ~ x +", "real", "Cannot read"),
        ("y ~ log(x", "real", "Cannot read"),
        ("y ~ x + x^2", "real", r"I\(x\^2\)"),
        ("y ~ x:(1 | g)", "real", "not supported"),
        ("y ~ x - offset(n)", "real", "An offset is added once"),
        ("y ~ x:offset(n)", "real", "An offset is added once"),
        ("y ~ y + x", "real", "also a predictor"),
        ("x ~ log(y)", "real", r"log\(y\) is -inf on row 1"),
        ("x ~ I(log(y - 1) > 0)", "real", "on row 0"),
        ("x ~ n + offset(log(y))", "real", "on row 1"),
        ("y ~ log(g)", "real", "must be numeric"),
        ("y ~ I(g == 'd')", "real", "Unknown level 'd'"),
        ("y ~ C(g, levels=['a', 'b'])", "real", "'c' on row 2"),
        ("y ~ poly(n, 3)", "real", "from 1 to 2"),
        ("y ~ x", "positive", "y is 0 on row 1"),
        ("x ~ n", "count", "x is 2.5 on row 10"),
        ("n / y ~ x", "binary", "n is 9 on row 0"),
        ("y ~ x", "binary", "two values"),
        ("h ~ x", "binary", "'u' and 'v'.*event='v'"),
        ("y ~ g * h * x * n", "real", "24 columns.*12 complete rows"),
        ("y ~ " + " * ".join(f"I(x + {i})" for i in range(30)), "real", "limit"),
        ("y ~ x + h + n + I(1e6 * x - 3)", "real", "function of 'Intercept', 'x' in"),
    ],
)
def test_bad_formulas_name_the_cause(formula, kind, message):
    with pytest.raises(MpjaxError, match=message):
        design(formula, kind)


def test_the_rank_check_does_not_depend_on_units():
    built = design("y ~ I(1e-6 * n) + I(1e6 * sqrt(x)) + I(x + 2000) + I((x + 2000)^2)")
    assert built.matrix.shape == (12, 5)
    with pytest.raises(MpjaxError, match="collinear"):
        design("y ~ I(x + 1.7e9) + I(1e-6 * x)")


def test_an_id_column_is_named_before_a_matrix_is_built():
    data = {"y": np.arange(20_000), "id": [f"p{i // 2}" for i in range(20_000)]}
    with pytest.raises(MpjaxError, match="id is a factor with 10,000 levels"):
        design("y ~ .", data=data)
    with pytest.raises(MpjaxError, match="like an ID"):
        design("y ~ id", data={"y": [1, 2, 3], "id": ["a", "b", "c"]})


def test_a_dash_in_a_frame_stays_a_level_with_a_note():
    built = design("y ~ g", data=DATA | {"g": list("ab-") * 4})
    assert built.terms == ("Intercept", "g[T.a]", "g[T.b]") and "keeps '-'" in built.notes[0]
