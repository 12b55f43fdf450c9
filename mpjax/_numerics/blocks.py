"""Map a function over many inputs, a block at a time.

A vmapped loop waits for its slowest lane, and a CPU's caches are small, so CPUs want small blocks.
A GPU wants as many lanes as its memory holds.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

_CPU_LANES, _CPU_VALUES = 128, 2**15
_BYTES_PER_VALUE = 8 * 64
"""A float64, and the intermediates that its derivatives keep alive."""
_SHARE_OF_MEMORY = 0.25
_USUAL_MEMORY = 2**32
"""For a device that does not say."""


def _power_of_two(most: int) -> int:
    return 1 << (max(1, most).bit_length() - 1)


def batch_that_fits(bytes_each: int, device: Any) -> int:
    """A power of two, for an accelerator."""
    stats = device.memory_stats() or {}
    free = stats.get("bytes_limit", _USUAL_MEMORY) - stats.get("bytes_in_use", 0)
    return _power_of_two(int(_SHARE_OF_MEMORY * free) // bytes_each)


def block_size(values_each: int, device: Any = None) -> int:
    """A power of two that suits the device, for lanes that each work on that many values."""
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        return _power_of_two(min(_CPU_LANES, _CPU_VALUES // values_each))
    return batch_that_fits(_BYTES_PER_VALUE * values_each, device)


def map_in_blocks(
    function: Callable[[PyTree], PyTree], inputs: PyTree, size: int, order: PyTree = None
) -> PyTree:
    """Like `vmap`, over the inputs in that `order` if they fill more than a block.

    The last block is padded, where `lax.map` would compile a second copy.
    """
    count = len(jax.tree.leaves(inputs)[0])
    if count <= size:
        return jax.vmap(function)(inputs)
    blocks = -(-count // size)
    picks = jnp.minimum(jnp.arange(blocks * size), count - 1).reshape(blocks, size)
    picks = picks if order is None else order[picks]

    def run(indices: PyTree) -> PyTree:
        return jax.vmap(function)(jax.tree.map(lambda leaf: leaf[indices], inputs))

    results = jax.lax.map(run, picks)
    return jax.tree.map(lambda leaf: leaf.reshape(blocks * size, *leaf.shape[2:])[:count], results)
