"""Formulas that are 0/0 at a shape of 0, against SciPy and against forms that do not cancel."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special, stats

import mpjax as mp
from mpjax._jaxpr.compiling import quick_jit
from mpjax._likelihood.singularities import unfilled
from mpjax._model.data import make_rows
from mpjax._priors.interest import bind_interest

PARAMS = {"mu": mp.real, "sigma": mp.positive, "xi": mp.real}


def gev(p, y, x):
    t = 1 + p["xi"] * (y - p["mu"]) / p["sigma"]
    return -jnp.log(p["sigma"]) - (1 + 1 / p["xi"]) * jnp.log(t) - t ** (-1 / p["xi"])


def guarded(p, y, x):
    z, small = (y - p["mu"]) / p["sigma"], jnp.abs(p["xi"]) < 1e-6
    gumbel = -jnp.log(p["sigma"]) - z - jnp.exp(-z)
    return jnp.where(small, gumbel, gev({**p, "xi": jnp.where(small, 1.0, p["xi"])}, y, x))


def carelessly_guarded(p, y, x):
    z = (y - p["mu"]) / p["sigma"]
    return jnp.where(p["xi"] == 0, -jnp.log(p["sigma"]) - z - jnp.exp(-z), gev(p, y, x))


def log1p_over(u):
    """log(1 + u) / u. The series is within rounding where it is used."""
    small = jnp.abs(u) < 0.1
    far = jnp.where(small, 1.0, u)
    series = jnp.polyval(1 / np.arange(22.0, 0, -1), -jnp.where(small, u, 0.0), unroll=22)
    return jnp.where(small, series, jnp.log1p(far) / far)


def stable_gev(p, y, x):
    z = (y - p["mu"]) / p["sigma"]
    w = z * log1p_over(p["xi"] * z)
    return -jnp.log(p["sigma"]) - (1 + p["xi"]) * w - jnp.exp(-w)


def box_cox(p, y, x):
    return norm.logpdf((y ** p["xi"] - 1) / p["xi"], p["mu"], p["sigma"]) + (p["xi"] - 1) * jnp.log(
        y
    )


def stable_box_cox(p, y, x):
    series = jnp.polyval(1 / special.factorial(np.arange(25, 0, -1)), p["xi"] * jnp.log(y))
    return norm.logpdf(jnp.log(y) * series, p["mu"], p["sigma"]) + (p["xi"] - 1) * jnp.log(y)


def bound(density):
    model = mp.Model(density, PARAMS, mp.real)
    return model.definition.bind(make_rows(model.definition, None)).density


def three_derivatives(function, xi, y):
    def with_one_more(lower):
        def higher(xi, y):
            values, slopes = jax.jvp(lambda at: lower(at, y), (xi,), (1.0,))
            return [*values, slopes[-1]]

        return higher

    def value(xi, y):
        return [function(jnp.array([0.2, 1.1, xi]), y)]

    everything = with_one_more(with_one_more(with_one_more(value)))
    return quick_jit(lambda *_: 1)(jax.vmap(everything))(xi, y)


@pytest.mark.parametrize(
    ("density", "stable"),
    [
        (gev, stable_gev),
        pytest.param(box_cox, stable_box_cox, marks=pytest.mark.exhaustive),
        pytest.param(guarded, stable_gev, marks=pytest.mark.exhaustive),
        pytest.param(carelessly_guarded, stable_gev, marks=pytest.mark.exhaustive),
    ],
)
def test_three_derivatives_at_and_near_zero(density, stable):
    shapes = [0, 1e-17, -1e-12, 1e-9, -9e-7, 2e-6, 1e-4, -3e-3, 0.0041, 0.0199, -0.0201]
    xi, y = (grid.ravel() for grid in np.meshgrid(shapes, [0.01, 0.2, 1.0, 2.5, 7.0, 25.0]))
    filled = bound(density)
    found = three_derivatives(lambda theta, y: filled(0.0, theta, y, None), xi, y)
    expected = three_derivatives(
        lambda theta, y: stable(dict(zip(PARAMS, theta, strict=True)), y, None), xi, y
    )
    # Each derivative divides the rounding error by a hundredth, the distance between the points.
    for order in range(4):
        assert_allclose(found[order], expected[order], *[1e-12 * 300**order] * 2)


@pytest.mark.parametrize(
    "density",
    [
        lambda p, y, x: jnp.exp(p["xi"]) / p["xi"],
        lambda p, y, x: jnp.exp(p["xi"]) + 1 / (1 + (1e-8 / p["xi"]) ** 2),
    ],
    ids=["a pole", "a narrow feature"],
)
def test_a_formula_that_no_polynomial_fits_is_kept(density):
    xi, filled = np.array([-1e-3, 1e-8, 3e-8, 0.01]), bound(density)
    assert unfilled(filled) is not filled
    found = jax.jit(jax.vmap(lambda xi: filled(0.0, jnp.array([0, 1, xi]), 0.0, None)))(xi)
    assert_allclose(found, density({"xi": xi}, 0, None), rtol=1e-9)


def test_an_ordinary_divisor_is_left_alone():
    density = bound(lambda p, y, x: norm.logpdf(y, 1 / p["mu"] + jnp.exp(y / p["xi"]), p["sigma"]))
    assert unfilled(density) is density


MAXIMA = stats.gumbel_r.rvs(10, 2, size=40, random_state=1)


def scipy_maximum(y, xi=None):
    def loss(theta):
        shape = theta[2] if xi is None else xi
        return -stats.genextreme.logpdf(y, -shape, theta[0], theta[1]).sum()

    options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 5000}
    start = [10, 2, 0.05][: 3 if xi is None else 2]
    return optimize.minimize(loss, start, method="Nelder-Mead", options=options)


@pytest.mark.exhaustive
@pytest.mark.long
def test_an_estimate_of_zero_and_its_interval():
    def gumbel_score(last):
        y = np.append(MAXIMA, last)
        location, scale = stats.gumbel_r.fit(y)
        z = (y - location) / scale
        return np.sum(z**2 * (1 - np.exp(-z)) / 2 - z)

    y = np.append(MAXIMA, optimize.brentq(gumbel_score, 13, 40))
    fit = mp.fit(mp.Model(guarded, PARAMS, mp.real), y)
    assert list(fit.params.values()) == approx([*stats.gumbel_r.fit(y), 0], abs=1e-7)
    found = fit.interval("xi", method="signed-root")
    for end in (found.low, found.high):
        assert 2 * (fit.log_likelihood + scipy_maximum(y, end).fun) == approx(
            stats.chi2.ppf(0.95, 1)
        )


@pytest.mark.exhaustive
def test_the_information_of_a_gumbel():
    gamma = np.euler_gamma
    found = mp.information(mp.Model(gev, PARAMS, mp.real), {"mu": 0.0, "sigma": 1.0, "xi": 0.0})
    shape = stats.gumbel_r.expect(lambda z: (z**2 * (1 - np.exp(-z)) / 2 - z) ** 2, lb=-6, ub=80)
    assert_allclose(np.diag(found), [1, math.pi**2 / 6 + (1 - gamma) ** 2, shape], rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.long
def test_the_matching_prior_at_and_across_zero():
    def pareto(p, y, x):
        return -jnp.log(p["sigma"]) - (1 + 1 / p["xi"]) * jnp.log(1 + p["xi"] * y / p["sigma"])

    def stable_pareto(p, y, x):
        z = y / p["sigma"]
        return -jnp.log(p["sigma"]) - (1 + p["xi"]) * z * log1p_over(p["xi"] * z)

    def information(p, x):
        sigma, xi = p["sigma"], p["xi"]
        matrix = jnp.array([[(1 + xi) / sigma**2, 1 / sigma], [1 / sigma, 2]])
        return matrix / ((1 + xi) * (1 + 2 * xi))

    y = stats.genpareto.rvs(0.25, scale=8, size=40, random_state=3)
    declared = {"sigma": mp.positive, "xi": mp.real}, mp.positive
    usual = mp.fit(mp.Model(pareto, *declared), y)
    stable = mp.fit(mp.Model(stable_pareto, *declared, information=information), y)
    for null in (0.0, 1e-7, -0.05):
        assert usual.test("xi", null).statistic == approx(stable.test("xi", null).statistic, 1e-5)


def test_an_interest_and_a_sampler_at_zero():
    def level(p, chance):
        return p["mu"] + p["sigma"] * ((-jnp.log(chance)) ** -p["xi"] - 1) / p["xi"]

    model = mp.Model(gev, PARAMS, mp.real, sample=lambda k, p, x: level(p, jax.random.uniform(k)))
    key, theta = jax.random.key(1), np.array([10.0, 2.0, 0.0])
    drawn = jax.jit(lambda f: f(0.0, theta, key, None))(
        model.definition.sampler(make_rows(model.definition, None))
    )
    assert drawn == approx(stats.gumbel_r.ppf(jax.random.uniform(key), 10, 2))
    function = bind_interest(
        model.definition.parameters, lambda p: level(p, 0.99)
    ).interest.function
    assert jax.jit(lambda f: f(theta))(function) == approx(stats.gumbel_r.ppf(0.99, 10, 2))
