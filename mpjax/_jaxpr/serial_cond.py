"""A costly branch that few elements of a batch take.

Under `vmap`, `cond` would run it for all of them. Here a loop picks out those that want it: one at
a time on a CPU, and in groups of a fixed size on an accelerator.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, PyTree

from .._numerics.blocks import on_accelerator
from .._numerics.shapes import Flag

_GROUPS = 16
"""In a whole batch. This bounds the loop's passes, and keeps memory in proportion to the batch."""

_Update = Callable[[Array, PyTree, PyTree], PyTree]
"""From which elements are wanted, the arguments and the results so far, to the results."""


def _for_a_batch(update: _Update, size: int, is_mapped: PyTree) -> _Update:
    """`update` along a new first axis, which only the arguments that are mapped have."""
    in_groups = on_accelerator()
    if in_groups:
        update = jax.vmap(update, (0, jax.tree.map(lambda m: 0 if m else None, is_mapped), 0))

    def next_picks(pending: Array) -> Array:
        first = jnp.argmax(pending)
        if not in_groups:
            return first
        return jnp.flatnonzero(pending, size=-(-size // _GROUPS), fill_value=first)

    def batched(wanted: Array, arguments: PyTree, results: PyTree) -> PyTree:
        def step(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
            pending, so_far = state
            picks = next_picks(pending)
            own = jax.tree.map(lambda m, leaf: leaf[picks] if m else leaf, is_mapped, arguments)
            new = update(wanted[picks], own, jax.tree.map(lambda leaf: leaf[picks], so_far))
            so_far = jax.tree.map(lambda leaf, value: leaf.at[picks].set(value), so_far, new)
            return pending & (jnp.arange(size) > jnp.max(picks)), so_far

        start = wanted.reshape(size, -1).any(axis=1), results
        return jax.lax.while_loop(lambda state: state[0].any(), step, start)[1]

    return batched


def _with_vmap_rule(update: _Update) -> _Update:
    wrapped = custom_vmap(update)

    @wrapped.def_vmap
    def rule(size: int, is_mapped: PyTree, *operands: PyTree) -> tuple[PyTree, PyTree]:
        def spread(mapped: bool, leaf: Array) -> Array:
            return leaf if mapped else jnp.broadcast_to(leaf, (size, *leaf.shape))

        wanted, results = (jax.tree.map(spread, is_mapped[j], operands[j]) for j in (0, 2))
        batched = _with_vmap_rule(_for_a_batch(update, size, is_mapped[1]))
        results = batched(wanted, operands[1], results)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def serial_cond(
    wanted: Flag, function: Callable[..., PyTree], arguments: tuple[PyTree, ...], otherwise: PyTree
) -> PyTree:
    """`function(*arguments)` where it is `wanted`. It must close over no traced value."""

    def update(wanted: Flag, arguments: PyTree, results: PyTree) -> PyTree:
        return jax.lax.cond(wanted, lambda: function(*arguments), lambda: results)

    return _with_vmap_rule(update)(wanted, arguments, otherwise)
