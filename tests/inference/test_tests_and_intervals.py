"""Properties of the statistics, on models with exact answers."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import mpjax as mp

PAIRS = np.random.default_rng(1).exponential(size=(10, 2))
ESTIMATE = PAIRS[:, 1].mean() / PAIRS[:, 0].mean()
LR = mp.DiCiccioMartin(tail="lr")


@pytest.fixture(scope="module")
def fit():
    return mp.fit(mp.models.exponential_ratio(), PAIRS)


def by_hand(null, n=10):
    """R and T under 1/(psi lam), in closed form."""
    half = np.log(ESTIMATE / null) / 2
    return np.sign(half) * np.sqrt(4 * n * np.log(np.cosh(half))), np.sqrt(2 * n) * np.tanh(half)


@pytest.mark.parametrize("null", [0.2, 0.9, 3.0])
def test_both_formats_are_close_to_the_f_pivot(fit, null):
    exact = stats.f.cdf(ESTIMATE / null, 20, 20)
    for method in (None, LR):
        less, greater, both = (
            fit.test("psi", null, side, method).pvalue for side in ("less", "greater", "two-sided")
        )
        assert (less, greater) == approx((exact, 1 - exact), rel=5e-3)
        assert both == approx(2 * min(less, greater))


@pytest.mark.parametrize("null", [1e-6, 1e-30, 1e30])
def test_far_tails_keep_their_relative_accuracy(fit, null):
    r, t = by_hand(null)
    size = abs(r)
    assert fit.test("psi", null).pvalue == approx(
        2 * stats.norm.sf(size + np.log(t / r) / size), 1e-8, 0
    )
    expected = 2 * (stats.norm.sf(size) + stats.norm.pdf(r) * (1 / abs(t) - 1 / size))
    assert fit.test("psi", null, method=LR).pvalue == approx(expected, 1e-8, 0)


@pytest.mark.parametrize("method", [None, LR, mp.RStar()])
def test_smooth_and_monotone_through_the_estimate(method):
    x = np.linspace(0, 1, 12)
    fit = mp.fit(mp.models.simple_logistic(), [0, 0, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1], x)
    steps = np.geomspace(1e-9, 0.03, 40)
    steps = np.concatenate([-steps[::-1], [0], steps])
    z = fit.significance("slope", fit.params["slope"] + fit.se["slope"] * steps, method).statistic
    assert (np.diff(z) < 0).all()
    assert_allclose(z, np.polyval(np.polyfit(steps, z, 3), steps), atol=1e-6)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.01, 0.999999), st.sampled_from(["less", "greater", "two-sided"]))
def test_limits_agree_with_the_test(fit, level, alternative):
    interval = fit.interval("psi", level, alternative)
    ends = [end for end in interval if 0 < end < np.inf]
    assert len(ends) == 1 + (alternative == "two-sided")
    for end in ends:
        assert fit.test("psi", end, alternative).pvalue == approx(1 - level, rel=1e-6)


def test_quantiles_and_scipys_name(fit):
    assert_allclose(
        fit.quantile("psi", [0.05, 0.5]), ESTIMATE / stats.f.isf([0.05, 0.5], 20, 20), 1e-3
    )
    result = fit.test("psi", 1.0)
    assert result.confidence_interval(0.9) == fit.interval("psi", 0.9)
    assert pickle.loads(pickle.dumps(result)).pvalue == result.pvalue


def test_a_lugannani_rice_value_is_clipped_and_flagged(fit):
    steep = mp.DiCiccioMartin(mp.ClosedForm(lambda p: 30 * jnp.log(p["psi"])), "lr")
    with pytest.warns(mp.MpjaxWarning, match="clipped"):
        result = fit.test("psi", ESTIMATE * 1.2, "less", steep)
    assert (result.status, result.pvalue) == (mp.Status.CLIPPED, 1.0)


def test_bootstrap_is_exact_for_a_pivot(fit):
    result = fit.test("psi", 0.5, "less", mp.Bootstrap(19_999, seed=0))
    exact = stats.f.cdf(ESTIMATE / 0.5, 20, 20)
    assert result.pvalue == approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))
    limits = fit.interval("psi", 0.8, method=mp.Bootstrap(19_999, seed=0))
    assert tuple(limits) == approx(ESTIMATE / stats.f.isf([0.1, 0.9], 20, 20), rel=0.025)


@pytest.mark.exhaustive
@pytest.mark.long
def test_second_order_finds_the_slope_of_the_exact_prior():
    """The default is flat in lam here. Second order needs 1/lam, whose log has slope -1/lam."""
    ratio = mp.models.exponential_ratio()
    params = {"psi": mp.positive, "lam": mp.real}
    fit = mp.fit(mp.Model(ratio.log_density, params, ratio.support), PAIRS, start={"lam": 1.0})
    tangent = mp.ClosedForm(lambda p, estimate: -jnp.log(p["psi"]) - p["lam"] / estimate["lam"])
    expected = fit.test("psi", 2.5, method=mp.DiCiccioMartin(tangent)).statistic
    assert fit.test("psi", 2.5, method="second-order").statistic == approx(expected, rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.long
def test_second_order_falls_back_and_says_so():
    fit = mp.fit(mp.models.regression("gamma", ["b"]), PAIRS[:, 0], np.ones((10, 1)))
    with pytest.warns(mp.MpjaxWarning, match="fell back"):
        result = fit.test("shape", 3.0, method="second-order")
    assert result.status == mp.Status.FELL_BACK
    assert result.statistic == approx(fit.test("shape", 3.0).statistic, abs=1e-6)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_reparametrisation_that_carries_the_prior_changes_nothing():
    y, prior = PAIRS[:, 0], mp.InitialCondition(1.0, lambda p: -p["sigma"])
    first = mp.fit(textbook.normal, y).test("mu/sigma", 0.4, method=mp.DiCiccioMartin(prior))
    model = mp.Model(
        lambda p, y, x: textbook.normal.log_density({"mu": p["g"] * p["s"], "sigma": p["s"]}, y, x),
        {"s": mp.positive, "g": mp.real},
        mp.real,
    )
    carried = mp.InitialCondition(1.0, lambda p: jnp.log(p["s"]) - p["s"])
    second = mp.fit(model, y).test("g", 0.4, method=mp.DiCiccioMartin(carried))
    assert (first.t, first.pvalue) == approx((second.t, second.pvalue), rel=1e-6)


def test_fiellers_interval_is_reported_as_unbounded():
    y, group = [0.9, -0.7, 1.3, -0.5, 5.1, 4.0, 6.2, 5.5], [0] * 4 + [1] * 4
    fit = mp.fit(mp.models.ratio_of_means(), y, group)
    with pytest.warns(mp.MpjaxWarning, match="Fieller"):
        interval = fit.interval("ratio", method="signed-root")
    assert (*interval, interval.status) == (-np.inf, np.inf, mp.Status.UNBOUNDED)

    # The estimate is 20.8 ± 35, and only a narrow gap near zero is rejected.
    low = fit.interval("ratio", 0.975, "greater", "signed-root").low
    first, second, variance = np.mean(y[:4]), np.mean(y[4:]), (np.var(y[:4]) + np.var(y[4:])) / 2
    deviance = 8 * np.log1p((second - low * first) ** 2 / (2 * variance * (1 + low**2)))
    assert low > 0 and deviance == approx(stats.chi2.ppf(0.95, 1))


def test_a_limit_by_formula_compiles_no_search(compiles):
    model = mp.Model(lambda p, y, x: -((y - 3 * p["m"]) ** 2) / 2, {"m": mp.real}, mp.real)
    found = mp.fit(model, np.arange(4.0)).interval("m", method="wald")
    assert (found.low, found.high) == approx(stats.norm.interval(0.95, 0.5, 1 / 6))
    assert compiles and not any(name.endswith("_run)") for name in compiles)
