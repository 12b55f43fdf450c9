"""The two tail formulas, on the standard normal scale.

Both take R and the adjustment log(T/R)/R, which stays finite through R = 0.
"""

import math

import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array

from ..._arguments import Alternative

_LOG_OF_TINIEST = -705.0
"""Below it a tail underflows, and its quantile comes from an asymptotic formula."""


def lugannani_rice(r: Array, adjustment: Array) -> tuple[Array, Array]:
    """The normal quantile of Φ(R) + φ(R)(1/R - 1/T), and whether that left [0, 1]."""
    exponent = -r * adjustment
    safe = jnp.where(exponent == 0, 1.0, exponent)
    correction = adjustment * jnp.where(exponent == 0, 1.0, jnp.expm1(safe) / safe)
    # Work with the nearer tail over φ(R), which keeps its relative accuracy however far out.
    side, size = jnp.where(r < 0, -1.0, 1.0), jnp.abs(r)
    log_density = -(size**2) / 2 - math.log(2 * math.pi) / 2
    mills = jnp.exp(special.log_ndtr(-size, series_order=8) - log_density)
    ratio = mills - side * correction
    log_tail = jnp.log(jnp.maximum(ratio, 0.0)) + log_density
    # Each branch gets a harmless argument where it is not used, or its gradient would be NaN.
    far = log_tail < _LOG_OF_TINIEST
    squared = size**2 - 2 * jnp.log(jnp.maximum(ratio, 0.0) / mills)
    beyond_floats = jnp.sqrt(jnp.where(far, squared, 1.0))
    within = -special.ndtri(jnp.exp(jnp.where(far, -1.0, jnp.minimum(log_tail, 0.0))))
    return side * jnp.where(far, beyond_floats, within), (ratio <= 0) | (log_tail >= 0)


def p_value(statistic: float, alternative: Alternative) -> float:
    signed = {"less": -statistic, "greater": statistic, "two-sided": abs(statistic)}[alternative]
    return math.erfc(signed / math.sqrt(2)) / (1 if alternative == "two-sided" else 2)


def p_value_at_zero(statistic: float, alternative: Alternative) -> float:
    """Of a nonnegative parameter, where only one side is possible. R is 0 half of the time."""
    return 1.0 if alternative == "less" or statistic == 0 else p_value(statistic, "greater")
