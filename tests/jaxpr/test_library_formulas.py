"""Formulas and samplers of JAX and NumPyro that are corrected inside a user's own functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import assert_follows, by_autodiff, draws_of, quickly
from jax.scipy import special as jax_special
from jax.scipy import stats as jax_stats
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from pytest import approx
from scipy import special, stats

import mpjax as mp
from mpjax._jaxpr.frozen import freeze

NUMBER = np.zeros(())


def test_betaln_and_its_derivatives():
    a, b = np.array([(7, 8), (9, 9), (0.01, 16), (15.9, 16.1), (40, 3), (300, 300), (2, 1e4)]).T
    frozen = freeze("f", jax_special.betaln, a, b)
    found = quickly(lambda a: by_autodiff(lambda t: frozen(a + t, b - 2 * t)), a)
    assert_allclose(found[0], special.betaln(a, b), rtol=1e-12)
    for order in (1, 2, 3):
        parts = special.polygamma(order - 1, [a, b, a + b])
        assert_allclose(found[order], [1, (-2) ** order, -((-1) ** order)] @ parts, rtol=1e-9)


def test_betaln_of_a_huge_argument_does_not_cancel():
    found = freeze("f", lambda b: jax_special.betaln(2, b), NUMBER)(1e14)
    assert found == approx(-np.log(1e14) - np.log(1e14 + 1), rel=1e-14)


@jax.custom_jvp
def with_own_rule(a):
    return jax_special.betaln(a, 8.0)


with_own_rule.defjvp(lambda a, t: (jax_special.betaln(a[0], 8.0), t[0]))


@pytest.mark.parametrize(
    "function",
    [
        jax.jit(lambda a: jax_special.betaln(a, 8.0)),
        lambda a: jax.lax.cond(a > 0, lambda: jax_special.betaln(a, 8.0), lambda: a),
        lambda a: jax.lax.fori_loop(0, 1, lambda _, a: jax_special.betaln(a, 8.0), a),
        lambda a: jax_special.betaln(a, jnp.array([8, 9]))[0],
        lambda a: jnp.log(jax_special.beta(a, 8.0)),
        with_own_rule,
    ],
)
def test_betaln_is_found_at_any_depth(function):
    frozen = freeze("f", function, NUMBER)
    found = quickly(lambda a: (frozen(a), jax.jvp(frozen, (a,), (1.0,))[0]), 7.0)
    assert_allclose(found, special.betaln(7, 8), rtol=1e-13)


def test_a_formula_that_only_looks_alike_is_left_alone():
    def near_miss(a, b):
        return jnp.clip(a, 0) + jnp.log1p(jnp.exp(-jnp.abs(b))) + jnp.clip(a, 1)

    @jax.custom_jvp
    def logaddexp(a, b):
        return jnp.log1p(a * b)

    logaddexp.defjvps(None, None)
    for function in (near_miss, logaddexp):
        assert freeze("f", function, NUMBER, NUMBER)(0.5, 3.0) == approx(function(0.5, 3.0))


def test_a_beta_binomial_is_normalised():
    model = mp.Model(
        lambda p, y, x: jax_stats.betabinom.logpmf(y, 12, p["a"], 9.0),
        {"a": mp.positive},
        mp.counts,
    )
    y = np.arange(13)
    score = special.digamma(y + 4) - special.digamma(25) - special.digamma(4) + special.digamma(13)
    expected = stats.betabinom.pmf(y, 12, 4, 9) @ score**2
    assert_allclose(mp.information(model, {"a": 4.0}), [[expected]], rtol=1e-9)


@pytest.mark.parametrize(
    ("log_density", "trials"),
    [
        (lambda a, y, n: dist.Bernoulli(logits=a).log_prob(y), 1),
        (lambda a, y, n: dist.Binomial(20, logits=a).log_prob(y), 20),
        (lambda a, y, n: dist.Binomial(n, logits=a).log_prob(y), 20),
        (lambda a, y, n: dist.Binomial(1.0 * n, logits=a).log_prob(y), 20),
        (lambda a, y, n: dist.Binomial(n, logits=jnp.stack([a, 2 * a])).log_prob(y)[0], 20),
    ],
)
def test_numpyros_logits_are_smooth_at_zero(log_density, trials):
    frozen = freeze("f", log_density, NUMBER, 1, trials)
    found = quickly(lambda n: by_autodiff(lambda a: frozen(a, 1, n)), trials)
    expected = [stats.binom.logpmf(1, trials, 0.5), 1 - trials / 2, -trials / 4, 0]
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(), pytest.param((2,), marks=pytest.mark.exhaustive)])
def test_poisson_draws_at_a_large_mean(shape):
    def sample(key, p, x):
        means = jnp.array([3.0, p["mean"]]) if shape else p["mean"]
        return jax.random.poisson(key, means).ravel()[-1]

    model = mp.Model(lambda p, y, x: y, {"mean": mp.positive}, mp.counts, sample=sample)
    assert_follows(draws_of(model, [1e8], 10_000), stats.poisson(1e8))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (dist.Poisson, stats.poisson(1e8)),
        (lambda mean: dist.NegativeBinomial2(mean, 1e9), stats.nbinom(1e9, 1 / 1.1)),
    ],
)
def test_numpyros_draws_at_a_large_mean(law, reference):
    model = mp.Model.from_distribution(lambda p, x: law(p["mean"]), {"mean": mp.positive})
    assert_follows(draws_of(model, [1e8], 10_000), reference)


@pytest.mark.exhaustive
def test_numpyros_binomial_draws_are_jaxs():
    """Its own are too low, by so little that only millions of draws would show it."""
    model = mp.Model.from_distribution(lambda p, x: dist.Binomial(x, p["q"]), {"q": mp.real})
    reference = mp.Model(
        model.log_density,
        model.params,
        mp.counts,
        sample=lambda key, p, x: jax.random.binomial(key, x, p["q"]),
    )
    found, expected = (draws_of(m, [0.3], 20, row=40.0) for m in (model, reference))
    assert_allclose(found, expected, equal_nan=False)
