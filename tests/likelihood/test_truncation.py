"""Supports that differ from row to row."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import assert_follows, draws_of, quickly
from jax.scipy import special
from jax.scipy.stats import norm, poisson, truncnorm
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from pytest import approx
from scipy import stats

import mpjax as mp

MEAN, RATE = {"mu": mp.real}, {"rate": mp.positive}
BOUNDS = {"low": np.array([1.0, -2.0, 0.0, 3.0]), "high": np.array([9.0, 0.5, 50.0, 3.01])}


def by_hand(p, y, x):
    mass = special.ndtr(p["mu"] - x["low"]) - special.ndtr(p["mu"] - x["high"])
    inside = (y > x["low"]) & (y < x["high"])
    return jnp.where(inside, norm.logpdf(y, p["mu"]) - jnp.log(mass), -jnp.inf)


def standardised(p, y, x):
    return truncnorm.logpdf(y, x["low"] - p["mu"], x["high"] - p["mu"], p["mu"])


def without_a_slope(p, y, x):
    inside = (jax.lax.stop_gradient(y) > x["low"]) & (jax.lax.stop_gradient(y) < x["high"])
    mass = special.ndtr(p["mu"] - x["low"]) - special.ndtr(p["mu"] - x["high"])
    return jnp.where(inside, norm.logpdf(y, p["mu"]) - jnp.log(mass), -jnp.inf)


def numpyros(p, x):
    return dist.TruncatedNormal(p["mu"], 1.0, low=x["low"], high=x["high"])


def late_entry(p, y, x):
    return jnp.where(y > x, jnp.log(p["rate"]) - p["rate"] * (y - x), -jnp.inf)


LATE = mp.Model(late_entry, RATE, mp.positive)
ENTRY = np.array([2.0, 0.0, 0.5, 7.0, 1.0, 30.0])
WAITS = np.array([0.3, 1.9, 0.8, 2.6, 0.1, 1.2])


@pytest.mark.parametrize(
    "model",
    [
        lambda: mp.Model(by_hand, MEAN, mp.real),
        lambda: mp.Model(without_a_slope, MEAN, mp.real),
        pytest.param(
            lambda: mp.Model.from_distribution(numpyros, MEAN, x=BOUNDS),
            marks=pytest.mark.exhaustive,
        ),
        pytest.param(lambda: mp.Model(standardised, MEAN, mp.real), marks=pytest.mark.exhaustive),
    ],
)
def test_information_of_a_normal_between_bounds(model):
    expected = stats.truncnorm.var(BOUNDS["low"] - 0.7, BOUNDS["high"] - 0.7).sum()
    assert_allclose(mp.information(model(), {"mu": 0.7}, BOUNDS), [[expected]], rtol=1e-7)


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (lambda p, x: dist.TruncatedNormal(p["a"], low=x), mp.real),
        (lambda p, x: dist.TruncatedNormal(p["a"], low=0.0, high=x), mp.positive),
        (lambda p, x: dist.TruncatedNormal(p["a"] * x, low=0.0, high=2.0), mp.between(0, 2)),
        (lambda p, x: dist.Pareto(x, p["a"]), mp.real),
        (
            lambda p, x: dist.TransformedDistribution(
                dist.Gamma(p["a"]),
                dist.transforms.AffineTransform(0.0, x, dist.constraints.positive),
            ),
            mp.positive,
        ),
    ],
)
def test_the_support_holds_every_row(law, support):
    assert mp.Model.from_distribution(law, {"a": mp.positive}).support == support


def test_a_bound_that_is_zero_in_the_example_rows_still_varies():
    model = mp.Model.from_distribution(
        lambda p, x: dist.TruncatedNormal(p["mu"], low=x), MEAN, x=np.zeros(3)
    )
    assert model.support == mp.real
    assert quickly(model.log_density, {"mu": 0.0}, 1.0, 2.0) == -np.inf


@pytest.mark.exhaustive
def test_draws_from_the_density_keep_to_the_row():
    assert_follows(draws_of(LATE, [2.0], 3000, row=7.0), stats.expon(7, 0.5))


@pytest.mark.exhaustive
def test_counts_truncated_by_row():
    def density(p, y, x):
        kept = special.gammainc(x, p["rate"])
        return jnp.where(y >= x, poisson.logpmf(y, p["rate"]) - jnp.log(kept), -jnp.inf)

    least, y = np.array([1.0, 4.0, 25.0]), np.arange(200)
    masses = stats.poisson.pmf(y, 3) * (y >= least[:, None])
    masses /= masses.sum(axis=1, keepdims=True)
    expected = np.sum(masses @ y**2 - (masses @ y) ** 2) / 9
    found = mp.information(mp.Model(density, RATE, mp.counts), {"rate": 3.0}, least)
    assert_allclose(found, [[expected]], rtol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("method", "censored"), [("matching", False), ("rstar", True)])
@pytest.mark.long
def test_late_entry_into_an_exponential_changes_nothing(method, censored):
    plain = mp.Model(
        lambda p, y, x: jnp.log(p["rate"]) - p["rate"] * y,
        RATE,
        mp.positive,
        log_survival=lambda p, y, x: -p["rate"] * y,
    )
    waits = np.minimum(WAITS, 1.5) if censored else WAITS
    found = mp.fit(LATE, ENTRY + waits, ENTRY, censor_at=ENTRY + 1.5 if censored else None)
    expected = mp.fit(plain, waits, censor_at=1.5 if censored else None)
    assert found.test("rate", 2.0, method=method).pvalue == approx(
        expected.test("rate", 2.0, method=method).pvalue, rel=1e-5
    )


@pytest.mark.exhaustive
def test_quantiles_and_survival_of_one_row():
    model, row = mp.Model(by_hand, MEAN, mp.real), {"low": 1.0, "high": 2.5}
    law, p = stats.truncnorm(0.3, 1.8, 0.7), {"mu": 0.7}
    found = quickly(mp.interests.quantile(model, 0.9, row), p)
    assert found == approx(law.ppf(0.9), rel=1e-8)
    for time in (0.0, 1.5, 3.0):
        found = quickly(mp.interests.survival(model, time, row), p)
        assert found == approx(law.sf(time), rel=1e-8)


@pytest.mark.exhaustive
def test_an_end_that_moves_with_a_parameter_is_still_refused():
    def density(p, y, x):
        return jnp.where(y > x + p["mu"], x + p["mu"] - y, -jnp.inf)

    with pytest.raises(mp.InferenceError, match="moves with the parameters"):
        mp.information(mp.Model(density, MEAN, mp.real), {"mu": 0.5}, ENTRY)
