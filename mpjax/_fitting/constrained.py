"""The maximum likelihood fit, and the fit with the interest held at a null value."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._likelihood.kinks import unless_kinked
from .._likelihood.likelihood import Likelihood, Rows
from .._numerics.derivatives import choose
from .._numerics.guards import confirmed, ran_away
from .._numerics.linalg import dot, quadratic
from .._numerics.newton import maximise
from .._numerics.quadratic import EPSILON, Local, Maximum
from .._priors.field import System
from .._priors.interest import Coordinate, Interest
from .._status import Status

_MAX_PROJECTIONS = 200


def maximum_likelihood(likelihood: Likelihood, y: Array, rows: Rows, start: Array) -> Maximum:
    """The maximum that Newton's method reaches from `start`, with its guards."""
    logarithmic = likelihood.coordinates.logarithmic

    def evaluate(point: Array) -> Local:
        return Local(point, *likelihood.observed(point, y, rows))

    def climb(point: Array) -> Maximum:
        best = maximise(evaluate, point, logarithmic)
        false = ran_away(best, logarithmic, evaluate if likelihood.structure == "general" else None)
        return best._replace(status=jnp.where(false, Status.NO_FINITE_MLE, best.status))

    best = confirmed(climb, start, logarithmic)
    return best._replace(status=unless_kinked(best.status, likelihood, best.local.point, y, rows))


class Fitted(eqx.Module):
    """One data set, its estimate and an interest."""

    system: System
    y: Array
    best: Maximum

    @property
    def point(self) -> Array:
        return self.best.local.point

    @property
    def psi(self) -> Array:
        return self.system.interest.psi(self.point)

    @property
    def se(self) -> Array:
        """Of the psi."""
        gradient = self.system.interest.taylor(self.point)[1]
        return jnp.sqrt(quadratic(self.best.inverse.matrix, gradient))

    @property
    def status(self) -> Array:
        varies = (self.se > 0) & jnp.isfinite(self.se + self.psi)
        regular = jnp.where(varies, Status.OK, Status.SINGULAR_INFORMATION)
        return jnp.where(self.best.status == Status.OK, regular, self.best.status)

    def declared(self) -> tuple[Array, Array]:
        """The estimate of the interest and its standard error, on the user's scale."""
        return jax.jvp(self.system.interest.declared, (self.psi,), (self.se,))


class Constrained(NamedTuple):
    """The constrained fit, with the likelihood's own derivatives there."""

    local: Local
    multiplier: Array
    """The derivative of the profile log-likelihood in the psi."""
    log_bordered: Array
    """log|j_λλ|, or for a function minus the determinant of the Lagrangian's bordered Hessian."""
    status: Array
    remaining: Array
    """The gain that one more Newton step promises."""


def _remaining(best: Maximum) -> Array:
    return dot(best.step, best.local.gradient) / 2


def _blank(size: int) -> tuple[Array, Array]:
    return jnp.zeros(size), jnp.zeros((size, size))


def _with_coordinate(fitted: Fitted, interest: Coordinate, psi: Array) -> Constrained:
    likelihood, selector = fitted.system.likelihood, interest.selector
    free, logarithmic = 1 - selector, likelihood.coordinates.logarithmic

    def evaluate(point: Array) -> Local:
        value, score, information = likelihood.observed(point, fitted.y, fitted.system.rows)
        block = information * free[:, None] * free[None, :] + selector[:, None] * selector[None, :]
        return Local(point, value, score * free, block, (score, information))

    trend = dot(fitted.best.inverse.matrix, selector) / fitted.se**2
    step = free * trend * (psi - fitted.psi)
    step = jnp.where(logarithmic, jnp.clip(step, -2.0, 2.0), step)
    start = interest.moved(fitted.point, psi)
    best = maximise(evaluate, start, logarithmic, first_step=step, extra=_blank(len(free)))
    score, information = best.local.extra
    multiplier = dot(score - dot(information, best.step), selector)
    local = Local(best.local.point, best.local.value, score, information)
    return Constrained(local, multiplier, best.inverse.log_det, best.status, _remaining(best))


class _Projection(NamedTuple):
    point: Array
    miss: Array
    step: Array
    reached: Array
    fraction: Array
    iteration: Array


