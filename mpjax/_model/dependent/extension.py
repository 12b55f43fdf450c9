"""Covariances that go on below a variance of 0, for the extended posterior.

Above 0, a variance component adds the same to every group. Below, it shrinks each group's own
variance by a common factor. In a balanced design those are one family, that of the exact t.
"""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._likelihood.rows import Rows
from ..._numerics.linalg import product
from ..._numerics.shapes import Flag, Point, Scalar
from .gaussian import GaussianLikelihood, Matrices, inverses

LEAST_FACTOR = 0.0025
"""Groups that agree perfectly must not give an interval of no length. At 0.01, two studies
would reject less than half as often as they should."""
_NO_VARIANCE = 1e-7
"""As a share of a component's mean, a variance in some direction that counts as none."""

Offsets = Float[Array, " components"]
"""The coordinates of the covariance, as offsets from a reference one."""


class Extended(NamedTuple):
    covariance: Matrices
    """Of the first part. If there is a common scale, in its units."""
    signed_parameters: Point
    """Each parameter's value there, on the scale of psi, and negative for a variance below 0."""
    log_factor: Scalar | float = 0.0
    """Of the prior, beside the reference prior."""
    patterns: tuple[Matrices, ...] = ()
    """What each variance multiplies."""


class Extensible(GaussianLikelihood):
    @property
    @abc.abstractmethod
    def components(self) -> int:
        """How many coordinates the covariance has beside a common scale; 0 for no extension."""

    @abc.abstractmethod
    def extended(self, offsets: Offsets, estimate: Point, rows: Rows) -> Extended: ...

    @property
    def scale(self) -> int | None:
        """The parameter that scales all parts, if one does. It is integrated in closed form."""
        return None

    @property
    def extra_degrees(self) -> int:
        """The power of 1/scale that goes with `log_factor`."""
        return 0

    def degrees(self, rows: Rows) -> Any:
        """Of freedom of the common scale, or None without one."""
        return None if self.scale is None else rows.n - len(self.locations) + self.extra_degrees

    def suits_extension(self, estimate: Point, rows: Rows) -> Flag | bool:
        return True


def signed_root(variance: Array) -> Array:
    return jnp.sign(variance) * jnp.sqrt(jnp.abs(variance))


def with_component(
    covariance: Matrices, pattern: Matrices, offset: Scalar
) -> tuple[Matrices, Scalar]:
    """The covariance with a multiple of the pattern, and that multiple.

    `offset` is about the log of the factor by which a typical group's variance grows.
    """
    size, change = covariance.shape[-1], (1 - LEAST_FACTOR) * jnp.expm1(offset)
    relative = product(inverses(covariance)[0], pattern)
    total = jnp.sum(relative * jnp.eye(size))
    # The covariance within the pattern's range, and nothing outside it.
    ridge = _NO_VARIANCE * total / (jnp.sum(jnp.any(pattern != 0, axis=(1, 2))) * size)
    projector = product(pattern, inverses(pattern + ridge * covariance)[0])
    multiple = change * jnp.sum(projector * jnp.eye(size)) / total
    if size == 1:
        within = jnp.where(pattern > 0, covariance, 0.0)
    else:
        within = product(projector, covariance)
    return covariance + jnp.where(change > 0, multiple * pattern, change * within), multiple
