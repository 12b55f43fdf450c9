import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import textbook
from jax.scipy.stats import norm
from pytest import approx
from scipy import stats

import mpjax as mp
from mpjax._fitting.maximum import maximum_likelihood
from mpjax._likelihood.rows import Rows

RNG = np.random.default_rng(2)
X = np.arange(20.0)
BINARY = (RNG.uniform(size=20) < 0.2 + 0.03 * X).astype(float)
TIMES = RNG.weibull(1.7, 20)


def test_units_of_x_do_not_matter_and_nothing_compiles_anew(compiles):
    def analyse(x):
        fit = mp.fit(textbook.logistic, BINARY, x)
        return fit.test("b1").statistic, fit.interval("b1").high * (x[1] - x[0])

    expected = analyse(X)
    compiles.clear()
    for x in (X * 1e-6, X * 1e6, X + 2000):
        assert analyse(x) == approx(expected, rel=1e-6)
    assert compiles == []


def test_units_of_y_do_not_matter():
    shape, _, scale = stats.weibull_min.fit(TIMES, floc=0)
    fits = {unit: mp.fit(textbook.weibull, TIMES * unit) for unit in (1.0, 1e-6, 1e6)}
    for unit, fit in fits.items():
        assert fit.params == approx({"k": shape, "lam": scale * unit}, rel=1e-4)
        assert fit.test("lam", 0.7 * unit).statistic == approx(fits[1].test("lam", 0.7).statistic)


@pytest.mark.parametrize(
    "mean",
    [lambda p, x: p["a"] + p["b"] * x["dose"], lambda p, x: p["a"] + p["b"] * x[1]],
    ids=["by name", "by position"],
)
def test_a_data_frame_as_covariates(mean):
    y, dose = np.array([1.1, 2.3, 2.8, 4.4, 4.9]), np.arange(5.0)
    frame = pd.DataFrame({"other": dose**2, "dose": dose})
    params = {"a": mp.real, "b": mp.real}
    model = mp.Model(lambda p, y, x: norm.logpdf(y, mean(p, x)), params, mp.real)
    assert mp.fit(model, y, frame).params["b"] == approx(stats.linregress(dose, y).slope)


def test_a_changed_global_is_seen():
    known = {"sd": 1.0}
    model = mp.Model(lambda p, y, x: norm.logpdf(y, p["m"], known["sd"]), {"m": mp.real}, mp.real)
    first = mp.fit(model, TIMES).se["m"]
    known["sd"] = 3.0
    assert mp.fit(model, TIMES).se["m"] == approx(3 * first)


def test_censoring_matches_scipy():
    y, event = np.minimum(TIMES, 1.0), TIMES < 1.0
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(y[event], right=y[~event]), floc=0)
    fit = mp.fit(textbook.weibull, y, event=event)
    assert fit.params == approx({"k": shape, "lam": scale}, rel=1e-4)
    # With one censoring time, the estimate of the scheme is the scheme.
    assert np.array_equal(
        fit.solution.rows.censoring.intervals[0][0],
        mp.fit(textbook.weibull, y, censor_at=1).solution.rows.censoring.intervals[0][0],
    )


@pytest.mark.parametrize(
    ("model", "y", "x", "status"),
    [
        (textbook.logistic, X > 9, X, mp.Status.NO_FINITE_MLE),
        (textbook.logistic, np.zeros(20), X, mp.Status.NO_FINITE_MLE),
        (textbook.weibull, np.ones(20), None, mp.Status.NO_FINITE_MLE),
        (textbook.logistic, BINARY, np.ones(20), mp.Status.SINGULAR_INFORMATION),
    ],
)
def test_no_regular_maximum(model, y, x, status):
    with pytest.raises(mp.InferenceError) as caught:
        mp.fit(model, y, x)
    assert caught.value.status == status


@pytest.mark.parametrize("n", [20, 30, 100])
def test_overflow_in_a_derivative_does_not_hide_separation(n):
    x = np.arange(float(n))
    for cut in (2, n // 3, n // 2, n - 3):
        with pytest.raises(mp.InferenceError):
            mp.fit(textbook.logistic, x > cut, x)


def test_a_run_that_overflow_cuts_short_is_no_maximum():
    x, rows = np.random.default_rng(0).uniform(size=(2000, 20)), Rows(np.zeros(20), None, 20)
    likelihood, point = textbook.logistic.definition.bind(rows), jnp.array([-6.0, 12.0])

    def status(x):
        return maximum_likelihood(likelihood, 1.0 * (x > 0.5), Rows(x, None, 20), point).status

    assert np.all(jax.jit(jax.vmap(status))(x) != mp.Status.OK)


def test_an_unidentified_parameter_is_named():
    params = {"a": mp.real, "b": mp.real, "s": mp.positive}
    model = mp.Model(lambda p, y, x: norm.logpdf(y, p["a"] + p["b"], p["s"]), params, mp.real)
    with pytest.raises(mp.InferenceError, match=r"Not identified: a, b\."):
        mp.fit(model, TIMES)


def test_an_unnormalised_density_never_gives_a_p_value():
    model = mp.Model(lambda p, y, x: -((y - p["m"]) ** 2), {"m": mp.real}, mp.real)
    with pytest.raises(mp.MpjaxError, match="not normalised"):
        mp.fit(model, TIMES).test("m")


def test_a_null_that_the_interest_cannot_take():
    fit = mp.fit(mp.models.simple_logistic(), BINARY, X)
    with pytest.raises(mp.InferenceError) as caught:
        fit.test(lambda p: jnp.exp(p["slope"]), -1.0, method="signed-root")
    assert caught.value.status == mp.Status.NULL_UNREACHABLE


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mp.fit(textbook.weibull, [1.0, np.nan]), "NaN at index 1"),
        (lambda: mp.fit(textbook.weibull, [1.0, -2.0]), r"y\[1\] = -2 is outside the support"),
        (lambda: mp.fit(textbook.logistic, BINARY, X[:5]), "Mismatched lengths"),
        (lambda: mp.fit(textbook.logistic, BINARY), "no x was given"),
        (lambda: mp.fit(textbook.weibull, []), "0 observations"),
        (lambda: mp.fit(textbook.weibull, TIMES, start={"k": -1}), "outside its range"),
        (lambda: mp.fit(textbook.weibull, TIMES).test("lamb", 1), "Did you mean 'lam'"),
        (lambda: mp.fit(textbook.weibull, TIMES).test("k", 0), "outside the range of k"),
        (lambda: mp.fit(textbook.weibull, TIMES).test("k", 1, "larger"), "alternative"),
        (lambda: mp.fit(textbook.weibull, TIMES).interval("k", 95), "between 0 and 1"),
        (lambda: mp.fit(mp.models.exponential_ratio, TIMES), "Call it first"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        call()
