"""Fits that may end on the boundary of the parameter space.

A nonnegative parameter's coordinate is the root of a variance, in which the likelihood is even. So
0 is stationary, and an estimate of 0 is an ordinary maximum. `searches.AcrossZero` starts from both
sides of it. `searches.ToTheEnd` does the same for a family that has a `Simpler` one.
"""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._jaxpr.compiling import quick_jit
from .._jaxpr.tracing import eagerly, is_traced
from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import axes_of, made_up
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._likelihood.simpler import AT_THE_END
from .._numerics.linalg import diagonal
from .._numerics.quadratic import Local
from .._numerics.shapes import Flag, Point, Responses

_AT_ZERO = 1e-6
"""In conditional standard errors."""
_NO_SLOPE = 1e-9
_TOWARDS_THE_END = np.array([*range(0, 24, 2), AT_THE_END])


def is_on_boundary(likelihood: Likelihood, point: Point) -> Flag:
    return jnp.any(likelihood.coordinates.at_zero(point)) | likelihood.is_simpler_at(point)


def holding(local: Local, held: Point) -> Local:
    """Within the coordinates at which `held` is 0."""
    free = 1 - held
    curvature = local.curvature * free[:, None] * free[None, :] + np.eye(len(held)) * held[None]
    return local._replace(gradient=local.gradient * free, curvature=curvature)


def held_at_an_end(likelihood: Likelihood, local: Local) -> Local:
    """Where the family is the simpler one, its last coordinate no longer counts."""
    if likelihood.simpler is None:
        return local
    last = np.eye(len(local.point))[-1]
    return holding(local, jnp.where(likelihood.is_simpler_at(local.point), last, 0.0))


def as_declared(likelihood: Likelihood, point: Point, xp: ModuleType = jnp) -> Any:
    """The estimates. One that stands for the end of its range is that end itself."""
    theta, last = likelihood.coordinates.constrain(point, xp), likelihood.coordinates.ranges[-1]
    if (simpler := likelihood.simpler) is None:
        return theta
    at_the_end = (np.arange(len(theta)) == len(theta) - 1) & simpler.is_at(point)
    return xp.where(at_the_end, last.high if simpler.side > 0 else last.low, theta)


def inside(likelihood: Likelihood, y: Responses, rows: Rows, point: Point) -> Point:
    """The point, unless its family is the simpler one. Then it is about a standard error inside."""
    if likelihood.simpler is None:
        return point
    trials = jax.vmap(jnp.asarray(point).at[-1].set)(likelihood.simpler.side * _TOWARDS_THE_END)
    values = jax.vmap(lambda at: likelihood.value(at, y, rows))(trials)
    nearest = jnp.argmax(jnp.nan_to_num(values, nan=-jnp.inf) > values[-1] - 0.5)
    return jnp.where(likelihood.is_simpler_at(point), trials[nearest], point)


def steadied(
    evaluate: Callable[[Point], Local], point: Point, coordinates: Coordinates, nonnegative: Array
) -> Local:
    """On the positive side of each 0, with a curvature that keeps Newton's steps short."""
    if not coordinates.has_boundary:
        return evaluate(point)
    local = evaluate(coordinates.reflected(point))
    bend = diagonal(local.curvature)
    # Where the likelihood falls as -log u, a full step would leap over a maximum to 0.
    convex = jnp.where(nonnegative & (bend < 0) & (local.gradient * local.point < 0), bend, 0.0)
    return local._replace(curvature=local.curvature - 3 * jnp.diag(convex))


def snapped(local: Local, nonnegative: Array) -> Local:
    """With exactly 0 for each of the `nonnegative` that has all but reached it."""
    bend = diagonal(local.curvature)
    snaps = nonnegative & (jnp.abs(local.point) * jnp.sqrt(jnp.abs(bend)) < _AT_ZERO) & (bend != 0)
    return local._replace(point=jnp.where(snaps, 0.0, local.point))


@quick_jit(lambda *_: 1)
def _has_slope(likelihood: Likelihood, points: Array, y: Array, rows: Rows) -> Array:
    def one(point: Point) -> Array:
        _, score, curvature = likelihood.observed(point, y, rows)
        return jnp.abs(score) > _NO_SLOPE * jnp.sqrt(jnp.abs(diagonal(curvature)))

    return jax.lax.map(one, points)


def even_at_zero(likelihood: Likelihood, rows: Rows) -> Likelihood:
    """The likelihood in coordinates that are even at 0: the root of each variance."""
    coordinates = likelihood.coordinates
    nonnegative = np.flatnonzero(coordinates.nonnegative)
    if not len(nonnegative) or likelihood.is_even_at_zero:
        return likelihood

    def stand_in(leaf: Array) -> Array | np.ndarray:
        return np.ones(leaf.shape, leaf.dtype) if is_traced(leaf) else leaf

    probe, rows = jax.tree.map(stand_in, (likelihood, rows))
    points = np.where(np.eye(len(coordinates))[nonnegative] > 0, 0.0, 0.3)
    z = np.random.default_rng(0).normal(size=(rows.length, len(axes_of(likelihood.support))))
    with eagerly():
        probe, *data = probe.padded(made_up(likelihood.support, z), rows)
        slopes = np.asarray(_has_slope(probe, points, *data))
    ranges = list(coordinates.ranges)
    for j, has_slope in zip(nonnegative, slopes, strict=True):
        ranges[j] = dataclasses.replace(ranges[j], squared=bool(has_slope[j]))
    even = Coordinates(tuple(ranges), coordinates.basis, coordinates.inverse)
    return likelihood.replace(coordinates=even, is_even_at_zero=True)
