"""Square roots and products of small matrices, in plain arithmetic."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .linalg import TINY, diagonal
from .shapes import Flag, Matrix, Scalar

_UNROLLED_UP_TO = 3
_BY_BROADCAST_UP_TO = 4
_LEAST_PIVOT = 1e-14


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
    if size > _UNROLLED_UP_TO:
        return jax.lax.fori_loop(0, size, eliminate, state)[1]
    for j in range(size):
        state = eliminate(j, state)
    return state[1]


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
