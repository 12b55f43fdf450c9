"""Derivatives at the origin, and sums over rows, in the forms that XLA runs fastest.

With one or two variables, a separate pass for each keeps every intermediate a flat array over the
batch. `jacfwd` would add a short last axis, which defeats vectorisation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_UNROLLED_UP_TO = 2


def with_slopes(
    function: Callable[[Array], Any], point: Array, unroll: bool = True
) -> tuple[Any, Any]:
    """A function's value, and its derivatives along a new first axis.

    A function with a long axis of its own gains nothing from `unroll`, and compiles faster without.
    """
    basis = np.eye(point.shape[0])

    def along(direction: Any) -> tuple[Any, Any]:
        return jax.jvp(function, (point,), (direction,))

    if len(basis) > (_UNROLLED_UP_TO if unroll else 1):
        return jax.vmap(along, out_axes=(None, 0))(basis)
    values, slopes = zip(*map(along, basis), strict=True)
    return values[0], jax.tree.map(lambda *parts: jnp.stack(parts), *slopes)


def taylor(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian of a scalar function."""

    def first_order(at: Array) -> tuple[Array, Array]:
        if point.shape[0] > _UNROLLED_UP_TO:
            return jax.value_and_grad(function)(at)
        return with_slopes(function, at)

    (value, gradient), (_, hessian) = with_slopes(first_order, point)
    return value, gradient, hessian


@jax.custom_jvp
def sum_each(columns: Sequence[Array]) -> list[Array]:
    """The sums of several equal-length vectors, in one pass."""

    def add(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
        return [a + b for a, b in zip(left, right, strict=True)]

    return list(jax.lax.reduce(list(columns), [0.0] * len(columns), add, (0,)))


@sum_each.defjvp
def _sum_each_jvp(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    return sum_each(*primals), [jnp.sum(column) for column in tangents[0]]


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
