"""Inverses, roots and products of small matrices, in plain arithmetic.

Batched LAPACK is many times slower at these sizes, and can deadlock in XLA's thread pool.
Elimination without row exchanges is also unaffected by the units of each parameter.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .shapes import Flag, Matrix, Point, Scalar

_UNROLLED_UP_TO, _BY_BROADCAST_UP_TO = 3, 4
TINY = 1e-300
"""Added to a divisor that may be 0, it changes no other."""
_TINY = 1e-150
"""The same for one that is squared."""

SINGULAR_BELOW = 1e-11
"""A `conditioning` under this leaves fewer than five digits in a determinant."""
_LEAST_PIVOT = 1e-14
"""Relative to its diagonal entry. A smaller one is rounding error."""

_State = TypeVar("_State")


class Inverse(NamedTuple):
    matrix: Matrix
    log_det: Scalar
    """Of the absolute determinant."""
    sign: Scalar
    conditioning: Scalar
    """The least pivot over its diagonal entry: 1 if diagonal, at most 0 unless definite."""


def _for_each(size: int, step: Callable[[Any, _State], _State], state: _State) -> _State:
    if size > _UNROLLED_UP_TO:
        return jax.lax.fori_loop(0, size, step, state)
    return functools.reduce(lambda so_far, j: step(j, so_far), range(size), state)


def invert(matrix: Matrix, *, make_definite: bool = False) -> Inverse:
    """Gauss-Jordan elimination.

    `make_definite` raises the pivots of a symmetric matrix in the manner of Gill and Murray (1974),
    so that the result is positive definite. It changes nothing in a safely definite matrix.
    """
    size = matrix.shape[0]
    index = np.arange(size)
    scale = jnp.maximum(jnp.abs(diagonal(matrix)), _TINY)

    def eliminate(j: int | Array, state: Inverse) -> Inverse:
        row, column = state.matrix[j, :], state.matrix[:, j]
        pivot = row[j]
        conditioning = jnp.minimum(state.conditioning, pivot / scale[j])
        if make_definite:
            later = (index > j) & (scale > _TINY)
            growth = jnp.max(jnp.where(later, column * (column / scale), 0.0))
            pivot = jnp.maximum(jnp.maximum(jnp.abs(pivot), growth), _LEAST_PIVOT * scale[j])
        here = index == j
        row = jnp.where(here, 1.0, row) / pivot
        rest = jnp.where(here[None, :], 0.0, state.matrix) - column[:, None] * row[None, :]
        return Inverse(
            jnp.where(here[:, None], row[None, :], rest),
            state.log_det + jnp.log(jnp.abs(pivot)),
            state.sign * jnp.sign(pivot),
            conditioning,
        )

    return _for_each(size, eliminate, Inverse(matrix, jnp.zeros(()), jnp.ones(()), jnp.ones(())))


def diagonal(matrix: Matrix) -> Point:
    """The diagonal, without the gather that `jnp.diag` compiles to."""
    return total(jnp.where(np.eye(matrix.shape[0], dtype=bool), matrix, 0.0))


def total(array: Float[Array, "*batch d"]) -> Float[Array, "*batch"]:
    """The sum over the last axis, unrolled when short so that it fuses with its neighbours."""
    size = array.shape[-1]
    if not 0 < size <= _UNROLLED_UP_TO:
        return jnp.sum(array, axis=-1)
    return sum((array[..., j] for j in range(1, size)), start=array[..., 0])


def dot(left: Float[Array, "*batch d"], vector: Point) -> Float[Array, "*batch"]:
    """A matrix or vector times a vector."""
    return total(left * jnp.broadcast_to(vector, left.shape))


def quadratic(matrix: Matrix, vector: Point) -> Scalar:
    return dot(dot(matrix, vector), vector)


class Root(NamedTuple):
    matrix: Matrix
    """Upper triangular; times its transpose, it is the inverse."""
    log_det: Scalar
    """Of the root."""
    definite: Flag


def inverse_root(matrix: Matrix) -> Root:
    """By Cholesky's elimination. An indefinite matrix has its pivots raised, as in `invert`."""
    size = matrix.shape[0]
    index, scale = np.arange(size), jnp.abs(diagonal(matrix)) + TINY

    def eliminate(j: int | Array, state: tuple[Matrix, Root]) -> tuple[Matrix, Root]:
        rest, root = state
        row, column = jnp.where(index > j, rest[j], 0.0), root.matrix[:, j]
        least = jnp.maximum(jnp.max(row * (row / scale)), _LEAST_PIVOT * scale[j])
        pivot = jnp.maximum(jnp.abs(rest[j, j]), least)
        ratio = row / pivot
        own = jnp.where(
            index == j, column[:, None] * pivot**-0.5, root.matrix - column[:, None] * ratio
        )
        # Raising a pivot leaves a later one at 0, whose sign is then rounding error.
        definite = root.definite & (rest[j, j] > least)
        found = Root(own, root.log_det - jnp.log(pivot) / 2, definite)
        return rest - row[:, None] * (row / pivot), found

    state = matrix, Root(jnp.eye(size), jnp.zeros(()), jnp.array(True))
    return _for_each(size, eliminate, state)[1]


def product(
    left: Float[Array, "... i j"], right: Float[Array, "... j k"]
) -> Float[Array, "... i k"]:
    """`left @ right`. On a CPU, a batch of tiny products is far slower than its arithmetic."""
    size = left.shape[-1]
    if not 0 < size <= _BY_BROADCAST_UP_TO:
        return left @ right
    terms = [left[..., :, j, None] * right[..., None, j, :] for j in range(size)]
    return sum(terms[1:], start=terms[0])


def applied(
    matrix: Float[Array, "... i j"], vector: Float[Array, "... j"]
) -> Float[Array, "... i"]:
    return product(matrix, vector[..., None])[..., 0]
