"""Models that are valid only in a region, as where an identity link must give a probability.

Newton's method jams where a log density drops to minus infinity, and cannot start beyond. So such
a density is continued past its edge with a quadratic penalty (Nocedal and Wright 2006), and each
fit is judged afterwards. Inside the region nothing is changed. Distances are in expected counts,
and so have no units.
"""

import jax
import jax.numpy as jnp

from .._numerics.linalg import dot
from .._numerics.quadratic import Maximum
from .._numerics.shapes import Code, Responses, Scalar
from .._status import Status
from .likelihood import Likelihood
from .rows import RowPoint, Rows

FLOOR = 1e-7
"""Below this distance from the edge, a log is continued along its tangent."""
_STIFFNESS = 1e7
_ON_THE_EDGE, _OUTSIDE = 1e-6, -1e-4
_SETTLED = 1e-4
"""A squared Newton decrement under which the value at the maximum is known."""


def continued_log(value: Scalar, floor: Scalar | float = FLOOR) -> Scalar:
    inside = value > floor
    return jnp.log(jnp.where(inside, value, floor)) + jnp.where(inside, 0.0, value / floor - 1)


def penalty_outside(distance: Scalar) -> Scalar:
    """What a log density loses outside its region."""
    return jnp.where(distance < 0, _STIFFNESS / 2 * distance**2, 0.0)


def room(distance: Scalar, count: Scalar) -> Scalar:
    """The distance from an edge, or minus infinity if `count` events are impossible there."""
    return jnp.where((count > 0) & (distance <= FLOOR), -jnp.inf, distance)


def only_inside(distance: Scalar) -> Scalar:
    """A factor for what has no value outside the region."""
    return jnp.where(distance > 0, 1.0, jnp.nan)


def unless_outside(distance: Scalar) -> Scalar:
    """The same for what has a value on the edge itself, as a draw does."""
    return only_inside(distance - _OUTSIDE)


def unless_on_edge(best: Maximum, likelihood: Likelihood, y: Responses, rows: Rows) -> Code:
    """The status of a search. It can end outside only if a null leaves no valid point."""
    if likelihood.slack is None:
        return best.status
    best, likelihood, y, rows = jax.lax.stop_gradient((best, likelihood, y, rows))

    def slack(row_point: RowPoint, response: Scalar) -> Scalar:
        assert likelihood.slack is not None
        return likelihood.slack(*likelihood.declared(row_point), response, row_point.x)

    least = jnp.min(likelihood.over_rows(slack, best.local.point, rows, y))
    settled = dot(best.step, best.local.gradient) < _SETTLED
    status = jnp.where(settled, Status.MAXIMUM_ON_EDGE, Status.NOT_CONVERGED)
    status = jnp.where(least > _OUTSIDE, status, Status.OUTSIDE_REGION)
    return jnp.where((least < _ON_THE_EDGE) & jnp.isfinite(best.local.value), status, best.status)
