"""Tell a true kink in a density from the joint of a smooth function that is written in pieces.

`Switches` gives one-sided derivatives, by taking each branch as at a nearby point. With one fixed
side, a smooth function gets its true derivatives at a joint, where autodiff would mix the pieces.
Opposite sides disagree only at a true kink.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._jaxpr.compiling import quick_jit
from .._jaxpr.frozen import Frozen
from .._jaxpr.steps import refreeze
from .._jaxpr.switches import SWITCHES, TIED, Switches
from .._numerics.derivatives import taylor
from .._status import Status
from .censoring.arrays import log_chance_by_survival
from .likelihood import Likelihood
from .rows import RowPoint, Rows
from .singularities import unfilled

AT_THE_POINT = 1e-5
"""In standard errors: a kink this near is at the point, as far as a maximiser can tell."""
NEARBY = 2.0
"""In standard errors: a kink this near explains why a maximiser failed."""

_LEAST_JUMP = 1e-4
"""Relative to the derivatives' size. A library's piecewise approximations join better than this."""
_RUNNING_OFF = 1e-4
"""Squared scores this far below the curvature mark a run to infinity, with no standard error."""
_RELATIVE_NUDGE, _ABSOLUTE_NUDGE = 1e-9, 1e-12
"""Enough to outlast rounding on the way to a switch."""


def _direction(size: int) -> Float[np.ndarray, " size"]:
    """No sum of its elements with small whole weights is zero, so no kink runs along it."""
    return 1 + np.sin(np.arange(1.0, size + 1) ** 2) / 2


def _switches_of(density: Frozen, survival: Frozen | None) -> tuple[Switches, Switches | None]:
    """Where a survival function ends, an interval's probability stays finite, and has a kink."""
    return Switches(density, SWITCHES), survival and Switches(survival, SWITCHES, with_ends=True)


def can_kink(density: Frozen, survival: Frozen | None) -> bool:
    both = _switches_of(unfilled(density), survival and unfilled(survival))
    return any(switches and switches.indices for switches in both)


def with_ties_broken(function: Frozen) -> Frozen:
    """The same function, but exactly at a joint every switch takes the same side."""
    switches = Switches(function, TIED)
    if not switches.indices:
        return function

    def one_sided(predictor: Array, shared: Array, *data: Array) -> Any:
        def nudged(value: Array, way: Any) -> Array:
            return value + way * (_RELATIVE_NUDGE * jnp.abs(value) + _ABSOLUTE_NUDGE)

        ways = _direction(1 + len(shared))
        fixed = jax.lax.stop_gradient((predictor, shared))
        nearby = nudged(fixed[0], ways[0]), nudged(fixed[1], ways[1:])
        return switches.run((predictor, shared, *data), nearby, only_ties=True)

    return refreeze(function, one_sided)


def _one_side(likelihood: Likelihood) -> Callable[[RowPoint, RowPoint, Array], Array]:
    """From a row at a point, the same row nearby, and a response to the log-likelihood.

    A tail that is integrated has no kink.
    """
    density, survival = _switches_of(likelihood.density, likelihood.survival)

    def log_likelihood(row_point: RowPoint, nearby: RowPoint, y: Array) -> Array:
        def run(switches: Switches | None, at: Array) -> Array:
            assert switches is not None
            arguments = (*likelihood.declared(row_point), at, row_point.x)
            return switches.run(arguments, likelihood.declared(nearby), only_ties=False)

        if row_point.censoring is None:
            return run(density, y)
        chance = survival and log_chance_by_survival(
            lambda at: run(survival, at), likelihood.continuous_support
        )
        hidden, *ends = row_point.censoring.hiding(y)
        return jnp.where(hidden, chance(*ends) if chance else 0 * y, run(density, y))

    return log_likelihood


def has_kink(
    likelihood: Likelihood,
    point: Float[Array, " d"],
    y: Float[Array, "n ..."],
    rows: Rows,
    reach: float = AT_THE_POINT,
) -> Bool[Array, ""]:
    """Whether the log-likelihood or its first two derivatives jump within `reach` of `point`."""
    if not likelihood.can_kink:
        return jnp.array(False)
    one_side = _one_side(likelihood)

    def slopes(row_point: RowPoint, response: Array) -> tuple[Array, Array]:
        _, score, hessian = taylor(
            lambda d: one_side(row_point.shift(d), row_point, response), row_point.origin
        )
        return score**2, jnp.abs(jnp.diag(hessian))

    squares, curvatures = map(rows.sum, likelihood.over_rows(slopes, point, rows, y))
    size = jnp.where((squares > 0) & jnp.isfinite(squares), jnp.sqrt(squares), 1.0)
    step = reach * jnp.asarray(_direction(len(size))) / size
    if reach > AT_THE_POINT:
        step = jnp.where(squares < _RUNNING_OFF * curvatures, 0.0, step)

    def three_sides(row_point: RowPoint, response: Array) -> Array:
        # No coefficient moves the predictor of a row whose design is all zero.
        own = step.at[0].multiply(jnp.any(row_point.design != 0)) if len(row_point.design) else step

        def side(sign: Array) -> Array:
            nearby = row_point.shift(sign * own)
            value, slope, curvature = taylor(
                lambda delta: one_side(row_point.shift(delta), nearby, response), row_point.origin
            )
            scaled = curvature / jnp.outer(size, size)
            return jnp.concatenate([value[None], slope / size, scaled.ravel()])

        return jax.vmap(side)(jnp.array([0.0, 1.0, -1.0]))

    here, above, below = jnp.moveaxis(likelihood.over_rows(three_sides, point, rows, y), 1, 0)
    gaps = jnp.abs(above - below)
    jumps = rows.sum(jnp.where(jnp.isfinite(gaps), gaps, 0.0)) > _LEAST_JUMP
    # A special case for this very point hides the slope of the formula on both sides of it.
    patched = jnp.isfinite(here[:, 0]) & jnp.isnan(above[:, 0]) & jnp.isnan(below[:, 0])
    return jnp.any(jumps) | (jnp.any(patched) & (reach <= AT_THE_POINT))


@quick_jit(lambda likelihood, point, y, rows: y.size * len(point))
def has_kink_nearby(
    likelihood: Likelihood, point: Float[Array, " d"], y: Float[Array, "n ..."], rows: Rows
) -> Bool[Array, ""]:
    """For a maximiser that has failed, and may have stopped on a flat piece between two kinks."""
    return has_kink(likelihood, point, y, rows, NEARBY)


def unless_kinked(
    status: Int[Array, ""],
    likelihood: Likelihood,
    point: Float[Array, " d"],
    y: Float[Array, "n ..."],
    rows: Rows,
) -> Int[Array, ""]:
    """`status`, or `NOT_SMOOTH` at a kink. A run to infinity stays that, whatever it runs into."""
    if not likelihood.can_kink:
        return status
    kinked = has_kink(likelihood, point, y, rows) & (status != Status.NO_FINITE_MLE)
    return jnp.where(kinked, Status.NOT_SMOOTH, status)
