"""The three guards against a false maximum. Single fits and studies both pass through them.

A run to infinity can look like a maximum because its gains vanish (`ending`), because a derivative
overflows (`ran_away`), or because rounding error makes a bump (`confirmed`).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._status import Status
from .derivatives import choose
from .linalg import SINGULAR_BELOW, Inverse, diagonal, dot, quadratic
from .quadratic import Maximum, rounding

COARSEST_ROUNDING = 0.03
"""In standard errors. A perfect fit ends above 0.1, and data given to 13 digits near 0.01."""

FEW_DIGITS = 1e-3
"""Rounding, in standard errors, that shows in the digits of a p-value."""

# Squared Newton decrements (Boyd and Vandenberghe 2004), which are in squared standard errors.
_CONVERGED = 1e-19
_USUAL_NOISE, _WORST_NOISE = 1e-8, 10.0
_NEARLY_FLAT = 0.05

_CURVATURE_DRIFT = 0.2
"""In the log determinant. An exponential tail gives 1 at each step."""
_NO_PROGRESS = 0.9
INDEFINITE_BELOW = -1e-8
_LONG_STEP = 0.01
"""As a share of the point."""
_PROBE, _LEAST_FALL = 0.05, 1e-7
"""A step in standard errors, over which a true maximum falls by 1e-3; and rounding error."""
_EXTREME_LOG, _RUNAWAY_LOG = 18.0, 30.0
"""From e^18 a shape's terms cancel to half their digits, and by e^30 to none."""
_UNKNOWN_LOG, _ON_A_RIDGE = 100.0, 1e4
"""A log's standard error, and the factor by which the other parameters inflate its variance."""
_SAME_POINT = 0.01
"""In standard errors."""


def decrement_noise(best: Maximum) -> Float[Array, ""]:
    """The squared Newton decrement that rounding error alone can cause."""
    spacing = jnp.minimum(rounding(best.local), COARSEST_ROUNDING)
    # Each element of the score rounds the residuals in its own way, and collinearity magnifies it.
    magnified = jnp.minimum(spacing**2 / jnp.abs(best.inverse.conditioning), _WORST_NOISE)
    return jnp.maximum(_USUAL_NOISE, 9 * jnp.where(spacing > FEW_DIGITS, magnified, spacing**2))


def ending(
    inverses: tuple[Inverse, Inverse],
    decrements: tuple[Float[Array, ""], Float[Array, ""]],
    noise: Float[Array, ""],
    whole_step: Bool[Array, ""],
) -> tuple[Bool[Array, ""], Int[Array, ""]]:
    """Whether a Newton step ends the search, and the status. Each pair is (before, after).

    Near a true maximum the curvature settles. On the way to infinity it keeps shrinking.
    """
    (before, after), conditioning = decrements, inverses[1].conditioning
    drift = jnp.abs(inverses[1].log_det - inverses[0].log_det)
    drifting = (before < _USUAL_NOISE) & (drift > _CURVATURE_DRIFT)
    # A step that was cut short says nothing about rounding.
    stalled = whole_step & (before < noise) & (after < noise) & (after > _NO_PROGRESS * before)
    converged = (after < _CONVERGED) | stalled
    # Where noise may hide any further gain, a search that can find none has converged.
    settled = converged | ((after < noise) & (noise > _NEARLY_FLAT))
    status = jnp.where(conditioning < SINGULAR_BELOW, Status.SINGULAR_INFORMATION, Status.OK)
    status = jnp.where(settled & (conditioning > INDEFINITE_BELOW), status, Status.NOT_CONVERGED)
    return converged | drifting, jnp.where(drifting, Status.NO_FINITE_MLE, status)


def is_level(best: Maximum) -> Bool[Array, ""]:
    """Whether a search has all but reached a finite supremum, and not just run out of digits."""
    flat = dot(best.step, best.local.gradient) < _NEARLY_FLAT
    return flat & (rounding(best.local) < COARSEST_ROUNDING)


def _still_rises(objective: Callable[[Array], Array], best: Maximum) -> Bool[Array, ""]:
    """Overflow inside a derivative, as of log(1 + exp(355)), can give a false curvature."""
    point, value = best.local.point, best.local.value
    distance = jnp.maximum(_PROBE, 2 * jnp.sqrt(decrement_noise(best)))
    stride = point * (distance / jnp.sqrt(quadratic(best.local.curvature, point)))
    return objective(point + stride) > value - _LEAST_FALL


def ran_away(
    best: Maximum, logarithmic: np.ndarray, objective: Callable[[Array], Array] | None
) -> Bool[Array, ""]:
    """Whether overflow, rounding or a plateau stopped a run to infinity.

    `objective` is None if its derivatives are known not to overflow.
    """
    point = best.local.point
    long_step = jnp.any(jnp.abs(best.step) > _LONG_STEP * jnp.abs(point))
    flat = (dot(best.step, best.local.gradient) < _NEARLY_FLAT) & (best.inverse.conditioning > 0)
    cut_short = (best.status == Status.NOT_CONVERGED) & long_step & flat
    if objective is not None:
        cut_short |= (best.status == Status.OK) & _still_rises(objective, best)
    if not logarithmic.any():
        return cut_short
    # An unbounded likelihood, as in a perfect fit, ends with a scale lost in rounding error.
    far = jnp.any(logarithmic & (jnp.abs(point) > _RUNAWAY_LOG)) & (best.status != Status.OK)
    # On a curved ridge to infinity, the slope across the ridge passes for curvature along it.
    variances = jnp.where(logarithmic, diagonal(best.inverse.matrix), 0.0)
    inflated = variances * diagonal(best.local.curvature) > _ON_A_RIDGE
    far |= jnp.any(inflated & (variances > _UNKNOWN_LOG**2)) & (best.status == Status.OK)
    return cut_short | far | (rounding(best.local) > COARSEST_ROUNDING)


def confirmed(
    search: Callable[[Array], Maximum], before: Maximum, logarithmic: np.ndarray
) -> Maximum:
    """The maximum from `before`. One at an extreme shape must be found again from both sides."""
    if not logarithmic.any():
        return search(before.local.point)

    def extreme(best: Maximum) -> Bool[Array, " d"]:
        return (jnp.abs(best.local.point) > _EXTREME_LOG) & logarithmic

    def another(state: tuple[Array, Maximum]) -> tuple[Array, Maximum]:
        runs, best = state
        point, errors = best.local.point, jnp.sqrt(diagonal(best.inverse.matrix))
        side = jnp.where(runs == 1, 1.0, -1.0)
        again = search(point + jnp.where(extreme(best) & (runs > 0), side, 0) * errors.clip(0, 1))
        within = jnp.maximum(_SAME_POINT, jnp.sqrt(decrement_noise(best))) * errors
        same = (again.status == Status.OK) & jnp.all(jnp.abs(again.local.point - point) <= within)
        judged = best._replace(status=jnp.where(same, best.status, Status.NO_FINITE_MLE))
        return runs + 1, choose(runs == 0, again, judged)

    def doubtful(state: tuple[Array, Maximum]) -> Array:
        runs, best = state
        return (runs == 0) | ((runs < 3) & (best.status == Status.OK) & jnp.any(extreme(best)))

    # A loop, so that the search is compiled once.
    return jax.lax.while_loop(doubtful, another, (jnp.array(0), before))[1]
