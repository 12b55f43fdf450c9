"""A null hypothesis as a surface among the parameters. A scalar null is a joint null of one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import correlation, real
from .._numerics.derivatives import choose
from .._numerics.linalg import Inverse, diagonal, dot, invert, product, total
from .._numerics.quadratic import EPSILON
from .._numerics.record import Record
from .._numerics.shapes import Flag, Matrix, Point, Scalar
from .._priors.interest import Interest

_MAX_PROJECTIONS = 200
_ON_THE_SURFACE, _MOST_ROUNDING = 1e-12, 1e-4
"""In standard errors: a miss that counts as none, and rounding that hides where the surface is."""
_STUCK = 1e-18
"""A share of a step that moves no float."""


class Interests(Record):
    coordinates: Coordinates
    functions: tuple[Interest, ...] | None
    """None stands for all the parameters, so that tests of any of them share one program."""

    def psi(self, point: Point) -> Float[Array, " k"]:
        if self.functions is None:
            return self.coordinates.unmixed(point)
        return jnp.stack([each.psi(point) for each in self.functions])

    def with_jacobian(self, point: Point) -> tuple[Float[Array, " k"], Float[Array, "k d"]]:
        if self.functions is None:
            return self.psi(point), jax.jacfwd(self.psi)(point)
        values, gradients = zip(
            *(each.with_gradient(point) for each in self.functions), strict=True
        )
        return jnp.stack(values), jnp.stack(gradients)

    def hessian(self, point: Point, weights: Float[Array, " k"]) -> Matrix | int:
        """Of their weighted sum."""
        hessians = (each.taylor(point)[2] for each in self.functions or ())
        return sum(weights[j] * each for j, each in enumerate(hessians) if each is not None)

    def declared(self, psi: Float[Array, " k"]) -> Float[Array, " k"]:
        if self.functions is None:
            # A correlation is never held as a coordinate, and its map may have no derivative.
            ranges = (real if each == correlation else each for each in self.coordinates.ranges)
            return Coordinates(tuple(ranges)).constrain(psi)
        return jnp.stack([each.declared(psi[j]) for j, each in enumerate(self.functions)])

    def spacing(self, psi: Float[Array, " k"]) -> Float[Array, " k"] | float:
        functions = enumerate(self.functions or ())
        return jnp.array([each.spacing(psi[j]) for j, each in functions]) if self.functions else 0.0

    @property
    def are_axes(self) -> bool:
        return self.coordinates.basis is None and all(f.is_axis for f in self.functions or ())


class Normals(NamedTuple):
    """Of a null's surface, in the metric of a covariance."""

    slopes: Float[Array, "k d"]
    directions: Float[Array, "d k"]
    """Each moves one held quantity by 1, and the others not at all."""
    precision: Inverse
    """Of the held quantities' covariance."""


class Null(NamedTuple):
    """That `weights` times (the interests - `psi`) is 0. A row of zeros holds nothing."""

    interests: Interests
    weights: Float[Any, "k k"]
    psi: Float[Any, " k"]

    @classmethod
    def scalar(cls, interest: Interest, psi: Scalar) -> "Null":
        return cls(Interests(interest.coordinates, (interest,)), np.ones((1, 1)), jnp.stack([psi]))

    @property
    def held(self) -> Float[Array, " k"]:
        return 1.0 * (self.weights != 0).any(axis=1)

    def normals(self, jacobian: Float[Array, "k d"], metric: Matrix) -> Normals:
        slopes = product(self.weights, jacobian)
        across, unheld = product(metric, slopes.T), np.eye(len(slopes)) * (1 - self.held)[None]
        precision = invert(product(slopes, across) + unheld)
        return Normals(slopes, product(across, precision.matrix), precision)

    def linearised(self, point: Point, metric: Matrix) -> tuple[Float[Array, " k"], Normals]:
        """How far each held quantity must move from `point`, and the normals there."""
        values, jacobian = self.interests.with_jacobian(point)
        return dot(self.weights, self.psi - values), self.normals(jacobian, metric)


class _Projection(NamedTuple):
    point: Point
    miss: Scalar
    step: Point
    reached: Flag
    fraction: Scalar
    units: Float[Array, " k"]
    """The standard errors at the start, in which the misses are added up."""
    iteration: Array


def project(null: Null, start: Point, metric: Matrix) -> tuple[Point, Flag]:
    """Move to the surface by damped Newton steps, and say whether it was reached."""
    interests, coordinates = null.interests, null.interests.coordinates

    def advance(state: _Projection) -> _Projection:
        point = state.point + state.fraction * state.step
        values, jacobian = interests.with_jacobian(point)
        misses, here = dot(null.weights, null.psi - values), null.normals(jacobian, metric)
        step = dot(here.directions, misses)
        step /= jnp.maximum(1.0, jnp.max(jnp.where(coordinates.logarithmic, jnp.abs(step), 0.0)))
        sizes = jnp.abs(null.psi) + dot(
            jnp.abs(jacobian), coordinates.rounding_scale(jnp.abs(point))
        )
        noise = dot(abs(null.weights), 8 * EPSILON * sizes + interests.spacing(null.psi))
        errors = diagonal(here.precision.matrix) ** -0.5
        reached = (jnp.abs(misses) <= _ON_THE_SURFACE * errors + noise) & (
            noise < _MOST_ROUNDING * errors
        )
        units, count = jnp.where(state.iteration == 0, errors, state.units), state.iteration + 1
        miss, fraction = total(jnp.abs(misses) / units), jnp.minimum(1.0, 2 * state.fraction)
        return choose(
            (miss < state.miss) & jnp.all(jnp.isfinite(step)),
            _Projection(point, miss, step, jnp.all(reached), fraction, units, count),
            state._replace(fraction=state.fraction / 4, iteration=count),
        )

    def unfinished(state: _Projection) -> Flag:
        return ~state.reached & (state.iteration < _MAX_PROJECTIONS) & (state.fraction > _STUCK)

    far, no, units = jnp.full((), jnp.inf), jnp.array(False), jnp.ones(len(null.psi))
    fraction = jnp.where(jnp.isnan(null.psi).any(), 0.0, jnp.ones(()))
    initial = _Projection(start, far, 0 * start, no, fraction, units, jnp.array(0))
    last = jax.lax.while_loop(unfinished, advance, initial)
    return last.point, last.reached
