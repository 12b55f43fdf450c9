"""The log of the beta function, with three accurate derivatives.

For a large argument it takes the difference of two log Γ from Stirling's series, as DiDonato and
Morris (1992) do.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .log_gamma import log_gamma

_STIRLING_FROM = 16.0
"""From here on, the first term that `_stirling_remainder` leaves out is at most 1e-16."""


def _stirling_remainder(z: Float[Array, "..."]) -> Float[Array, "..."]:
    w = 1 / (z * z)
    return (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / z


def log_beta(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    # At a tie, minimum and maximum would share the derivative and spoil the second.
    small, large = jnp.where(a <= b, a, b), jnp.where(a <= b, b, a)
    direct = log_gamma(large) - log_gamma(small + large)
    # That difference cancels for a large argument; in Stirling's series it need not.
    use_series = (large >= _STIRLING_FROM) & (small > 0)
    p, q = jnp.where(use_series, small, 1.0), jnp.where(use_series, large, _STIRLING_FROM)
    series = p * (1 - jnp.log(q)) - (p + q - 0.5) * jnp.log1p(p / q)
    series += _stirling_remainder(q) - _stirling_remainder(p + q)
    return log_gamma(small) + jnp.where(use_series, series, direct)
