"""The log of the beta function, with three accurate derivatives.

For a large argument it takes the difference of two log Γ from Stirling's series, as DiDonato and
Morris (1992) do.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .log_gamma import log_gamma, stirling_rest

_STIRLING_FROM, _TERMS = 16.0, 5
"""From here on, the first term that is left out is at most 1e-16."""


def log_beta(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    # At a tie, minimum and maximum would share the derivative and spoil the second.
    small, large = jnp.where(a <= b, a, b), jnp.where(a <= b, b, a)
    direct = log_gamma(large) - log_gamma(small + large)
    # That difference cancels for a large argument; in Stirling's series it need not.
    use_series = (large >= _STIRLING_FROM) & (small > 0)
    p, q = jnp.where(use_series, small, 1.0), jnp.where(use_series, large, _STIRLING_FROM)
    series = p * (1 - jnp.log(q)) - (p + q - 0.5) * jnp.log1p(p / q)
    series += stirling_rest(q, _TERMS) - stirling_rest(p + q, _TERMS)
    return log_gamma(small) + jnp.where(use_series, series, direct)
