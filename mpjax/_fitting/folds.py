"""Fits in which a parameter may be 0. Its coordinate folds there, and 0 is always stationary."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.compiling import quick_jit
from .._numerics.derivatives import choose
from .._numerics.linalg import diagonal
from .._numerics.newton import maximise
from .._numerics.quadratic import Local, Maximum, nowhere
from .._numerics.shapes import Flag, Point
from .._parameters.coordinates import Coordinates
from .._parameters.domains import Finite, Range, axes_of, shape_of
from .._status import Status
from .._tracing.tracing import is_traced

_AT_ZERO = 1e-6
"""In conditional standard errors, as is the next."""
_WELL_INSIDE = 3.0
_SAME_VALUE = 1e-7
_MOST_CLIMBS = 4
_NO_SLOPE = 1e-9


def is_on_boundary(coordinates: Coordinates, point: Point) -> Flag:
    return jnp.any(coordinates.folds & (point == 0))


def climb(
    evaluate: Callable[[Point], Local],
    start: Point,
    coordinates: Coordinates,
    *,
    held: Array | bool = False,
    first_step: Point | None = None,
    extra: PyTree = (),
    rival: Array | None = None,
) -> Maximum:
    """`maximise`, and if there are folds then again from their other side. Either may be higher.

    `held` marks the coordinates that `evaluate` keeps still.
    """
    logarithmic = coordinates.logarithmic
    if not coordinates.folds.any():
        return maximise(
            evaluate, start, logarithmic, first_step=first_step, extra=extra, rival=rival
        )
    folds = coordinates.folds & ~jnp.asarray(held)

    def folded(point: Point) -> Local:
        local = evaluate(coordinates.folded(point))
        bend = diagonal(local.curvature)
        # Where the likelihood falls as -log u, a full step would leap over a maximum to 0.
        convex = jnp.where(folds & (bend < 0) & (local.gradient * local.point < 0), bend, 0.0)
        return local._replace(curvature=local.curvature - 3 * jnp.diag(convex))

    def another(state: tuple[Array, Maximum]) -> tuple[Array, Maximum]:
        climbs, best = state
        point, unit = best.local.point, jnp.abs(diagonal(best.local.curvature)) ** -0.5
        at_zero = folds & (point == 0)
        inside = jnp.where(jnp.isfinite(unit), _WELL_INSIDE * unit / jnp.maximum(climbs, 1) ** 2, 1)
        flipped = jnp.where(at_zero, inside, jnp.where(folds & ~at_zero.any(), 0.0, point))
        step = None if first_step is None else jnp.where(climbs == 0, first_step, 0.0)
        begin = jnp.where(climbs == 0, start, flipped)
        found = maximise(folded, begin, logarithmic, first_step=step, extra=extra)

        local = found.local
        size = jnp.abs(local.point) * jnp.sqrt(jnp.abs(diagonal(local.curvature)))
        snaps = folds & (size < _AT_ZERO) & (diagonal(local.curvature) != 0)
        found = found._replace(local=local._replace(point=jnp.where(snaps, 0.0, local.point)))
        gain = found.local.value - best.local.value
        mends = (found.status == Status.OK) & (best.status != Status.OK) & (gain > -_SAME_VALUE)
        return climbs + 1, choose((climbs == 0) | mends | (gain > _SAME_VALUE), found, best)

    def unfinished(state: tuple[Array, Maximum]) -> Flag:
        climbs, best = state
        stuck = (best.status != Status.OK) & jnp.any(folds & (best.local.point == 0))
        return (climbs < 2) | (stuck & (climbs < _MOST_CLIMBS))

    return jax.lax.while_loop(unfinished, another, (jnp.array(0), nowhere(start, extra)))[1]


@quick_jit(lambda *_: 1)
def _has_slope(likelihood: Likelihood, points: Array, y: Array, rows: Rows) -> Array:
    def one(point: Point) -> Array:
        _, score, curvature = likelihood.observed(point, y, rows)
        return jnp.abs(score) > _NO_SLOPE * jnp.sqrt(jnp.abs(diagonal(curvature)))

    return jax.lax.map(one, points)


def _some_responses(likelihood: Likelihood, n: int) -> np.ndarray:
    rng = np.random.default_rng(0)

    def column(axis: object) -> np.ndarray:
        if isinstance(axis, Range):
            return axis.constrain(rng.normal(size=n), np)
        return rng.choice(axis.values if isinstance(axis, Finite) else (0.0, 1.0), n)

    columns = np.column_stack([column(axis) for axis in axes_of(likelihood.support)])
    return columns.astype(float).reshape(n, *shape_of(likelihood.support))


def with_folds(likelihood: Likelihood, rows: Rows) -> Likelihood:
    """The likelihood in coordinates that are even at 0: the root of each variance."""
    coordinates = likelihood.coordinates
    folds = np.flatnonzero(coordinates.folds)
    if not len(folds) or likelihood.folds_are_even:
        return likelihood

    def stand_in(leaf: Array) -> Array | np.ndarray:
        return np.ones(leaf.shape, leaf.dtype) if is_traced(leaf) else leaf

    probe, rows = jax.tree.map(stand_in, (likelihood, rows))
    points = np.where(np.eye(len(coordinates))[folds] > 0, 0.0, 0.3)
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        probe, *data = probe.padded(_some_responses(likelihood, rows.length), rows)
        slopes = np.asarray(_has_slope(probe, points, *data))
    ranges = list(coordinates.ranges)
    for j, has_slope in zip(folds, slopes, strict=True):
        ranges[j] = dataclasses.replace(ranges[j], squared=bool(has_slope[j]))
    even = Coordinates(tuple(ranges), coordinates.basis, coordinates.inverse)
    return likelihood.replace(coordinates=even, folds_are_even=True)
