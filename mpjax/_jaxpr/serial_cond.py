"""A costly branch that few lanes take. Under `vmap`, `cond` would run it for all of them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, PyTree

from .._numerics.shapes import Flag

_Mend = Callable[[Array, PyTree, PyTree], PyTree]
"""From which lanes are wanted, the arguments and the results so far, to the results."""


def _lane_by_lane(mend: _Mend) -> _Mend:
    wrapped = custom_vmap(mend)

    @wrapped.def_vmap
    def rule(size: int, batched: PyTree, *operands: PyTree) -> tuple[PyTree, PyTree]:
        def spread(mapped: bool, leaf: Array) -> Array:
            return leaf if mapped else jnp.broadcast_to(leaf, (size, *leaf.shape))

        def each(wanted: Array, arguments: PyTree, results: PyTree) -> PyTree:
            def next_lane(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
                pending, so_far = state
                lane = jnp.argmax(pending)
                own = jax.tree.map(lambda m, leaf: leaf[lane] if m else leaf, batched[1], arguments)
                new = mend(wanted[lane], own, jax.tree.map(lambda leaf: leaf[lane], so_far))
                so_far = jax.tree.map(lambda leaf, value: leaf.at[lane].set(value), so_far, new)
                return pending & (jnp.arange(size) != lane), so_far

            pending = wanted.reshape(size, -1).any(axis=1)
            return jax.lax.while_loop(lambda state: state[0].any(), next_lane, (pending, results))[
                1
            ]

        wanted, results = (jax.tree.map(spread, batched[j], operands[j]) for j in (0, 2))
        results = _lane_by_lane(each)(wanted, operands[1], results)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def serial_cond(
    wanted: Flag, function: Callable[..., PyTree], arguments: tuple[PyTree, ...], otherwise: PyTree
) -> PyTree:
    """`function(*arguments)` where it is `wanted`. It must close over no traced value."""

    def mend(wanted: Flag, arguments: PyTree, results: PyTree) -> PyTree:
        return jax.lax.cond(wanted, lambda: function(*arguments), lambda: results)

    return _lane_by_lane(mend)(wanted, arguments, otherwise)
