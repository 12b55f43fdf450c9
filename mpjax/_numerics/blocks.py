"""Choose between the code for a CPU and for an accelerator, and map in blocks that suit it.

A vmapped loop waits for its slowest element, and a CPU's caches are small, so CPUs want small
blocks. A GPU wants as many elements as its memory holds.
"""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

_CPU_BLOCK, _CPU_VALUES = 128, 2**15
_BYTES_PER_VALUE = 8 * 64
"""A float64, and the intermediates that its derivatives keep alive."""
_SHARE_OF_MEMORY = 0.25
_USUAL_MEMORY = 2**32
"""For a device that does not say."""


def chosen_device() -> Any:
    """The device or platform of an enclosing `jax.default_device`, or None."""
    return jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]


def on_accelerator() -> bool:
    """Whether code that is traced now should take the paths for a GPU.

    With MPJAX_PATHS=accelerator the default device counts as one, so that a CPU can test them.
    JAX keeps its traces, so set that before the first computation.
    """
    if (device := chosen_device()) is not None:
        return getattr(device, "platform", device) != "cpu"
    return os.environ.get("MPJAX_PATHS") == "accelerator" or jax.default_backend() != "cpu"


def _power_of_two(most: int) -> int:
    return 1 << (max(1, most).bit_length() - 1)


def batch_that_fits(bytes_each: int, device: Any) -> int:
    """A power of two, for an accelerator."""
    stats = device.memory_stats() or {}
    free = stats.get("bytes_limit", _USUAL_MEMORY) - stats.get("bytes_in_use", 0)
    return _power_of_two(int(_SHARE_OF_MEMORY * free) // bytes_each)


def block_size(values_each: int) -> int:
    """A power of two that suits the device, for elements that each work on that many values."""
    if on_accelerator():
        return batch_that_fits(_BYTES_PER_VALUE * values_each, jax.local_devices()[0])
    return _power_of_two(min(_CPU_BLOCK, _CPU_VALUES // values_each))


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


def map_the_first(
    function: Callable[[PyTree], PyTree], inputs: PyTree, count: PyTree, size: int
) -> PyTree:
    """Like `vmap`, `size` at a time, until a traced `count` is reached. Other results are 0.

    `size` divides the inputs' length. A size of 1 needs no `vmap`, so its branches stay branches.
    """
    length = len(jax.tree.leaves(inputs)[0])

    @jax.jit  # Traced once, for its shapes and to run.
    def run(first: PyTree) -> PyTree:
        block = jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, first, size), inputs)
        if size > 1:
            return jax.vmap(function)(block)
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], block)))

    def step(number: PyTree, results: PyTree) -> PyTree:
        def written(whole: PyTree, part: PyTree) -> PyTree:
            return jax.lax.dynamic_update_slice_in_dim(whole, part, number * size, 0)

        return jax.tree.map(written, results, run(number * size))

    shapes = run.eval_shape(count)
    zeros = jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape[1:]), leaf.dtype), shapes)
    return jax.lax.fori_loop(jnp.zeros_like(count), (count + size - 1) // size, step, zeros)
