"""The maximum under a null, and the signed root R that it gives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._likelihood.edges import unless_on_edge
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.guards import INDEFINITE_BELOW
from .._numerics.linalg import dot, product, quadratic, total
from .._numerics.quadratic import Local, Maximum
from .._numerics.shapes import Code, Flag, Matrix, Point, Responses, Scalar
from .._status import Status
from .boundary import holding
from .highest import highest_maximum
from .maximum import Fitted, objective
from .null import Null, project
from .ranking import LEAST_GAIN, is_settled

_LONGEST_FIRST_LOG_STEP = 2.0
_BLEND_FROM = 0.02
"""In standard errors. Nearer, R comes from the score; from twice as far, from the drop."""

Data = tuple[Likelihood, Responses, Rows]


class Constrained(NamedTuple):
    """The constrained fit, with the likelihood's own derivatives there."""

    local: Local
    multipliers: Float[Array, " k"]
    """Lagrange's: the derivatives of the profile log-likelihood in the held quantities."""
    log_bordered: Scalar
    """log|j_λλ|, or for a function minus the determinant of the Lagrangian's bordered Hessian."""
    status: Code
    reached_supremum: Flag

    @property
    def value_status(self) -> Code:
        """OK wherever the value is known, even if it is a supremum or on an edge."""
        return jnp.where(self.reached_supremum, Status.OK, self.status)


def reached_supremum(best: Maximum) -> Flag:
    """Whether a fit found the supremum, even if at infinity, on an edge or along a flat ridge."""
    status = best.status
    settled = is_settled(best) & (best.inverse.conditioning > INDEFINITE_BELOW)
    stopped = (status == Status.NOT_CONVERGED) | (status == Status.SINGULAR_INFORMATION)
    irregular = (status == Status.NO_FINITE_MLE) | (status == Status.MAXIMUM_ON_EDGE)
    return (status == Status.OK) | irregular | (stopped & settled)


def _along_axes(
    data: Data, null: Null, start: Point, metric: Matrix, follow: Scalar | float
) -> Constrained:
    (likelihood, y, rows), size = data, len(start)
    misses, normals = null.linearised(start, metric)
    axes = normals.slopes.T > 0
    held = 1.0 * axes.any(axis=1)

    def evaluate(point: Point) -> Local:
        local = objective(likelihood, point, y, rows)
        return holding(local, held)._replace(extra=(local.gradient, local.curvature))

    step, longest = follow * (1 - held) * dot(normals.directions, misses), _LONGEST_FIRST_LOG_STEP
    step = jnp.where(likelihood.coordinates.logarithmic, jnp.clip(step, -longest, longest), step)
    start = jnp.where(held > 0, total(jnp.where(axes, null.psi[None], 0.0)), start)
    extra = jnp.zeros(size), jnp.zeros((size, size))
    best = highest_maximum(evaluate, start, *data, held=held > 0, first_step=step, extra=extra)
    best, (score, information) = best._replace(status=unless_on_edge(best, *data)), best.local.extra
    return Constrained(
        Local(best.local.point, best.local.value, score, information),
        dot(normals.slopes, score - dot(information, best.step)),
        best.inverse.log_det,
        best.status,
        reached_supremum(best),
    )


def on_surface(data: Data, null: Null, point: Point, metric: Matrix) -> Local:
    """The Lagrangian's quadratic model along the surface through `point`; a constant across it."""
    (likelihood, y, rows), (_, normals) = data, null.linearised(point, metric)
    (slopes, directions, precision), local = normals, objective(likelihood, point, y, rows)
    multipliers = dot(directions.T, local.gradient)
    lagrangian = local.curvature + null.interests.hessian(point, dot(null.weights.T, multipliers))
    pulls = product(lagrangian, directions)
    crossed, across = product(pulls, slopes), product(directions.T, pulls) + precision.matrix
    curvature = lagrangian - crossed - crossed.T + product(slopes.T, product(across, slopes))
    extra = local.gradient, local.curvature, pulls, multipliers, precision.log_det
    return Local(point, local.value, local.gradient - dot(slopes.T, multipliers), curvature, extra)


def from_surface(best: Maximum) -> Constrained:
    """From a maximum of `on_surface`."""
    score, information, pulls, multipliers, log_variance = best.local.extra
    return Constrained(
        Local(best.local.point, best.local.value, score, information),
        multipliers - dot(pulls.T, best.step),
        best.inverse.log_det + log_variance,
        best.status,
        reached_supremum(best),
    )


def maximum_under(
    data: Data, null: Null, start: Point, metric: Matrix, follow: Scalar | float = 1.0
) -> Constrained:
    """`metric` is a covariance. `follow` is how far, from 0 to 1, the other parameters first move
    with the interests as it predicts.
    """
    if null.interests.are_axes:
        return _along_axes(data, null, start, metric, follow)

    def evaluate(trial: Point) -> Local:
        point, reached = project(null, trial, metric)
        local = on_surface(data, null, point, metric)
        return local._replace(value=jnp.where(reached, local.value, -jnp.inf))

    # Without the correlations, each parameter moves only as far as the interests need it to.
    d, k = len(start), len(null.psi)
    first, reached = project(null, start, metric * (follow + (1 - follow) * np.eye(d)))
    extra = tuple(map(jnp.zeros, (d, (d, d), (d, k), k, ())))
    best = highest_maximum(evaluate, first, *data, extra=extra)
    status = jnp.where(reached, unless_on_edge(best, *data), Status.NULL_UNREACHABLE)
    return from_surface(best._replace(status=status))


def scalar_null(fitted: Fitted, psi: Scalar) -> tuple[Data, Null, Matrix]:
    """With the data, and the metric in which to move from the estimate."""
    system, metric = fitted.system, jax.lax.stop_gradient(fitted.best.inverse.matrix)
    return (system.likelihood, fitted.y, system.rows), Null.scalar(system.interest, psi), metric


def constrained_fit(fitted: Fitted, psi: Scalar) -> Constrained:
    data, null, metric = scalar_null(fitted, psi)
    return maximum_under(data, null, fitted.point, metric)


def signed_root(fitted: Fitted, constrained: Constrained, psi: Scalar) -> tuple[Array, Array]:
    """R = sgn(ψ̂ − ψ₀) [2{ℓ(θ̂) − ℓ(θ̃)}]^½, as in section 4 of Zhang and Kolassa, and its status."""
    best, near = fitted.best.local, constrained.local
    drop = best.value - near.value
    # A small drop is lost in rounding. Integrate the score instead, by Hermite's rule.
    step = best.point - near.point
    integral = dot(best.gradient + near.gradient, step) / 2
    integral += quadratic(best.curvature - near.curvature, step) / 12
    share = jnp.clip(
        (jnp.sqrt(jnp.abs(quadratic(best.curvature, step))) - _BLEND_FROM) / _BLEND_FROM, 0.0, 1.0
    )
    drop = jnp.where(share < 1, integral + share * (drop - integral), drop)
    status = jnp.where(drop < -LEAST_GAIN, Status.LOCAL_MAXIMUM, constrained.value_status)
    return jnp.sign(fitted.psi - psi) * jnp.sqrt(2 * jnp.maximum(drop, 0.0)), status
