"""End a search as soon as it is in the basin of a maximum that is already known."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .derivatives import choose
from .linalg import dot, quadratic
from .quadratic import Local, Maximum
from .shapes import Matrix

_NEAR = 1.0
"""In standard errors."""
_AGREEMENT = 0.2
"""How far the gradient and the drop may be from the quadratic's, as shares of them."""


class KnownMaximum(NamedTuple):
    local: Local
    covariance: Matrix


def known_maximum(size: int, has_extra: bool, known: Maximum | None) -> KnownMaximum:
    """If none is `known`, one of the same shapes that no search joins."""
    if known is not None:
        return KnownMaximum(known.local, known.inverse.matrix)
    matrix: Any = np.full((size, size), np.nan)
    vector = matrix[0]
    return KnownMaximum(
        Local(vector, vector[0], vector, matrix, matrix if has_extra else ()), matrix
    )


def joined(local: Local, known: KnownMaximum) -> Local:
    """The maximum itself, if `local` is near it and its quadratic model holds there."""
    offset = local.point - known.local.point
    pull = dot(known.local.curvature, offset)
    squared = dot(pull, offset)
    same_slope = quadratic(known.covariance, local.gradient + pull) < _AGREEMENT**2 * squared
    same_drop = jnp.abs(2 * (known.local.value - local.value) - squared) < _AGREEMENT * squared
    return choose((squared < _NEAR**2) & same_slope & same_drop, known.local, local)
