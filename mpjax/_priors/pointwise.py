"""A prior and its residuals at one point, and their batched, compiled forms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._jaxpr.compiling import quick_jit
from .._likelihood.expectation.expectations import TOLERATED_ERROR
from .._numerics.blocks import map_in_blocks
from .._numerics.linalg import SINGULAR_BELOW
from .._numerics.shapes import Code, Point
from .._numerics.statuses import unless_failed
from .._status import Status
from .characteristics import Solver, flow
from .matching_equation import Field, System, field
from .routes import BoundPrior
from .second_order import tilt, with_divergence

_TOLERANCE = 1e-9
"""Of the ODE solver. A prior's own values are wanted to more digits than a statistic."""


class Traced(NamedTuple):
    log_density: Array
    foot: Array
    status: Code
    path: Array | None = None
    path_log_density: Array | None = None


class _Fixed(NamedTuple):
    """What does not change from point to point."""

    system: System
    prior: BoundPrior
    estimate: Point
    tilt: Array | None
    status: Code


def _fix(system: System, prior: BoundPrior, estimate: Point) -> _Fixed:
    return _Fixed(system, prior, estimate, *tilt(system, prior, estimate))


def _health(here: Field) -> Array:
    status = jnp.where(here.error < TOLERATED_ERROR, Status.OK, Status.INACCURATE_EXPECTATION)
    singular = (here.inverse.conditioning < SINGULAR_BELOW) | ~(here.norm > 0)
    return jnp.where(singular & (status == Status.OK), Status.SINGULAR_INFORMATION, status)


def _trace(fixed: _Fixed, point: Point, times: int = 0) -> Traced:
    """In unconstrained coordinates, and with values left as they are whatever the status."""
    system, route = fixed.system, fixed.prior.route
    solver, status = Solver(jnp.ones_like(point), _TOLERANCE), jnp.asarray(Status.OK, dtype=int)
    if route.solves_an_ode or route.matches:
        here = field(*jax.lax.stop_gradient((system, point)))
        status = _health(here)
        solver = fixed.prior.solver(here.inverse, _TOLERANCE)
    traces = route.trace(system, point[None], system.interest.psi(fixed.estimate), solver)
    (value,) = fixed.prior.log_density(system, traces, fixed.estimate, fixed.tilt)
    finite = jnp.where(jnp.isfinite(value), Status.OK, Status.PRIOR_NOT_FINITE)
    for later in (traces.status, finite, fixed.status):
        status = jnp.where(status == Status.OK, later, status)
    if not times:
        return Traced(value, traces.feet[0], status)
    # The path runs from the foot, where log π is known, towards the point.
    path = flow(system, traces.feet, system.interest.psi(point), solver, times)
    return Traced(
        value, traces.feet[0], status, path.points[:, 0], value - traces.offset[0] + path.rise[:, 0]
    )


def _inside(fixed: _Fixed, theta: Array) -> tuple[Array, Array]:
    coordinates = fixed.system.likelihood.coordinates
    inside = jnp.all(jnp.isfinite(coordinates.unconstrain(theta)))
    safe = jnp.where(inside, theta, coordinates.constrain(jnp.zeros_like(theta)))
    return coordinates.unconstrain(safe), inside


def _work(
    system: System, prior: BoundPrior, estimate: Point, thetas: Array, *_: Any, **__: Any
) -> int:
    return len(thetas) * system.likelihood.values_per_data_set(system.rows, varying=False)


@quick_jit(_work, "block", "times")
def trace_points(
    system: System, prior: BoundPrior, estimate: Point, thetas: Array, block: int, times: int
) -> Traced:
    """In the parameters as declared."""
    fixed, coordinates = _fix(system, prior, estimate), system.likelihood.coordinates

    def one(theta: Array) -> Traced:
        point, inside = _inside(fixed, theta)
        raw = _trace(fixed, point, times)
        status = jnp.where(inside, raw.status, Status.OUTSIDE_DOMAIN)
        value = raw.log_density - coordinates.log_jacobian(point)
        along = ()
        if raw.path is not None and raw.path_log_density is not None:
            values = raw.path_log_density - coordinates.log_jacobian(raw.path)
            along = (coordinates.constrain(raw.path), values)
        value, foot = unless_failed(status, (value, coordinates.constrain(raw.foot)))
        return Traced(value, foot, status, *unless_failed(status, along))

    return map_in_blocks(one, thetas, block)


@quick_jit(_work, "block", "order")
def residuals(
    system: System, prior: BoundPrior, estimate: Point, thetas: Array, block: int, order: int
) -> tuple[Array, Array]:
    """Δ₁/π or Δ₂/π, which are the same in any coordinates, and the statuses."""
    fixed = _fix(system, prior, estimate)

    def slope(point: Point, direction: Array) -> tuple[Array, Array]:
        def value(at: Array) -> tuple[Array, Array]:
            result = _trace(fixed, at)
            return result.log_density, result.status

        return jax.jvp(value, (point,), (direction,), has_aux=True)[1:]

    def first(point: Point) -> tuple[Array, Array]:
        here = field(system, point)
        along, status = slope(point, here.v)
        return here.divergence + along, jnp.maximum(status, _health(here))

    def second(point: Point) -> tuple[Array, Array]:
        w, divergence, here = with_divergence(system, point)
        along, status = slope(point, w)
        value = divergence + along
        if not prior.route.matches:
            # These need not solve the first equation, and then Δ₂ has the term -div(v Δ₁) too.
            defect, change = jax.jvp(lambda at: first(at)[0], (point,), (here.v,))
            value -= defect**2 + change
        return value, jnp.maximum(status, _health(here))

    def one(theta: Array) -> tuple[Array, Array]:
        point, inside = _inside(fixed, theta)
        value, status = (first if order == 1 else second)(point)
        status = jnp.where(inside, status, Status.OUTSIDE_DOMAIN)
        return unless_failed(status, value), status

    return map_in_blocks(one, thetas, block)
