"""Information from a log density with no hints, against closed forms and SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from jax.scipy import stats as jstats
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mpjax as mp
from mpjax import positive, real


def check(model, params, expected, **data):
    expected = np.array(expected, dtype=float)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(mp.information(model, params, **data) / scale, expected / scale, 0, 1e-7)


def trigamma(value):
    return special.polygamma(1, value)


@pytest.mark.parametrize(("mu", "sigma"), [(1e6, 1e-3), (0.0, 1e8), (-3e-7, 1e-9)])
def test_normal_in_any_units(mu, sigma):
    check(textbook.normal, {"mu": mu, "sigma": sigma}, np.diag([1, 2]) / sigma**2)


@pytest.mark.parametrize("df", [1.0, 2.0])
@pytest.mark.exhaustive
def test_heavy_tails(df):
    model = mp.Model(
        lambda p, y, x: jstats.t.logpdf(y, x, p["mu"], p["s"]), {"mu": real, "s": positive}, real
    )
    expected = np.diag([df + 1, 2 * df]) / (df + 3) / 0.01
    check(model, {"mu": 40.0, "s": 0.1}, expected, x=[df])


@pytest.mark.parametrize("shape", [0.2, 1.0, 200.0])
def test_gamma_and_weibull(shape):
    b, c = 3e4, 1 - np.euler_gamma
    expected = [[trigamma(shape), -1 / b], [-1 / b, shape / b**2]]
    check(textbook.gamma, {"a": shape, "b": b}, expected)
    expected = [[(c**2 + math.pi**2 / 6) / shape**2, -c / b], [-c / b, shape**2 / b**2]]
    check(textbook.weibull, {"k": shape, "lam": b}, expected)


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.5), (0.3, 0.1), (0.2, 5.0), (300.0, 0.7)])
def test_beta(a, b):
    model = mp.Model(
        lambda p, y, x: (
            (p["a"] - 1) * jnp.log(y)
            + (p["b"] - 1) * jnp.log1p(-y)
            + (gammaln(p["a"] + p["b"]) - gammaln(p["a"]) - gammaln(p["b"]))
        ),
        {"a": positive, "b": positive},
        mp.between(0, 1),
    )
    check(model, {"a": a, "b": b}, np.diag(trigamma([a, b])) - trigamma(a + b))


@pytest.mark.parametrize("mean", [0.01, 3.0, 400.0, 1e5])
def test_counts(mean):
    poisson = mp.Model(lambda p, y, x: jstats.poisson.logpmf(y, p["m"]), {"m": positive}, mp.counts)
    check(poisson, {"m": mean}, [[1 / mean]])

    def log_density(p, y, x):
        k, m = p["k"], p["m"]
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways + k * jnp.log(k / (k + m)) + y * jnp.log(m / (k + m))

    k, y = 2.5, np.arange(int(20 * mean) + 100)
    score = (
        special.digamma(y + k) - special.digamma(k) - np.log1p(mean / k) + (mean - y) / (k + mean)
    )
    expected = np.diag([k / mean / (k + mean), stats.nbinom.pmf(y, k, k / (k + mean)) @ score**2])
    check(
        mp.Model(log_density, {"m": positive, "k": positive}, mp.counts),
        {"m": mean, "k": k},
        expected,
    )


def test_binomial_with_trials_by_row():
    def log_density(p, y, n):
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
        return ways + y * jnp.log(p["p"]) + (n - y) * jnp.log1p(-p["p"])

    trials = np.array([1, 7, 40, 5000])
    model = mp.Model(log_density, {"p": mp.between(0, 1)}, mp.counts)
    check(model, {"p": 0.3}, [[trials.sum() / 0.21]], x=trials)


@pytest.mark.parametrize("gap", [2.0, 12.0])
def test_normal_mixture(gap):
    def log_density(p, y, x):
        first, second = jstats.norm.logpdf(y), jstats.norm.logpdf(y, p["m"], 0.5)
        return jnp.logaddexp(jnp.log(p["w"]) + first, jnp.log1p(-p["w"]) + second)

    def integrand(y):
        first, second = stats.norm.pdf(y), stats.norm.pdf(y, gap, 0.5)
        slopes = np.array([first - second, 0.7 * second * (y - gap) / 0.25])
        return np.outer(slopes, slopes) / (0.3 * first + 0.7 * second)

    expected = integrate.quad_vec(integrand, -10, gap + 8, epsrel=1e-11, points=[0, gap])[0]
    model = mp.Model(log_density, {"w": mp.between(0, 1), "m": real}, real)
    check(model, {"w": 0.3, "m": gap}, expected)


@pytest.mark.exhaustive
def test_correlated_heavy_tailed_vector():
    shape = np.array([[1.0, 0.9], [0.9, 1.0]])

    def log_density(p, y, x):
        distance = (y - p["m"]) @ np.linalg.inv(shape) @ (y - p["m"])
        return -math.log(2 * math.pi * math.sqrt(0.19)) - 3.5 * jnp.log1p(distance / 5)

    model = mp.Model(log_density, {"m": mp.vector(real, 2)}, (real, real))
    check(model, {"m": [50.0, -3.0]}, 7 / 9 * np.linalg.inv(shape))


def test_discrete_and_continuous_together():
    def log_density(p, y, x):
        chance = jnp.where(y[0] == 1, p["p"], 1 - p["p"])
        return jnp.log(chance) + jstats.norm.logpdf(y[1], p["m"] * y[0])

    model = mp.Model(log_density, {"p": mp.between(0, 1), "m": real}, (mp.finite(0, 1), real))
    check(model, {"p": 0.25, "m": 1.5}, np.diag([16 / 3, 0.25]))


def test_censoring_without_a_survival_function():
    model = mp.Model(lambda p, y, x: jnp.log(p["r"]) - p["r"] * y, {"r": positive}, positive)
    times = np.array([0.2, 1.0, np.inf])
    check(model, {"r": 2.0}, [[-np.expm1(-2 * times).sum() / 4]], censor_at=times)


def test_monte_carlo_reports_its_error():
    root = np.tril(np.ones((12, 12)))
    model = mp.Model(
        lambda p, y, x: jstats.norm.logpdf(jnp.diff(y, prepend=0.0), p["m"]).sum(),
        {"m": real},
        (real,) * 12,
        sample=lambda key, p, x: root @ (p["m"] + jax.random.normal(key, (12,))),
        expectation=mp.MonteCarlo(draws=20_000),
    )
    error = mp.information_error(model, {"m": 1.0})[0, 0]
    assert 0.3 < error / (12 * math.sqrt(2 / 20_000)) < 3
    assert abs(mp.information(model, {"m": 1.0})[0, 0] - 12) < 4 * 12 * math.sqrt(2 / 20_000)
    with pytest.raises(mp.MpjaxError, match="MonteCarlo"):
        mp.information(mp.Model(model.log_density, model.params, model.support), {"m": 1.0})


def test_derivative_passes_through_the_density():
    def entry(a):
        return mp.information(textbook.gamma, {"a": a, "b": 2.0})[0, 0]

    shapes = np.array([1.5, 4.0])
    assert_allclose(jax.jit(jax.vmap(jax.grad(entry)))(shapes), special.polygamma(2, shapes), 1e-6)


def test_declared_order_and_a_given_information():
    model = mp.Model(
        lambda p, y, x: jstats.norm.logpdf(y, p["a"], p["z"]),
        {"z": positive, "a": real},
        real,
        information=lambda p, x: np.diag([7.0, 5.0]) * x,
    )
    check(model, {"a": 0.0, "z": 3.0}, np.diag([21.0, 15.0]), x=[1.0, 2.0])


@pytest.mark.parametrize(
    ("log_density", "support", "cause"),
    [
        (lambda p, y, x: -((y / p["s"]) ** 2) / 2, real, "not normalised"),
        (lambda p, y, x: jnp.where(y < p["s"], -jnp.log(p["s"]), -jnp.inf), positive, "moves"),
        (lambda p, y, x: stats.expon.logpdf(y, scale=p["s"]), positive, "cannot trace"),
        (lambda p, y, x: -y if p["s"] > 1 else y, positive, "cannot trace"),
        (lambda p, y, x: -y * p["S"], positive, "Did you mean 's'"),
        (lambda p, y, x: -y * jnp.ones(2), positive, "one number"),
    ],
)
def test_refusals_name_the_cause(log_density, support, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.information(mp.Model(log_density, {"s": positive}, support), {"s": 2.0})
