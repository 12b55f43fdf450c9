"""Models as a user would write them, with no hint beyond a sampler, and a design for each."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats
from jax.scipy.special import gammaln

import mpjax as mp

X = np.linspace(-1, 1, 20)
LINE = {"a": mp.real, "b": mp.real}


def _mean(p: dict, x: jax.Array) -> jax.Array:
    return jnp.exp(p["a"] + p["b"] * x)


def _gamma(p: dict, y: jax.Array, x: jax.Array) -> jax.Array:
    return stats.gamma.logpdf(y, p["shape"], scale=_mean(p, x) / p["shape"])


def _gamma_draw(key: jax.Array, p: dict, x: jax.Array) -> jax.Array:
    return _mean(p, x) * jax.random.gamma(key, p["shape"]) / p["shape"]


def _negative_binomial(p: dict, y: jax.Array, x: jax.Array) -> jax.Array:
    mean, k = _mean(p, x), p["size"]
    ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
    return ways - k * jnp.log1p(mean / k) + y * jnp.log(mean / (k + mean))


def _negative_binomial_draw(key: jax.Array, p: dict, x: jax.Array) -> jax.Array:
    first, second = jax.random.split(key)
    return jax.random.poisson(second, _mean(p, x) * jax.random.gamma(first, p["size"]) / p["size"])


def _inflated(y: jax.Array, mean: jax.Array, zero: jax.Array) -> jax.Array:
    count = jnp.log1p(-zero) + y * jnp.log(mean) - mean - gammaln(y + 1)
    return jnp.where(y == 0, jnp.logaddexp(jnp.log(zero), count), count)


def _inflated_draw(key: jax.Array, p: dict, x: jax.Array) -> jax.Array:
    first, second = jax.random.split(key)
    return jax.random.poisson(second, _mean(p, x)) * (jax.random.uniform(first) > p["zero"])


def _beta(p: dict, y: jax.Array, x: jax.Array) -> jax.Array:
    mean = jax.nn.sigmoid(p["a"] + p["b"] * x)
    return stats.beta.logpdf(y, mean * p["precision"], (1 - mean) * p["precision"])


def _beta_draw(key: jax.Array, p: dict, x: jax.Array) -> jax.Array:
    mean = jax.nn.sigmoid(p["a"] + p["b"] * x)
    return jax.random.beta(key, mean * p["precision"], (1 - mean) * p["precision"])


def _spread(p: dict, x: jax.Array) -> jax.Array:
    return jnp.exp(p["c"] + p["d"] * x)


def _saturating(p: dict, x: jax.Array) -> jax.Array:
    return p["top"] * x / (p["half"] + x)


def _extreme_value(p: dict, y: jax.Array, x: None) -> jax.Array:
    log_t = -jnp.log1p(p["shape"] * (y - p["location"]) / p["scale"]) / p["shape"]
    value = (1 + p["shape"]) * log_t - jnp.exp(log_t) - jnp.log(p["scale"])
    return jnp.where(p["shape"] * (y - p["location"]) > -p["scale"], value, -jnp.inf)


def _weibull(p: dict, y: jax.Array, x: None) -> jax.Array:
    z = y / p["scale"]
    return jnp.log(p["shape"] / p["scale"]) + (p["shape"] - 1) * jnp.log(z) - z ** p["shape"]


GAMMA = mp.Model(_gamma, LINE | {"shape": mp.positive}, mp.positive, sample=_gamma_draw)
NEGATIVE_BINOMIAL = mp.Model(
    _negative_binomial, LINE | {"size": mp.positive}, mp.counts, sample=_negative_binomial_draw
)
ZERO_INFLATED = mp.Model(
    lambda p, y, x: _inflated(y, _mean(p, x), p["zero"]),
    LINE | {"zero": mp.between(0, 1)},
    mp.counts,
    sample=_inflated_draw,
)
BETA = mp.Model(_beta, LINE | {"precision": mp.positive}, mp.between(0, 1), sample=_beta_draw)
TWO_PREDICTORS = mp.Model(
    lambda p, y, x: stats.logistic.logpdf(y, p["a"] + p["b"] * x, _spread(p, x)),
    LINE | {"c": mp.real, "d": mp.real},
    mp.real,
    sample=lambda key, p, x: p["a"] + p["b"] * x + _spread(p, x) * jax.random.logistic(key),
)
MICHAELIS_MENTEN = mp.Model(
    lambda p, y, x: stats.norm.logpdf(y, _saturating(p, x), p["sigma"]),
    {"top": mp.positive, "half": mp.positive, "sigma": mp.positive},
    mp.real,
    sample=lambda key, p, x: _saturating(p, x) + p["sigma"] * jax.random.normal(key),
)
NORMAL = mp.Model(
    lambda p, y, x: stats.norm.logpdf(y, p["a"] + p["b"] * x, p["sigma"]),
    LINE | {"sigma": mp.positive},
    mp.real,
)
EXTREME_VALUE = mp.Model(
    _extreme_value, {"location": mp.real, "scale": mp.positive, "shape": mp.real}, mp.real
)
WEIBULL = mp.Model(_weibull, {"shape": mp.positive, "scale": mp.positive}, mp.positive)


def _design(model: mp.Model, interest: str = "b", x: Any = X, **truth: float) -> dict[str, Any]:
    return {"model": model, "truth": truth, "interest": interest, "x": x}


STUDIES = {
    "gamma": _design(GAMMA, a=1.0, b=0.5, shape=3.0),
    "negative binomial": _design(NEGATIVE_BINOMIAL, a=1.5, b=0.5, size=2.0),
    "zero-inflated Poisson": _design(ZERO_INFLATED, a=1.5, b=0.5, zero=0.3),
    "beta": _design(BETA, a=0.0, b=0.5, precision=10.0),
    "logistic errors, two predictors": _design(TWO_PREDICTORS, a=1.0, b=0.5, c=0.0, d=0.5),
    "Michaelis-Menten": _design(
        MICHAELIS_MENTEN, "half", np.geomspace(0.1, 10, 20), top=2.0, half=1.0, sigma=0.15
    ),
}


def ready_made(family: str, like: str) -> dict[str, Any]:
    """A study of a ready-made family, in the design of one of `STUDIES`."""
    model = mp.models.regression(family, ["a", "b"])
    return STUDIES[like] | {"model": model, "x": np.column_stack([np.ones(len(X)), X])}
