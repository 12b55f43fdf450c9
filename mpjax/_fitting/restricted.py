"""The fit with several interests held at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import correlation, real
from .._likelihood.edges import unless_on_edge
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.linalg import SINGULAR_BELOW, diagonal, dot, invert
from .._numerics.quadratic import EPSILON, Local
from .._numerics.record import Record
from .._numerics.shapes import Code, Flag, Matrix, Point, Responses, Scalar
from .._priors.interest import Interest
from .._status import Status
from .constrained import reached_supremum
from .highest import highest_maximum
from .maximum import objective

_MAX_PROJECTIONS, _STUCK = 200, 1e-18
_ON_THE_SURFACE = 1e-11
"""In standard errors."""
_LONGEST_FIRST_LOG_STEP = 2.0


class Interests(Record):
    coordinates: Coordinates
    functions: tuple[Interest, ...] | None
    """None stands for all the parameters, so that tests of any of them share one program."""

    def psi(self, point: Point) -> Float[Array, " k"]:
        if self.functions is None:
            return self.coordinates.unmixed(point)
        return jnp.stack([each.psi(point) for each in self.functions])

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
        return self.functions is None and self.coordinates.basis is None


class Restriction(NamedTuple):
    """That `weights` times (psi - `null`) is 0. A row of zeros holds nothing."""

    weights: Float[Any, "k k"]
    null: Float[Any, " k"]

    @property
    def held(self) -> Float[Array, " k"]:
        return jnp.any(self.weights != 0, axis=1).astype(float)


class Normals(NamedTuple):
    """Of a restriction's surface, in the metric of a covariance."""

    slopes: Float[Array, "k d"]
    directions: Float[Array, "d k"]
    """Each moves one held quantity by 1, and the others not at all."""
    precision: Float[Array, "k k"]
    independent: Flag


def normals(slopes: Float[Array, "k d"], held: Float[Array, " k"], metric: Matrix) -> Normals:
    across = metric @ slopes.T
    inverse = invert(slopes @ across + np.eye(len(held)) * (1 - held)[None])
    independent = inverse.conditioning > SINGULAR_BELOW
    return Normals(slopes, across @ inverse.matrix, inverse.matrix, independent)


def normals_at(
    interests: Interests, restriction: Restriction, point: Point, metric: Matrix
) -> Normals:
    return normals(restriction.weights @ jax.jacfwd(interests.psi)(point), restriction.held, metric)


class Restricted(NamedTuple):
    point: Point
    value: Scalar
    status: Code
    """OK wherever the height is known, even if it is a supremum or on an edge."""


class _Projection(NamedTuple):
    point: Point
    miss: Scalar
    step: Point
    reached: Flag
    fraction: Scalar
    iteration: Array


def _project(
    interests: Interests, restriction: Restriction, start: Point, metric: Matrix
) -> _Projection:
    """Move to the surface, by damped Newton steps."""
    (weights, null), coordinates = restriction, interests.coordinates
    errors = diagonal(normals_at(interests, restriction, start, metric).precision) ** -0.5

    def advance(state: _Projection) -> _Projection:
        point = state.point + state.fraction * state.step
        misses = dot(weights, null - interests.psi(point))
        here = normals_at(interests, restriction, point, metric)
        step = dot(here.directions, misses)
        step /= jnp.maximum(1.0, jnp.max(jnp.where(coordinates.logarithmic, jnp.abs(step), 0.0)))
        sizes = dot(
            jnp.abs(jax.jacfwd(interests.psi)(point)), coordinates.rounding_scale(jnp.abs(point))
        )
        noise = dot(
            jnp.abs(weights), 8 * EPSILON * (jnp.abs(null) + sizes) + interests.spacing(null)
        )
        reached = jnp.all(jnp.abs(misses) <= _ON_THE_SURFACE * errors + noise)
        miss, count = jnp.sum((misses / errors) ** 2), state.iteration + 1
        return choose(
            (miss < state.miss) & jnp.all(jnp.isfinite(step)),
            _Projection(point, miss, step, reached, jnp.minimum(1.0, 2 * state.fraction), count),
            state._replace(fraction=state.fraction / 4, iteration=count),
        )

    def unfinished(state: _Projection) -> Flag:
        return ~state.reached & (state.iteration < _MAX_PROJECTIONS) & (state.fraction > _STUCK)

    one = jnp.ones(())
    initial = _Projection(start, one * jnp.inf, 0 * start, jnp.array(False), one, jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, initial)


def _within_surface(
    local: Local, interests: Interests, restriction: Restriction, metric: Matrix
) -> Local:
    """The Lagrangian's quadratic model along the surface, with a constant across it."""
    here = normals_at(interests, restriction, local.point, metric)
    multipliers, curvature = dot(here.directions.T, local.gradient), local.curvature
    if interests.functions is not None:
        pulls = dot(restriction.weights.T, multipliers)
        curvature += jax.jacfwd(jax.grad(lambda at: dot(interests.psi(at), pulls)))(local.point)
    along = jnp.eye(len(local.point)) - here.directions @ here.slopes
    curvature = along.T @ curvature @ along + here.slopes.T @ here.precision @ here.slopes
    return Local(local.point, local.value, dot(along.T, local.gradient), curvature)


def restricted_fit(
    likelihood: Likelihood,
    y: Responses,
    rows: Rows,
    interests: Interests,
    restriction: Restriction,
    start: Point,
    metric: Matrix,
    follow: Scalar | None = None,
) -> Restricted:
    """`metric` is a covariance. `follow` is how far, from 0 to 1, the free parameters first move
    with the held ones as it predicts; None is for a start that is on the surface already.
    """
    held, logarithmic, first_step = restriction.held, likelihood.coordinates.logarithmic, None

    def along_axes(point: Point) -> Local:
        value, score, curvature = objective(likelihood, point, y, rows)[1:4]
        block = curvature * (1 - held)[:, None] * (1 - held)[None, :]
        return Local(point, value, score * (1 - held), block + np.eye(len(held)) * held[None])

    def on_surface(trial: Point) -> Local:
        projection = _project(interests, restriction, trial, metric)
        local = objective(likelihood, projection.point, y, rows)
        local = _within_surface(local, interests, restriction, metric)
        return local._replace(value=jnp.where(projection.reached, local.value, -jnp.inf))

    reached = jnp.array(True)
    if follow is not None and interests.functions is None:
        plain = interests.psi(start)
        directions = normals_at(interests, restriction, start, metric).directions
        trend = start + dot(directions, dot(restriction.weights, restriction.null - plain))
        start = interests.coordinates.mixed(jnp.where(held > 0, restriction.null, plain))
        step = follow * (trend - start) * (1 - held if interests.are_axes else 1)
        longest = _LONGEST_FIRST_LOG_STEP
        first_step = jnp.where(logarithmic, jnp.clip(step, -longest, longest), step)
    elif follow is not None:
        # Without the correlations, each parameter moves only as far as the interests need it to.
        guide = metric * (follow + (1 - follow) * np.eye(len(start)))
        first = _project(interests, restriction, start, guide)
        start, reached = first.point, first.reached
    evaluate = along_axes if interests.are_axes else on_surface
    still = interests.are_axes and held > 0
    best = highest_maximum(evaluate, start, likelihood, y, rows, held=still, first_step=first_step)
    status = unless_on_edge(best, likelihood, y, rows)
    status = jnp.where(reached_supremum(best._replace(status=status)), Status.OK, status)
    return Restricted(
        best.local.point, best.local.value, jnp.where(reached, status, Status.NULL_UNREACHABLE)
    )
