"""Random keys for numbered things, without hashing.

Threefry is a block cipher, so keys that differ by a counter give independent streams (Salmon et
al., 2011). On a CPU `jax.random.split` costs as much as the draw that follows it.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

_KIND = "threefry2x32"


def seeded(seed: Int[ArrayLike, ""]) -> Array:
    """Hashed once, so that the numbered keys of nearby seeds do not overlap."""
    return jax.random.fold_in(numbered(example_key(), jnp.asarray(seed, dtype=jnp.int64)), 0)


def numbered(key: Array, number: Array) -> Array:
    """To draw from the result, `key` must come from a hash (`seeded` or `split`)."""
    words = jnp.stack([number >> 32, number & 0xFFFFFFFF], axis=-1).astype(jnp.uint32)
    data = jnp.broadcast_to(jax.random.key_data(key), words.shape)
    return jax.random.wrap_key_data(data + words, impl=_KIND)


def example_key() -> Array:
    """The key of seed 0. `jax.random.key` would add the flag `jax_random_seed_offset`."""
    return jax.random.wrap_key_data(jnp.asarray(np.zeros(2, np.uint32)), impl=_KIND)


@functools.cache
def key_type() -> jax.ShapeDtypeStruct:
    """To trace a sampler at."""
    return jax.ShapeDtypeStruct((), jax.random.key_dtype(_KIND))
