"""Poisson draws that are right at any mean."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

_LARGEST_DIRECT_MEAN = 200
"""Up to here float32 gets the sampler's log probabilities right to 1e-4."""


@jax.jit
def poisson_by_splitting(key: PRNGKeyArray, mean: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """JAX's own sampler works in float32, which distorts large means. Split those exactly.

    The arrival time of the m-th event is gamma. If it is early, the rest is Poisson again; if it
    is late, the count is binomial (Ahrens and Dieter 1974, with their m = 7/8 of the mean).
    """

    def is_large(left: Array) -> Array:
        return (left > _LARGEST_DIRECT_MEAN) & jnp.isfinite(left)

    def reduce(state: tuple[Array, ...]) -> tuple[Array, ...]:
        key, count, left = state
        key, gamma_key, binomial_key = jax.random.split(key, 3)
        large = is_large(left)
        events = jnp.floor(0.875 * jnp.where(large, left, _LARGEST_DIRECT_MEAN))
        time = jax.random.gamma(gamma_key, events)
        earlier = jax.random.binomial(binomial_key, events - 1, jnp.minimum(left / time, 1.0))
        count += jnp.where(large, jnp.where(time < left, events, earlier), 0.0)
        return key, count, jnp.where(large, jnp.maximum(left - time, 0.0), left)

    key, count, left = jax.lax.while_loop(
        lambda state: is_large(state[2]).any(), reduce, (key, jnp.zeros(mean.shape), mean)
    )
    return count + jax.random.poisson(key, left)
