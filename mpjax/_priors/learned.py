"""A learned initial condition: the default prior, times exp Z(foot).

Any function of the foot is constant along the characteristics, so the product still solves the
matching equation. Z is linear terms plus a sum of splines, each along one direction, as in Friedman
and Stuetzle's (1981) projection pursuit. Its inputs are the parameters on the log or logit scale.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import MpjaxError
from .._jaxpr.frozen import Frozen, freeze
from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import Range
from .._numerics.shapes import Point, Scalar, Values
from .base import AbstractPrior
from .dispersion import Jeffreys
from .locations import is_a_location
from .problem import Problem
from .routes import BoundPrior, CanonicalToSurface, Route, ToSurface
from .validation import Validation, log_scale

KNOTS = 24


def _rise(x: Array) -> Array:
    """From 0 to 1 as x goes from -1.5 to 1.5: a cubic I-spline (Ramsay, 1988)."""
    x = jnp.clip(x, -1.5, 1.5)
    cubes = ((x + 1.5) ** 3, jnp.maximum(x + 0.5, 0) ** 3, jnp.maximum(x - 0.5, 0) ** 3)
    return (cubes[0] - 3 * cubes[1] + 3 * cubes[2]) / 6


class InitialValues(eqx.Module):
    """Z. The knots span -1 to 1 along each direction. Beyond them only the linear terms go on."""

    linear: Float[Any, " d"]
    directions: Float[Any, "ridges d"]
    offsets: Float[Any, " ridges"]
    rises: Float[Any, "ridges knots"]

    def trend(self, u: Float[Any, " d"]) -> Scalar:
        return jnp.sum(self.linear * u)

    def __call__(self, u: Float[Any, " d"]) -> Scalar:
        along = jnp.sum(self.directions * u[None], axis=-1) + self.offsets
        knots = (along[:, None] + 1) * (KNOTS - 1) / 2 - np.arange(KNOTS)[None]
        return self.trend(u) + jnp.sum(self.rises * _rise(knots))


class Learned(AbstractPrior):
    """`LearnedPrior.prior`. The surface is where the interest equals its estimate."""

    values: InitialValues
    names: tuple[str, ...] = eqx.field(static=True)
    domains: tuple[Range, ...] = eqx.field(static=True)
    slots: tuple[str, ...] = eqx.field(static=True)
    """The parameters as declared, with each vector whole."""
    dispersed: bool = eqx.field(static=True)
    """Whether the default prior has Jeffreys' for the dispersions."""
    validation: Validation | None = None

    is_initial_condition: ClassVar[bool] = True

    __eq__, __hash__ = object.__eq__, object.__hash__  # pyright: ignore[reportAssignmentType]

    def _as_declared(
        self, z: Callable[[Point], Scalar], theta: Point, coordinates: Coordinates
    ) -> Scalar:
        log_jacobian = coordinates.log_jacobian(coordinates.unconstrain(theta))
        return z(log_scale(self.domains, theta)) - log_jacobian

    def log_prior(self, p: Values, estimate: Values | None = None) -> Scalar:
        """On the surface, as a density in the parameters as declared.

        If the default prior has Jeffreys' for the dispersions, that is a further factor.
        """
        theta = jnp.concatenate([jnp.ravel(jnp.asarray(p[name], float)) for name in self.slots])
        return self._as_declared(self.values, theta, Coordinates(self.domains))

    def route(self, problem: Problem) -> Route:
        if is_a_location(problem):
            return Route()  # Z reads no location, and only locations move on a characteristic.
        is_canonical = problem.likelihood.structure == "canonical" and problem.target.is_coordinate
        return CanonicalToSurface() if is_canonical else ToSurface()

    def bind(self, problem: Problem) -> BoundPrior:
        if problem.parameters.names != self.names:
            raise MpjaxError(
                f"This prior was learned for a model with the parameters {list(self.names)}, and "
                f"this model has {list(problem.parameters.names)}. Learn one for this model."
            )
        coordinates = Coordinates(problem.likelihood.coordinates.ranges)
        example = np.zeros(len(self.names))

        def frozen(z: Callable[[Point], Scalar]) -> Frozen:
            def values(foot: Point, estimate: Point) -> Scalar:
                return self._as_declared(z, foot, coordinates)

            # A rewrite would depend on which weights are 0, so each step of learning would compile.
            return freeze("the learned prior", values, example, example, rewrite=False)

        return BoundPrior(
            self.route(problem),
            frozen(self.values),
            validation=self.validation,
            trend=frozen(self.values.trend),
            dispersion=Jeffreys() if self.dispersed else None,
        )