def _project(fitted: Fitted, interest: Interest, psi: Array, start: Array) -> _Projection:
    """Move to the surface where the interest has `psi`, by damped Newton steps."""
    logarithmic, blur = interest.coordinates.logarithmic, interest.coordinates.blur

    def advance(state: _Projection) -> _Projection:
        point = state.point + state.fraction * state.step
        value, gradient = jax.value_and_grad(interest.psi)(point)
        direction = dot(fitted.best.inverse.matrix, gradient)
        variance, miss = dot(direction, gradient), jnp.abs(psi - value)
        step = direction * ((psi - value) / variance)
        step /= jnp.maximum(1.0, jnp.max(jnp.where(logarithmic, jnp.abs(step), 0.0)))
        noise = 8 * EPSILON * (jnp.abs(psi) + dot(jnp.abs(gradient), blur(jnp.abs(point))))
        noise += interest.spacing(psi)
        se = jnp.sqrt(variance)
        reached = (miss <= 1e-12 * se + noise) & (noise < 1e-4 * se)
        count = state.iteration + 1
        return choose(
            (miss < state.miss) & jnp.all(jnp.isfinite(step)),
            _Projection(point, miss, step, reached, jnp.minimum(1.0, 2 * state.fraction), count),
            state._replace(fraction=state.fraction / 4, iteration=count),
        )

    def unfinished(state: _Projection) -> Array:
        return ~state.reached & (state.iteration < _MAX_PROJECTIONS) & (state.fraction > 1e-18)

    one = jnp.ones(())
    fraction = jnp.where(jnp.isnan(psi), 0.0, one)
    initial = _Projection(start, one * jnp.inf, 0 * start, jnp.array(False), fraction, jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, initial)


def _with_function(fitted: Fitted, interest: Interest, psi: Array) -> Constrained:
    likelihood, size = fitted.system.likelihood, len(fitted.point)

    def evaluate(start: Array) -> Local:
        projection = _project(fitted, interest, psi, start)
        point = projection.point
        value, score, information = likelihood.observed(point, fitted.y, fitted.system.rows)
        _, gradient, hessian = interest.taylor(point)
        direction = dot(fitted.best.inverse.matrix, gradient)
        variance = dot(direction, gradient)
        normal = direction / variance
        multiplier = dot(score, normal)
        lagrangian = information if hessian is None else information + multiplier * hessian
        # Project onto the surface's tangent space, and fill the normal direction with a constant.
        pull = dot(lagrangian, normal)
        crossed = pull[:, None] * gradient[None, :]
        filler = (dot(pull, normal) + 1 / variance) * gradient[:, None] * gradient[None, :]
        return Local(
            point,
            jnp.where(projection.reached, value, -jnp.inf),
            score - multiplier * gradient,
            lagrangian - crossed - crossed.T + filler,
            (score, information, pull, multiplier, variance),
        )

    first = _project(fitted, interest, psi, fitted.point)
    extra = (*_blank(size), jnp.zeros(size), jnp.zeros(()), jnp.zeros(()))
    best = maximise(evaluate, first.point, interest.coordinates.logarithmic, extra=extra)
    score, information, pull, multiplier, variance = best.local.extra
    return Constrained(
        Local(best.local.point, best.local.value, score, information),
        multiplier - dot(pull, best.step),
        best.inverse.log_det + jnp.log(variance),
        jnp.where(first.reached, best.status, Status.NULL_UNREACHABLE),
        _remaining(best),
    )


def constrained_fit(fitted: Fitted, psi: Array) -> Constrained:
    interest = fitted.system.interest
    if isinstance(interest, Coordinate) and interest.coordinates.basis is None:
        return _with_coordinate(fitted, interest, psi)
    return _with_function(fitted, interest, psi)


def signed_root(fitted: Fitted, constrained: Constrained, psi: Array) -> tuple[Array, Array]:
    """R and its status. A constrained supremum at infinity still gives R."""
    best, near = fitted.best.local, constrained.local
    drop = best.value - near.value
    # A small drop is lost in rounding. Integrate the score instead, by Hermite's rule.
    step = best.point - near.point
    integral = dot(best.gradient + near.gradient, step) / 2
    integral += quadratic(best.curvature - near.curvature, step) / 12
    share = jnp.clip((jnp.sqrt(jnp.abs(quadratic(best.curvature, step))) - 0.02) / 0.02, 0.0, 1.0)
    drop = jnp.where(share < 1, integral + share * (drop - integral), drop)
    status = jnp.where(constrained.status == Status.NO_FINITE_MLE, Status.OK, constrained.status)
    status = jnp.where(drop < -1e-7, Status.LOCAL_MAXIMUM, status)
    return jnp.sign(fitted.psi - psi) * jnp.sqrt(2 * jnp.maximum(drop, 0.0)), status
