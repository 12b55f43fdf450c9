"""Special functions that several families share."""

import math

import jax.numpy as jnp
from jax.scipy import special

from ..._jaxpr.log_gamma import stirling_rest
from ..._numerics.shapes import Scalar

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
LARGE_SHAPE = 1e3
"""Beyond it formulas in log Γ cancel, and two terms of Stirling's series are exact to rounding."""


def log_rising(size: Scalar, count: Scalar) -> Scalar:
    """The log of size (size + 1) ... (size + count - 1) / size^count, which tends to 0."""
    exact = special.gammaln(count + size) - special.gammaln(size) - count * jnp.log(size)
    large = jnp.maximum(size, LARGE_SHAPE / 2)
    series = (count + large - 0.5) * jnp.log1p(count / large) - count
    series += stirling_rest(count + large, 2) - stirling_rest(large, 2)
    return jnp.where(size > LARGE_SHAPE, series, exact)


def log_choose(trials: Scalar | float, y: Scalar) -> Scalar:
    return special.gammaln(trials + 1) - special.gammaln(y + 1) - special.gammaln(trials - y + 1)


def log_normal_survival(z: Scalar) -> Scalar:
    """Accurate near 0 too, where the chance of a left-censored value is found from it."""
    low = z < -1
    return jnp.where(low, jnp.log1p(-special.ndtr(jnp.where(low, z, -1.0))), log_normal_cdf(-z))


def log_normal_cdf(z: Scalar) -> Scalar:
    return special.log_ndtr(z, series_order=8)
