"""Inverses of small matrices in plain arithmetic.

Batched LAPACK is many times slower at these sizes, and can deadlock in XLA's thread pool.
Elimination without row exchanges is also unaffected by the units of each parameter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .shapes import Matrix, Point, Scalar

_UNROLLED_UP_TO = 3
TINY = 1e-300
"""Added to a divisor that may be 0, it changes no other."""
_TINY = 1e-150
"""The same for one that is squared."""

SINGULAR_BELOW = 1e-11
"""A `conditioning` under this leaves fewer than five digits in a determinant."""
_LEAST_PIVOT = 1e-14
"""Relative to its diagonal entry. A smaller one is rounding error."""


class Inverse(NamedTuple):
    matrix: Matrix
    log_det: Scalar
    """Of the absolute determinant."""
    sign: Scalar
    conditioning: Scalar
    """The least pivot over its diagonal entry: 1 if diagonal, at most 0 unless definite."""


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

    state = Inverse(matrix, jnp.zeros(()), jnp.ones(()), jnp.ones(()))
    if size > _UNROLLED_UP_TO:
        return jax.lax.fori_loop(0, size, eliminate, state)
    for j in range(size):
        state = eliminate(j, state)
    return state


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
