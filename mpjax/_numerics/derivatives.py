"""Derivatives at a point, and sums over rows."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .blocks import on_accelerator

_FEW_VARIABLES = 2
"""With more, a gradient is cheaper in reverse mode."""


def with_slopes(function: Callable[[Array], PyTree], point: Array) -> tuple[PyTree, PyTree]:
    """A function's value, and its derivatives along a new first axis."""
    if len(point) == 1:
        return _in_separate_passes(function, point)
    along = jax.vmap(lambda step: jax.jvp(function, (point,), (step,)), out_axes=(None, 0))
    return along(np.eye(len(point)))


def _in_separate_passes(function: Callable[[Array], PyTree], point: Array) -> tuple[PyTree, PyTree]:
    """The same. No intermediate gets a short axis, which would keep a batch from vectorising."""
    pairs = [jax.jvp(function, (point,), (step,)) for step in np.eye(len(point))]
    return pairs[0][0], jax.tree.map(lambda *parts: jnp.stack(parts), *(s for _, s in pairs))


def taylor(
    function: Callable[[Array], Array], point: Array, unroll: bool = True
) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian of a scalar function.

    A function with a long axis of its own gains nothing from `unroll`, and compiles faster without.
    """
    are_few = len(point) <= _FEW_VARIABLES
    forward = _in_separate_passes if unroll and are_few else with_slopes

    def first_order(at: Array) -> tuple[Array, Array]:
        return forward(function, at) if are_few else jax.value_and_grad(function)(at)

    (value, gradient), (_, hessian) = forward(first_order, point)
    return value, gradient, hessian


@jax.custom_jvp
def sum_each(columns: Sequence[Array]) -> list[Array]:
    """The sums of several equal-length vectors, in one pass."""

    def add(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
        return [a + b for a, b in zip(left, right, strict=True)]

    return list(jax.lax.reduce(list(columns), [0.0] * len(columns), add, (0,)))


@sum_each.defjvp
def _sum_each_jvp(primals: PyTree, tangents: PyTree) -> tuple[list[Array], list[Array]]:
    return sum_each(*primals), [jnp.sum(column) for column in tangents[0]]


@jax.custom_jvp
def materialised(columns: PyTree) -> PyTree:
    """The same columns, written to memory. Fused into a sum, their arithmetic is not vectorised.

    That is so on a CPU only, and the loop that prevents it would cost a GPU a synchronisation.
    """
    return columns if on_accelerator() else _through_a_loop(columns)


def _through_a_loop(columns: PyTree) -> PyTree:
    """XLA fuses through `optimization_barrier`, but not through a loop that never runs."""
    never = jax.lax.optimization_barrier(jnp.zeros((), bool))

    def doubled(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        return state[0] & never, jax.tree.map(lambda column: 2 * column, state[1])

    return jax.lax.while_loop(lambda state: state[0], doubled, (never, columns))[1]


materialised.defjvp(lambda primals, tangents: (materialised(*primals), tangents[0]))


def choose(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
