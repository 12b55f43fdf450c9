"""The pure functions under jit, vmap and grad, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import mpjax as mp

RATIO = mp.models.exponential_ratio()
BATCH = np.random.default_rng(1).exponential(size=(3, 10, 2))
Y = np.array([1.2, 0.4, 2.9, 1.7, 0.8, 2.1, 3.4, 1.1])
UNOPTIMISED = {"compiler_options": {"xla_backend_optimization_level": 0}}


def by_hand(pairs, null, q):
    """The statistic for the exponential ratio, under 1/(psi lam^q)."""
    half = jnp.log(pairs[:, 1].mean() / pairs[:, 0].mean() / null) / 2
    r = jnp.sign(half) * jnp.sqrt(40 * jnp.log(jnp.cosh(half)))
    return r + jnp.log(np.sqrt(20) * jnp.tanh(half) * jnp.cosh(half) ** (q - 1) / r) / r


def assert_trees_close(found, expected, tolerance):
    jax.tree.map(lambda a, b: assert_allclose(a, b, tolerance, tolerance / 10), found, expected)


@pytest.mark.exhaustive
@pytest.mark.long
def test_jit_of_vmap_of_grad_in_the_data_the_null_and_q():
    def statistic(pairs, null, q):
        prior = mp.InitialCondition(1.0, lambda p: -q * jnp.log(p["lam"]))
        method = mp.DiCiccioMartin(prior)
        return mp.functional.test(RATIO, pairs, "psi", null, method=method).statistic

    def everything(function):
        batched = jax.vmap(jax.value_and_grad(function, (0, 1, 2)), (0, None, None))
        return jax.jit(batched, **UNOPTIMISED)(BATCH, 1.7, 0.4)

    assert_trees_close(everything(statistic), everything(by_hand), 1e-5)


def test_a_fit_and_its_second_derivatives():
    def sigma(y):
        return mp.functional.fit(textbook.normal, y).params["sigma"]

    assert sigma(Y) == approx(Y.std())
    found = jax.jit(jax.hessian(sigma), **UNOPTIMISED)(Y)
    assert_allclose(found, jax.hessian(jnp.std)(Y), atol=1e-9)


@pytest.mark.exhaustive
@pytest.mark.long
def test_each_observations_influence_on_a_limit():
    def high(y):
        return mp.functional.interval(textbook.normal, y, "mu", method="signed-root").high

    def exact(y):
        return y.mean() + jnp.std(y) * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 8))

    found = jax.jit(jax.value_and_grad(high), **UNOPTIMISED)(Y)
    assert_trees_close(found, jax.value_and_grad(exact)(Y), 1e-7)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_limit_through_the_ode_and_the_nodes_moves_with_its_data():
    """A Weibull's scale is equivariant, so its limits are homogeneous in the data."""

    def limits(y):
        return jnp.stack(mp.functional.interval(textbook.weibull, y, "lam")[:2])

    expected = tuple(mp.fit(textbook.weibull, Y).interval("lam"))
    assert_allclose(jax.jit(jax.jacrev(limits), **UNOPTIMISED)(Y) @ Y, expected, 1e-5)


def test_bad_values_give_a_status_and_no_number():
    def result(pairs, null):
        return mp.functional.test(RATIO, pairs, "psi", null)

    batch = np.stack([BATCH[0], -BATCH[0], np.nan * BATCH[0], BATCH[0]])
    found = jax.jit(jax.vmap(result), **UNOPTIMISED)(batch, np.array([2.0, 2, 2, -1]))
    outside = mp.Status.OUTSIDE_DOMAIN
    assert found.status.tolist() == [0, outside, outside, mp.Status.NULL_UNREACHABLE]
    assert found.pvalue[0] == approx(2 * stats.norm.sf(abs(by_hand(BATCH[0], 2.0, 1.0))))
    assert np.isnan(found.pvalue[1:]).all()
    separated = mp.functional.fit(mp.models.simple_logistic(), Y > 2, Y)
    assert separated.status == mp.Status.NO_FINITE_MLE and np.isnan(separated.params["slope"])


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_bootstrap_has_a_value_and_no_derivative():
    def pvalue(null):
        return mp.functional.test(RATIO, BATCH[0], "psi", null, method=mp.Bootstrap(99)).pvalue

    value, slope = jax.jit(jax.value_and_grad(pvalue), **UNOPTIMISED)(1.0)
    assert value == approx(mp.fit(RATIO, BATCH[0]).test("psi", 1, method=mp.Bootstrap(99)).pvalue)
    assert np.isnan(slope)
