"""Newton's method on differences over one standard deviation, to centre and scale a rule.

The rule is then adaptive in the sense of Liu and Pierce (1994), who use the mode and its curvature.
Differences need no derivative of a prior, and a curvature over that distance suits a skewed
density better than the one at its mode.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.linalg import dot, inverse_root, product
from ..._numerics.shapes import Scalar

SETTLED = 0.2
"""A move, in standard deviations, after which the next would hardly matter."""
_STEEPEST, _FLATTEST, _LONGEST_STEP = 25.0, 0.4, 2.0
"""Limits on a difference, on a second difference, and on a step in standard deviations."""


class Spread(NamedTuple):
    """A centre, and a square root of the covariance about it."""

    centre: Float[Array, " k"]
    root: Float[Array, "k k"]

    def at(self, z: Float[Array, " k"]) -> Float[Array, " k"]:
        return self.centre + dot(self.root, z)

    @property
    def log_volume(self) -> Scalar:
        """The root is triangular."""
        return jnp.sum(jnp.log(jnp.diagonal(self.root)))


def stencil(dimension: int) -> Float[np.ndarray, "points k"]:
    """The centre; the axes and their pairs' sums; and the opposites of those."""
    axes = np.eye(dimension)
    steps = [*axes, *(a + b for a, b in itertools.combinations(axes, 2))]
    return np.array([np.zeros(dimension), *steps, *(-step for step in steps)])


def recentred(spread: Spread, values: Float[Array, " points"]) -> tuple[Spread, Scalar, Scalar]:
    """From the log density on the stencil: the next spread, how far it moved, and the log mass.

    The mass is Laplace's approximation to the integral, up to a constant.
    """
    size = len(spread.centre)
    if not size:
        return spread, jnp.zeros(()), values[0]
    rises = jnp.clip(jnp.nan_to_num(values[1:] - values[0], nan=-_STEEPEST), -_STEEPEST, _STEEPEST)
    ahead, behind = jnp.split(rises, 2)
    slope, seconds = (ahead - behind)[:size] / 2, -(ahead + behind)
    own = jnp.diag(jnp.maximum(seconds[:size], _FLATTEST))
    whole = own
    for pair, (i, j) in enumerate(itertools.combinations(range(size), 2)):
        cross = (seconds[size + pair] - seconds[i] - seconds[j]) / 2
        whole = whole.at[i, j].set(cross).at[j, i].set(cross)
    is_definite = inverse_root(whole - own / 20).definite if size > 1 else True
    root = inverse_root(jnp.where(is_definite, whole, own)).matrix
    step = dot(root, dot(root.T, slope))
    length = jnp.sqrt(jnp.sum(step**2))
    step *= jnp.minimum(1.0, _LONGEST_STEP / length)
    moved = Spread(spread.at(step), product(spread.root, root))
    distance = jnp.maximum(length, jnp.max(jnp.abs(jnp.log(jnp.diagonal(root)))))
    return moved, distance, values[0] + dot(slope, step) / 2 + moved.log_volume
