"""A covariate of exactly 0 under a power, a root or a log."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import bound_density, by_autodiff, by_interpolation, quickly
from jax.scipy import special
from jax.scipy.stats import norm, poisson
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from pytest import approx

import mpjax as mp

DOSE = np.array([0, 0, 0.5, 1, 2, 4, 8, 16])
RESPONSE = np.array([10.1, 9.7, 9.2, 7.9, 5.2, 2.4, 1.1, 0.3])
NEARLY = np.where(DOSE == 0, 1e-30, DOSE)
"""Doses at which plain autodiff works, and the curve is the same to rounding."""


def hill(p, dose):
    return p["top"] / (1 + (dose / p["b"]) ** p["c"])


HILL = mp.Model(
    lambda p, y, x: norm.logpdf(y, hill(p, x), p["sigma"]),
    dict.fromkeys(["top", "b", "c", "sigma"], mp.positive),
    mp.real,
    sample=lambda key, p, x: hill(p, x) + p["sigma"] * jax.random.normal(key),
)

# Each is a function of (b, c, x), with its value at x = 0.
CURVES = {
    "(x / b) ** c": (lambda b, c, x: 1 / (1 + (x / b) ** c), 1),
    "b * x ** c": (lambda b, c, x: b * x**c, 0),
    "x ** -c": (lambda b, c, x: 1 / (1 + b * x**-c), 0),
    "(b / x) ** c": (lambda b, c, x: 1 / (1 + (b / x) ** c), 0),
    "exp of log": (lambda b, c, x: jnp.exp(c * jnp.log(x / b)), 0),
    "log-logistic": (lambda b, c, x: special.expit(c * (jnp.log(x) - jnp.log(b))), 0),
    "log-probit": (lambda b, c, x: special.ndtr(b + c * jnp.log10(x)), 0),
    "softplus": (lambda b, c, x: jax.nn.softplus(b + c * jnp.log(x)), 0),
    "Weibull": (lambda b, c, x: jnp.exp(-jnp.exp(c * jnp.log(x / b))), 1),
    "root": (lambda b, c, x: c * jnp.sqrt(b * x), 0),
    "Chapman": (lambda b, c, x: (1 - jnp.exp(-b * x)) ** c, 0),
    "one hit": (lambda b, c, x: (1 - (1 / b) ** x) ** c, 0),
    "xlogy": (lambda b, c, x: special.xlogy(x, b * x) * c, 0),
    "one where": (lambda b, c, x: jnp.where(x > 0, (x / b) ** c, 0.0), 0),
    "jit": (jax.jit(lambda b, c, x: (x / b) ** c), 0),
    "cond": (lambda b, c, x: jax.lax.cond(x < 9, lambda: (x / b) ** c, lambda: b), 0),
    "vector": (lambda b, c, x: jnp.sum((jnp.stack([x, 2 * x]) / b) ** c), 0),
    "product": (lambda b, c, x: jnp.sqrt(jnp.array([x, x * x]) @ jnp.array([b, c])), 0),
}


@pytest.mark.parametrize(("curve", "at_zero"), CURVES.values(), ids=CURVES)
def test_derivatives_in_both_modes(curve, at_zero):
    model = mp.Model(
        lambda p, y, x: curve(p["b"], p["c"], x), {"b": mp.positive, "c": mp.positive}, mp.real
    )
    doses, point, direction = np.array([0.0, 3.0]), np.array([2.0, 0.7]), np.array([0.5, -0.3])
    density = bound_density(model, doses)

    def both_modes(dose):
        forward = by_autodiff(lambda t: density(point + t * direction, 0.0, dose))
        second = direction @ jax.hessian(density)(point, 0.0, dose) @ direction
        return jnp.array([*forward, second])

    zero, other = np.asarray(quickly(jax.vmap(both_modes), doses))
    assert_allclose(zero, [at_zero, 0, 0, 0, 0])
    plain = jax.jit(curve)
    expected = by_interpolation(lambda t: plain(*(point + t * direction), 3.0))
    assert_allclose(other, [*expected, expected[2]], rtol=1e-6, atol=1e-7)


def test_a_zero_from_the_parameters_keeps_its_infinite_derivative():
    model = mp.Model(lambda p, y, x: jnp.sqrt(p["b"] * x), {"b": mp.real}, mp.real)
    slope = jax.grad(bound_density(model, [1.0]))(np.zeros(1), 0.0, 1.0)
    assert np.isinf(slope).all()


def test_the_fit_of_a_curve_with_controls():
    fit = mp.fit(HILL, RESPONSE, DOSE)
    assert [fit.params[name] for name in ("top", "b", "c")] == approx(
        [9.920910, 2.136354, 1.737318]
    )


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")  # Four parameters are many for 8 rows.
@pytest.mark.parametrize("method", ["matching", "rstar"])
def test_tests_and_intervals_are_the_limit_of_small_doses(method):
    found, limit = (mp.fit(HILL, RESPONSE, x).interval("b", method=method) for x in (DOSE, NEARLY))
    assert (found.low, found.high) == approx((limit.low, limit.high))
    tested = mp.fit(HILL, RESPONSE, DOSE).test("b", found.low, method=method)
    assert tested.pvalue == approx(0.05, rel=1e-3)


@pytest.mark.exhaustive
def test_an_interest_at_dose_zero():
    fit = mp.fit(HILL, RESPONSE, DOSE)
    found, top = (
        fit.interval(f, method="wald") for f in (lambda p: hill(p, 0.0), lambda p: p["top"])
    )
    assert (found.low, found.high) == approx((top.low, top.high))


@pytest.mark.exhaustive
def test_a_study_is_the_limit_of_small_doses():
    truth = {"top": 10.0, "b": 2.0, "c": 1.7, "sigma": 0.2}
    found, limit = (
        mp.simulate(HILL, truth, "b", x=x, methods="signed-root", replications=50, keep=True)
        for x in (DOSE, NEARLY)
    )
    assert np.isfinite(found.replicates()["estimate"]).all()
    assert_allclose(found.replicates()["estimate"], limit.replicates()["estimate"])


def test_a_linear_predictor_in_log_dose():
    def density(p, y, x):
        return norm.logpdf(y, special.expit(p["a"] + p["b"] * jnp.log(x)))

    model = mp.Model(density, {"a": mp.real, "b": mp.real}, mp.real)
    slopes = np.array([1, np.log(2)]) * 2 / 9
    found = mp.information(model, {"a": 0.0, "b": 1.0}, [0.0, 2.0])
    assert_allclose(found, np.outer(slopes, slopes), rtol=1e-7)


@pytest.mark.exhaustive
def test_counts_whose_mean_is_zero_at_dose_zero():
    model = mp.Model(lambda p, y, x: poisson.logpmf(y, p["b"] * x), {"b": mp.positive}, mp.counts)
    assert_allclose(mp.information(model, {"b": 2.0}, [0.0, 3.0]), [[1.5]], rtol=1e-7)


@pytest.mark.parametrize(("slope", "certain"), [(1.5, 0.0), (-1.5, 10.0)])
def test_a_binomial_control_whose_logit_is_infinite(slope, certain):
    model = mp.Model.from_distribution(
        lambda p, x: dist.Binomial(10, logits=p["b"] * jnp.log(x)), {"b": mp.real}
    )
    density, b = bound_density(model, [0.0]), np.array([slope])

    def at(y):
        return density(b, y, 0.0), jax.hessian(density)(b, y, 0.0)[0, 0]

    values, curvatures = quickly(jax.vmap(at), np.array([certain, 4.0]))
    assert_allclose([*values, curvatures[0]], [0, -np.inf, 0], atol=1e-14)
