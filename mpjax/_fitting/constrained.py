"""The fit with the interest held at a null value."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._likelihood.edges import unless_on_edge
from .._numerics.derivatives import choose
from .._numerics.guards import INDEFINITE_BELOW
from .._numerics.linalg import dot, quadratic
from .._numerics.quadratic import EPSILON, Local, Maximum
from .._numerics.shapes import Code, Flag, Point, Scalar
from .._priors.interest import Coordinate, Interest
from .._status import Status
from .highest import highest_maximum
from .maximum import Fitted, objective

_MAX_PROJECTIONS = 200
_LONGEST_FIRST_LOG_STEP = 2.0
_ON_THE_SURFACE, _BLURRED = 1e-12, 1e-4
"""In standard errors: a miss that counts as none, and rounding that hides where the surface is."""
_STUCK = 1e-18
"""A share of a step that moves no float."""
_BLEND_FROM = 0.02
"""In standard errors. Nearer, R comes from the score; from twice as far, from the drop."""
_HIGHER_THAN_ROUNDING = 1e-7
_SETTLED = 1e-6
"""A squared Newton decrement that leaves nothing to gain."""


class Constrained(NamedTuple):
    """The constrained fit, with the likelihood's own derivatives there."""

    local: Local
    multiplier: Scalar
    """The derivative of the profile log-likelihood in the psi."""
    log_bordered: Scalar
    """log|j_λλ|, or for a function minus the determinant of the Lagrangian's bordered Hessian."""
    status: Code
    reached_supremum: Flag


def reached_supremum(best: Maximum) -> Flag:
    """Whether a fit found the supremum, even if at infinity, on an edge or along a flat ridge."""
    status = best.status
    settled = dot(best.step, best.local.gradient) < _SETTLED
    settled &= best.inverse.conditioning > INDEFINITE_BELOW
    stopped = (status == Status.NOT_CONVERGED) | (status == Status.SINGULAR_INFORMATION)
    irregular = (status == Status.NO_FINITE_MLE) | (status == Status.MAXIMUM_ON_EDGE)
    return (status == Status.OK) | irregular | (stopped & settled)


def _blank(size: int) -> tuple[Array, Array]:
    return jnp.zeros(size), jnp.zeros((size, size))


def _with_coordinate(fitted: Fitted, interest: Coordinate, psi: Scalar) -> Constrained:
    likelihood, selector = fitted.system.likelihood, interest.selector
    free, logarithmic = 1 - selector, likelihood.coordinates.logarithmic

    def evaluate(point: Point) -> Local:
        value, score, information = objective(likelihood, point, fitted.y, fitted.system.rows)[1:4]
        block = information * free[:, None] * free[None, :] + selector[:, None] * selector[None, :]
        return Local(point, value, score * free, block, (score, information))

    trend = dot(fitted.best.inverse.matrix, selector) / fitted.se**2
    step = free * trend * (psi - fitted.psi)
    step = jnp.where(
        logarithmic, jnp.clip(step, -_LONGEST_FIRST_LOG_STEP, _LONGEST_FIRST_LOG_STEP), step
    )
    start = interest.moved(fitted.point, psi)
    options = {"held": selector > 0, "first_step": step, "extra": _blank(len(free))}
    best = highest_maximum(evaluate, start, likelihood, fitted.y, fitted.system.rows, **options)
    score, information = best.local.extra
    multiplier = dot(score - dot(information, best.step), selector)
    local = Local(best.local.point, best.local.value, score, information)
    best = best._replace(status=unless_on_edge(best, likelihood, fitted.y, fitted.system.rows))
    return Constrained(local, multiplier, best.inverse.log_det, best.status, reached_supremum(best))


class _Projection(NamedTuple):
    point: Point
    miss: Array
    step: Array
    reached: Array
    fraction: Array
    iteration: Array


