"""An objective's quadratic model at a point, and the end of a search for its maximum."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from .._status import Status
from .linalg import Inverse, diagonal

EPSILON = float(np.finfo(float).eps)


class Local(NamedTuple):
    """`curvature` is minus the Hessian. `extra` is whatever else the caller wants kept."""

    point: Float[Array, " d"]
    value: Float[Array, ""]
    gradient: Float[Array, " d"]
    curvature: Float[Array, "d d"]
    extra: PyTree = ()


class Maximum(NamedTuple):
    local: Local
    inverse: Inverse
    step: Float[Array, " d"]
    """The next Newton step, which was too small to take."""
    status: Int[Array, ""]


def unfitted(start: Float[Array, " d"], extra: PyTree = ()) -> Maximum:
    """Where a search stands before it has met a finite value."""
    size = len(start)
    zero, square = jnp.zeros(()), jnp.zeros((size, size))
    return Maximum(
        Local(start, zero - jnp.inf, jnp.zeros(size), square, extra),
        Inverse(square, zero, zero, zero),
        jnp.zeros(size),
        jnp.asarray(Status.DENSITY_NOT_FINITE, dtype=int),
    )


def rounding(local: Local) -> Float[Array, ""]:
    """The spacing of floats at the point, in conditional standard errors."""
    return EPSILON * jnp.max(jnp.abs(local.point) * jnp.sqrt(jnp.abs(diagonal(local.curvature))))
