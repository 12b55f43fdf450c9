"""Find where a characteristic meets a general initial curve."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._jaxpr.frozen import Frozen
from .._numerics.derivatives import choose
from .._numerics.linalg import invert
from .._numerics.record import Record
from .._numerics.shapes import Point
from .._status import Status
from .characteristics import Solver, flow
from .matching_equation import System, field

_MAX_ITERATIONS = 60
TANGENT_BELOW = 1e-10
"""A squared sine of the angle between curve and characteristic that counts as zero."""
_MET, _NEARLY_MET = 1e-9, 1e-4
"""In standard errors: where the search stops, and whence one more Newton step is enough."""


class Curve(Record):
    function: Frozen
    """From xi, of d - 1 elements, to the parameters as declared."""
    start: Float[Any, " d-1"]


class Crossing(NamedTuple):
    """A Newton step towards the meeting of the curve at xi and the characteristic at a point."""

    psi_step: Array
    xi_step: Array
    distance: Array
    squared_sine: Array
    rate: Array
    """d log π / d psi."""


def curve_point(system: System, curve: Curve, xi: Array) -> Array:
    return system.likelihood.coordinates.unconstrain(curve.function(xi))


def crossing(system: System, curve: Curve, point: Point, xi: Array) -> Crossing:
    here = field(system, point)
    gap = curve_point(system, curve, xi) - point
    tangents = jax.jacfwd(lambda at: curve_point(system, curve, at))(xi)
    basis = jnp.column_stack([-tangents, here.v / here.norm])
    gram = invert(basis.T @ here.information @ basis)
    step = gram.matrix @ (basis.T @ here.information @ gap)
    distance = jnp.sqrt(jax.lax.stop_gradient(gap @ here.information @ gap))
    squared_sine = jnp.nan_to_num(gram.conditioning)
    return Crossing(step[-1], step[:-1], distance, squared_sine, -here.divergence / here.norm)


class _Search(NamedTuple):
    point: Point
    xi: Array
    newton: Crossing
    fraction: Array
    iteration: Array


def _search(system: System, curve: Curve, point: Point, solver: Solver) -> _Search:
    """Newton's method in (psi, xi), with each step halved until it can be taken."""

    def advance(state: _Search) -> _Search:
        psi = system.interest.psi(state.point) + state.fraction * state.newton.psi_step
        moved = flow(system, state.point[None], psi, solver)
        xi = state.xi + state.fraction * state.newton.xi_step
        newton = crossing(system, curve, moved.points[0], xi)
        stuck = newton.squared_sine < TANGENT_BELOW
        # At a tangency the Newton step is meaningless: slide along the curve and try again.
        newton = newton._replace(
            psi_step=jnp.where(stuck, 0.0, newton.psi_step),
            xi_step=jnp.where(stuck, 0.1 * (1 + jnp.abs(xi)), newton.xi_step),
        )
        size = jnp.linalg.norm((curve_point(system, curve, xi) - moved.points[0]) / solver.scale)
        before = jnp.linalg.norm(
            (curve_point(system, curve, state.xi) - state.point) / solver.scale
        )
        better = (size < 2 * before) | (state.iteration == 0)
        accepted = (moved.status == Status.OK) & jnp.isfinite(newton.distance) & better
        count = state.iteration + 1
        return choose(
            accepted,
            _Search(moved.points[0], xi, newton, jnp.minimum(1.0, 2 * state.fraction), count),
            state._replace(fraction=state.fraction / 2, iteration=count),
        )

    zero = jnp.zeros(())
    unknown = Crossing(zero, jnp.zeros_like(curve.start), zero + jnp.inf, zero + 1, zero)
    return jax.lax.while_loop(
        lambda state: ~(state.newton.distance < _MET) & (state.iteration < _MAX_ITERATIONS),
        advance,
        _Search(point, curve.start, unknown, zero + 1, jnp.array(0)),
    )


def meet(system: System, curve: Curve, point: Point, solver: Solver) -> tuple[Array, Array, Array]:
    """The foot's xi, the rise in log π from the point to the foot, and the status."""
    found = _search(*jax.lax.stop_gradient((system, curve, point, solver)))
    # One more Newton step, from the point itself, carries the implicit derivatives.
    moved = flow(system, point[None], system.interest.psi(found.point), solver)
    last = crossing(system, curve, moved.points[0], found.xi)
    status = jnp.where(last.distance < _NEARLY_MET, moved.status, Status.LEFT_PARAMETER_SPACE)
    status = jnp.where(found.newton.squared_sine < TANGENT_BELOW, Status.TANGENT_CURVE, status)
    return found.xi + last.xi_step, moved.rise[0] + last.rate * last.psi_step, status
