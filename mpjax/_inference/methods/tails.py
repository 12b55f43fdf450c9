"""Tail probabilities: Lugannani and Rice's format, and the p-value of any statistic."""

import math
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array

from ..._arguments import Alternative

_LOG_OF_TINIEST = -705.0
"""Below it a tail underflows, and its quantile comes from an asymptotic formula."""


def lugannani_rice(r: Array, adjustment: Array) -> tuple[Array, Array]:
    """The normal quantile of Φ(R) + φ(R)(R⁻¹ − T⁻¹), and whether that left [0, 1].

    That is equation 13 of Zhang and Kolassa. `adjustment` is log(T/R)/R, which stays finite
    through R = 0.
    """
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


def side_at_zero(alternative: Alternative) -> Alternative | None:
    """The tail in which a test of a nonnegative parameter's 0 rejects, as in `p_value`."""
    return None if alternative == "less" else "greater"


def p_value(z: Any, alternative: Alternative, at_zero: Any = False, xp: ModuleType = np) -> Any:
    """Of a statistic on the normal scale, which is a float unless `xp` is JAX's.

    `at_zero` is for a nonnegative parameter's null of 0. Only "greater" is possible there, and R is
    0 half of the time (Self and Liang, 1987).
    """
    erfc = math.erfc if xp is np else special.erfc
    signed = {"less": -z, "greater": z, "two-sided": abs(z)}[alternative]
    usual = erfc(signed / math.sqrt(2)) / (1 if alternative == "two-sided" else 2)
    certain = xp.where(xp.isnan(z), z, 1.0)
    one_sided = xp.where((z == 0) | (alternative == "less"), certain, erfc(z / math.sqrt(2)) / 2)
    return xp.where(at_zero, one_sided, usual)
