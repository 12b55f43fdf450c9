"""Models at the edge of the theory give a right number or a refusal that names the cause."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import gamma, norm
from pytest import approx
from scipy import optimize, stats

import mpjax as mp


def pareto(p, y, x):
    return -jnp.log(p["sigma"]) - (1 + 1 / p["xi"]) * jnp.log1p(p["xi"] * y / p["sigma"])


PARETO = mp.Model(pareto, {"sigma": mp.positive, "xi": mp.real}, mp.positive)
BOUNDED, HEAVY = (stats.genpareto.rvs(xi, scale=8, size=40, random_state=3) for xi in (-0.1, 0.25))


@pytest.mark.exhaustive
@pytest.mark.long
def test_rstar_refuses_a_support_that_fades_out_at_a_moving_end():
    with pytest.raises(mp.InferenceError, match="support that moves"):
        mp.fit(PARETO, BOUNDED).interval("xi", method="rstar")


@pytest.mark.exhaustive
def test_a_singularity_of_the_adjustment_is_not_a_limit(monkeypatch):
    monkeypatch.setattr("mpjax._inference.methods.rstar._Bound.prepare", lambda *_: None)
    with pytest.raises(mp.InferenceError, match="lower limit"):
        mp.fit(PARETO, BOUNDED).interval("xi", method="rstar")


@pytest.mark.exhaustive
def test_a_constrained_fit_is_found_where_its_first_guess_has_no_likelihood():
    fit = mp.fit(PARETO, BOUNDED)
    low = fit.interval("xi", method="signed-root").low
    held = optimize.minimize_scalar(
        lambda sigma: -stats.genpareto.logpdf(BOUNDED, low, scale=sigma).sum(),
        bounds=(-low * BOUNDED.max(), 60),
    )
    assert 2 * (fit.log_likelihood + held.fun) == approx(stats.chi2.ppf(0.95, 1))


@pytest.mark.exhaustive
def test_a_summary_keeps_the_limit_that_exists():
    fit = mp.fit(PARETO, HEAVY)
    upper = fit.interval("xi", 0.975, "less", "rstar").high
    row = fit.summary("xi", null=0.1, method="rstar").to_frame().iloc[0]
    assert (row.status, row.high) == ("density_not_finite", approx(upper))
    assert math.isnan(row.low)


def test_a_null_at_which_the_density_is_zero_over_zero():
    fit = mp.fit(PARETO, HEAVY)
    best = stats.genpareto.logpdf(HEAVY, fit.params["xi"], scale=fit.params["sigma"]).sum()
    exponential = stats.expon.logpdf(HEAVY, scale=HEAVY.mean()).sum()
    assert fit.test("xi", 0.0, method="signed-root").r ** 2 == approx(2 * (best - exponential))


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        (lambda p, y, x: -norm.logpdf(y, p["mu"], p["s"]), "minus its log"),
        (lambda p, y: norm.logpdf(y, p["mu"], p["s"]), r"log_density\(p, y, x\)"),
        (lambda y, p, x: norm.logpdf(y, p["mu"], p["s"]), r"log_density\(p, y, x\)"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_function_that_is_no_log_density(density, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.fit(mp.Model(density, {"mu": mp.real, "s": mp.positive}, mp.real), HEAVY)


@pytest.mark.parametrize("value", [0.3, 1.0, 2.0, 7.0])
def test_rounding_does_not_pass_for_a_maximum(value):
    def density(p, y, x):
        return gamma.logpdf(y, p["shape"], scale=p["mean"] / p["shape"])

    model = mp.Model(density, {"mean": mp.positive, "shape": mp.positive}, mp.positive)
    with pytest.raises(mp.InferenceError, match="no finite maximum"):
        mp.fit(model, np.full(10, value))
