"""The fit is the highest maximum that can be found, whatever the start, origin or units."""

import warnings

import jax
import jax.numpy as jnp
import nist_problems as nist
import numpy as np
import pytest
import textbook
from jax.scipy.stats import cauchy, norm
from pytest import approx
from scipy import optimize, stats
from sources import shared_path

import mpjax as mp

QUICK = ("MGH09", "MGH10")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in QUICK))
        for name in nist.MEANS
    ],
)
@pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
@pytest.mark.long
def test_nists_certified_values_from_both_starts(name):
    problem = nist.read(shared_path(f"nist/{name}", ".dat"))
    for start in problem.starts:
        assert problem.is_reached_by(mp.fit(problem.model, problem.y, problem.x, start))


def test_a_start_at_a_lower_maximum_is_overruled_and_the_user_told():
    y = np.array([-5.2, -4.9, 4.7, 5.0, 5.4])
    model = mp.Model(lambda p, y, x: cauchy.logpdf(y, p["m"]), {"m": mp.real}, mp.real)
    with pytest.warns(mp.MpjaxWarning, match="start led to another maximum"):
        fit = mp.fit(model, y, start={"m": -5.0})
    best = optimize.minimize_scalar(lambda m: -stats.cauchy.logpdf(y, m).sum(), (4, 5, 6))
    assert (fit.params["m"], fit.status) == (approx(best.x), mp.Status.SEVERAL_MAXIMA)
    assert "several maxima" in str(fit.summary(method="wald"))


def test_a_study_does_not_take_rounding_for_a_maximum():
    """Every replicate is constant, so the gamma's shape is infinite."""
    model = mp.Model(
        textbook.gamma.log_density,
        textbook.gamma.params,
        mp.positive,
        sample=lambda key, p, x: x,
    )

    def constant(key, n):
        return jnp.full(n, 0.2 + jax.random.uniform(key))

    with pytest.warns(mp.MpjaxWarning, match="no result"):
        study = mp.simulate(model, {"a": 2.0, "b": 1.0}, "a", 10, constant, "wald", 500)
    assert study.size().failed == 500


SECONDS = 1.7e9 + np.array([0, 60, 180, 570, 960, 1010, 1300, 1440, 1580, 2160])
YEARS = np.arange(2001.0, 2016)
YIELDS = 0.02 * (YEARS - 2006) ** 2 + np.random.default_rng(0).normal(size=15)


@pytest.mark.exhaustive
def test_epoch_seconds_against_survreg():
    times = [140, 360, 1300, 1700, 1250, 500, 260, 150, 1180, 640]
    table = {"t": times, "e": [0, 1, 1, 0, 0, 1, 0, 0, 1, 1], "q": SECONDS}
    fit = mp.regress("Surv(t, e) ~ q", table, "weibull")
    assert fit.params["q"] == approx(-2.63826e-4, rel=1e-5)
    assert fit.test("q", method="signed-root").pvalue == approx(0.511893, abs=1e-6)


def own_polynomial(degree, scale_first):
    """With the scale declared first, no linear predictor is found."""
    names = [f"b{j}" for j in range(degree + 1)]
    params = dict.fromkeys(names, mp.real) | {"sigma": mp.positive}
    return mp.Model(
        lambda p, y, x: norm.logpdf(y, sum(p[b] * x**j for j, b in enumerate(names)), p["sigma"]),
        dict(reversed(params.items())) if scale_first else params,
        mp.real,
    )


@pytest.mark.parametrize(
    ("x", "degree", "scale_first"),
    [
        (YEARS, 2, True),
        pytest.param(YEARS, 3, False, marks=pytest.mark.exhaustive),
        pytest.param(1.7e12 + 6e4 * YEARS, 1, True, marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.long
def test_a_polynomial_far_from_its_origin_in_a_users_model(x, degree, scale_first):
    fit, last = mp.fit(own_polynomial(degree, scale_first), YIELDS, x), f"b{degree}"
    coefficients, covariance = np.polyfit(x - x.mean(), YIELDS, degree, cov=True)
    assert fit.params[last] == approx(coefficients[0], rel=1e-6)
    residual = 14 - degree
    t = coefficients[0] / np.sqrt(covariance[0, 0])
    # Under 1/sigma the tail formula has a closed form in t.
    r = np.sign(t) * np.sqrt(15 * np.log1p(t**2 / residual))
    u = t * np.sqrt(15 / residual) * (1 + t**2 / residual) ** (-(degree + 2) / 2)
    assert fit.test(last).statistic == approx(r + np.log(u / r) / r, abs=1e-5)


@pytest.mark.exhaustive
@pytest.mark.long
def test_year_and_its_square_through_regress_and_in_a_study():
    table = {"y": np.round(np.exp(1 + YIELDS / 3)), "year": YEARS, "centred": YEARS - 2008}
    raw, centred = (
        mp.regress(f"y ~ {x} + I({x}^2)", table, "poisson") for x in ("year", "centred")
    )
    found, expected = (fit.interval(fit.names[2]) for fit in (raw, centred))
    assert tuple(found) == approx(tuple(expected), rel=1e-6)
    studies = [fit.calibration(fit.names[2], "matching", 300, keep=True) for fit in (raw, centred)]
    assert np.allclose(*(study.replicates().statistic for study in studies), atol=1e-5)


def test_only_what_is_not_identified_is_called_so():
    params = {"a": mp.real, "b": mp.real, "c": mp.real, "s": mp.positive}
    model = mp.Model(
        lambda p, y, x: norm.logpdf(y, p["a"] + (p["b"] + p["c"]) * x, p["s"]), params, mp.real
    )
    with pytest.raises(mp.InferenceError, match=r"Not identified: b, c\."):
        mp.fit(model, YIELDS[:10], SECONDS)
    with pytest.raises(mp.InferenceError) as caught, warnings.catch_warnings(action="error"):
        mp.fit(textbook.logistic, SECONDS[4] < SECONDS, SECONDS)
    assert caught.value.status == mp.Status.NO_FINITE_MLE


@pytest.mark.parametrize("gap", [1.1, 1.3, 3.0])
def test_a_run_does_not_join_a_lower_maximum_close_by(gap):
    """The first run, from 0, reaches the lower one."""
    y = 1.5 * gap + np.array([-gap - 0.02, -gap + 0.02, gap, gap])
    model = mp.Model(lambda p, y, x: -jnp.log1p((y - p["a"]) ** 2), {"a": mp.real}, mp.real)
    grid = np.linspace(0, 3 * gap, 100_001)
    best = grid[np.argmin(np.log1p((y - grid[:, None]) ** 2).sum(axis=1))]
    with pytest.warns(mp.MpjaxWarning):
        fit = mp.fit(model, y)
    assert fit.status == mp.Status.SEVERAL_MAXIMA
    assert fit.params["a"] == approx(best, abs=1e-4)
