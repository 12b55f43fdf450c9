"""What is done to a user's density for speed must change no result."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import by_autodiff, by_interpolation
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import special

import mpjax as mp
from mpjax._jaxpr.frozen import freeze
from mpjax._model.data import make_rows

X = np.linspace(0.1, 1, 7)
PARAMS = {"a": mp.real, "b": mp.real, "c": mp.real}


def coefficients(density, params=PARAMS, x=X):
    model = mp.Model(density, params, mp.real)
    return model.definition.bind(make_rows(model.definition, x)).coefficients


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        (lambda p, y, x: norm.logpdf(y, p["a"] + p["b"] * x + p["c"] * jnp.log(x)), 3),
        (lambda p, y, x: norm.logpdf(y, jnp.exp(p["a"] + p["b"] * x + 2), jnp.exp(p["c"])), 2),
        (lambda p, y, x: norm.logpdf(y, jnp.where(x > 0.5, p["a"], p["b"]), jnp.exp(p["c"])), 2),
        (lambda p, y, x: norm.logpdf(y, p["a"] * p["b"] * x, jnp.exp(p["c"])), 0),
        (lambda p, y, x: norm.logpdf(y, p["a"] + jnp.abs(p["b"]) * x, jnp.exp(p["c"])), 0),
        (lambda p, y, x: norm.logpdf(y, p["a"] + p["b"] * x, jnp.exp(p["c"] + p["a"])), 0),
        (lambda p, y, x: norm.logpdf(y, p["a"] + p["b"] * p["c"] * x), 0),
        (lambda p, y, x: norm.logpdf(y - p["a"] - p["b"] * x * y, 0, jnp.exp(p["c"])), 0),
    ],
)
def test_a_predictor_is_found_only_where_there_is_one(density, expected):
    assert coefficients(density) == expected


def test_information_through_a_predictor_with_an_offset():
    def density(p, y, x):
        return norm.logpdf(y, jnp.exp(x["z"] @ p["beta"] + x["shift"]), p["s"])

    params = {"beta": mp.vector(mp.real, 3), "s": mp.positive}
    x, beta = {"z": np.vander(X, 3), "shift": X / 2}, np.array([0.3, -0.2, 0.1])
    assert coefficients(density, params, x) == 3
    slopes = x["z"] * np.exp(x["z"] @ beta + x["shift"])[:, None]
    expected = np.zeros((4, 4))
    expected[:3, :3], expected[3, 3] = slopes.T @ slopes / 4, 2 * 7 / 4
    found = mp.information(mp.Model(density, params, mp.real), {"beta": beta, "s": 2.0}, x)
    assert_allclose(found, expected, atol=1e-8)


def test_a_sampler_need_not_follow_the_predictor():
    model = mp.Model(
        lambda p, y, x: norm.logpdf(y, p["a"] + p["b"] * x),
        {"a": mp.real, "b": mp.real},
        mp.real,
        sample=lambda key, p, x: p["a"] + (p["a"] + p["b"]) * x,
    )
    options = {"x": X, "methods": "wald", "replications": 2, "keep": True}
    study = mp.simulate(model, {"a": 2.0, "b": 3.0}, "b", **options)
    assert_allclose(study.replicates()["estimate"], 5.0)


def test_the_fast_logaddexp_has_the_right_value_and_derivatives():
    fast = freeze("f", jax.nn.softplus, np.zeros(()))
    assert "log1p" not in str(fast.program.jaxpr)
    t = np.array([-600.0, -40, -1, 0, 1e-9, 2, 40, 600])
    p, q = special.expit(t), special.expit(-t)
    for expected in (np.logaddexp(0, t), p, p * q):
        assert_allclose(jax.vmap(fast)(t), expected, rtol=1e-14)
        fast = jax.grad(fast)
    assert_allclose(jax.vmap(fast)(t), p * q * (q - p), rtol=1e-6)


def test_the_fast_logaddexp_at_infinities():
    ends = np.array([-np.inf, 0.0, np.inf, np.nan])
    a, b = (grid.ravel() for grid in np.meshgrid(ends, ends))
    with np.errstate(invalid="ignore"):
        assert_allclose(freeze("f", jnp.logaddexp, a, b)(a, b), np.logaddexp(a, b))


def test_a_power_whose_base_and_exponent_both_move():
    power = freeze("f", lambda t: (2 + t) ** (3 + t), np.zeros(()), varying=1)
    assert_allclose(by_autodiff(power), by_interpolation(lambda t: (2 + t) ** (3 + t)), rtol=1e-6)


def test_a_base_below_zero_keeps_an_exponent_that_only_jumps():
    power = freeze("f", lambda t: (t - 2) ** jnp.where(t < 1, 3.0, 5.0), np.zeros(()), varying=1)
    assert_allclose(by_autodiff(power), [-8, 12, -12, 6])


def test_a_moving_power_of_a_base_that_is_clamped_at_zero():
    power = freeze("f", lambda t: jnp.maximum(t - 1, 0) ** (3.5 + t), np.zeros(()), varying=1)
    assert_allclose(by_autodiff(power), 0)