def _project(fitted: Fitted, interest: Interest, psi: Scalar, start: Array) -> _Projection:
    """Move to the surface where the interest has `psi`, by damped Newton steps."""
    logarithmic, rounding_scale = (
        interest.coordinates.logarithmic,
        interest.coordinates.rounding_scale,
    )

    def advance(state: _Projection) -> _Projection:
        point = state.point + state.fraction * state.step
        value, gradient = interest.with_gradient(point)
        direction = dot(fitted.best.inverse.matrix, gradient)
        variance, miss = dot(direction, gradient), jnp.abs(psi - value)
        step = direction * ((psi - value) / variance)
        step /= jnp.maximum(1.0, jnp.max(jnp.where(logarithmic, jnp.abs(step), 0.0)))
        noise = (
            8 * EPSILON * (jnp.abs(psi) + dot(jnp.abs(gradient), rounding_scale(jnp.abs(point))))
        )
        noise += interest.spacing(psi)
        se = jnp.sqrt(variance)
        reached = (miss <= _ON_THE_SURFACE * se + noise) & (noise < _BLURRED * se)
        count = state.iteration + 1
        return choose(
            (miss < state.miss) & jnp.all(jnp.isfinite(step)),
            _Projection(point, miss, step, reached, jnp.minimum(1.0, 2 * state.fraction), count),
            state._replace(fraction=state.fraction / 4, iteration=count),
        )

    def unfinished(state: _Projection) -> Array:
        return ~state.reached & (state.iteration < _MAX_PROJECTIONS) & (state.fraction > _STUCK)

    one = jnp.ones(())
    fraction = jnp.where(jnp.isnan(psi), 0.0, one)
    initial = _Projection(start, one * jnp.inf, 0 * start, jnp.array(False), fraction, jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, initial)


def on_surface(fitted: Fitted, point: Point) -> Local:
    """The objective within the surface through `point`, with a constant across it."""
    system, metric = fitted.system, jax.lax.stop_gradient(fitted.best.inverse.matrix)
    value, score, information = objective(system.likelihood, point, fitted.y, system.rows)[1:4]
    _, gradient, hessian = system.interest.taylor(point)
    direction = dot(metric, gradient)
    variance = dot(direction, gradient)
    normal = direction / variance
    multiplier = dot(score, normal)
    lagrangian = information if hessian is None else information + multiplier * hessian
    # Project onto the surface's tangent space, and fill the normal direction with a constant.
    pull = dot(lagrangian, normal)
    crossed = pull[:, None] * gradient[None, :]
    filler = (dot(pull, normal) + 1 / variance) * gradient[:, None] * gradient[None, :]
    curvature, extra = (
        lagrangian - crossed - crossed.T + filler,
        (score, information, pull, multiplier, variance),
    )
    return Local(point, value, score - multiplier * gradient, curvature, extra)


def from_surface(best: Maximum) -> Constrained:
    """From a maximum of `on_surface`."""
    score, information, pull, multiplier, variance = best.local.extra
    return Constrained(
        Local(best.local.point, best.local.value, score, information),
        multiplier - dot(pull, best.step),
        best.inverse.log_det + jnp.log(variance),
        best.status,
        reached_supremum(best),
    )


def _with_function(fitted: Fitted, interest: Interest, psi: Scalar) -> Constrained:
    def evaluate(start: Point) -> Local:
        projection = _project(fitted, interest, psi, start)
        local = on_surface(fitted, projection.point)
        return local._replace(value=jnp.where(projection.reached, local.value, -jnp.inf))

    size, first = len(fitted.point), _project(fitted, interest, psi, fitted.point)
    extra = (*_blank(size), jnp.zeros(size), jnp.zeros(()), jnp.zeros(()))
    data = fitted.system.likelihood, fitted.y, fitted.system.rows
    best = highest_maximum(evaluate, first.point, *data, extra=extra)
    status = unless_on_edge(best, *data)
    status = jnp.where(first.reached, status, Status.NULL_UNREACHABLE)
    return from_surface(best._replace(status=status))


def constrained_fit(fitted: Fitted, psi: Scalar) -> Constrained:
    interest = fitted.system.interest
    if isinstance(interest, Coordinate) and interest.coordinates.basis is None:
        return _with_coordinate(fitted, interest, psi)
    return _with_function(fitted, interest, psi)


def signed_root(fitted: Fitted, constrained: Constrained, psi: Scalar) -> tuple[Array, Array]:
    """R and its status. A constrained supremum at infinity still gives R."""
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
    status = jnp.where(constrained.reached_supremum, Status.OK, constrained.status)
    status = jnp.where(drop < -_HIGHER_THAN_ROUNDING, Status.LOCAL_MAXIMUM, status)
    return jnp.sign(fitted.psi - psi) * jnp.sqrt(2 * jnp.maximum(drop, 0.0)), status
