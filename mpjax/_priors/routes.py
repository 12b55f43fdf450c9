"""A prior in two parts: the route from a point to its foot, and the height Z there.

Routes are costly and do not depend on Z, so priors that differ only in Z can share one.
"""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._parameters.parameters import Coordinates
from .._status import Status
from .._tracing.frozen import Frozen
from .characteristics import Solver, flow
from .curve import Curve, curve_point, meet
from .field import System, canonical_log_prior, field
from .interest import Coordinate


class Route(eqx.Module):
    kind: Literal["surface", "shortcut", "curve", "none", "canonical"] = eqx.field(static=True)
    psi: Any = None
    """Of the initial surface; None puts it through the estimate."""
    curve: Curve | None = None

    @property
    def needs_expectations(self) -> bool:
        return self.kind not in ("none", "canonical")


class Feet(NamedTuple):
    """log π at a point is the height at its foot plus `offset`, in unconstrained coordinates."""

    points: Array
    arguments: Array
    """What Z takes: the foot as declared, or a curve's xi padded with a zero."""
    offset: Array
    status: Array


class Prior(eqx.Module):
    route: Route
    height: Frozen | None = None
    """(argument, estimate as declared) to Z; None is flat in unconstrained coordinates."""
    steepest: Any = None
    """For `SecondOrder`, the most that Z may change over one standard error."""

    @property
    def second_order(self) -> bool:
        return self.steepest is not None


def feet_in_place(coordinates: Coordinates, points: Array, offset: Array | float = 0.0) -> Feet:
    offsets = jnp.zeros(len(points)) + offset
    return Feet(points, coordinates.constrain(points), offsets, jnp.asarray(Status.OK, dtype=int))


def find_feet(system: System, route: Route, points: Array, psi: Any, solver: Solver) -> Feet:
    """`psi` is that of the initial surface. The points share one status."""
    coordinates, interest = system.likelihood.coordinates, system.interest
    if route.kind == "none":
        return feet_in_place(coordinates, points)
    if route.kind == "canonical":
        assert isinstance(interest, Coordinate)
        inverses = jax.vmap(lambda point: field(system, point).inverse)(points)
        offset = jax.vmap(canonical_log_prior, (0, None))(inverses, interest.gradient)
        return feet_in_place(coordinates, points, offset)
    if route.kind == "surface":
        moved = flow(system, points, psi, solver)
        return Feet(moved.points, coordinates.constrain(moved.points), -moved.rise, moved.status)
    if route.kind == "shortcut":
        assert isinstance(interest, Coordinate)
        feet = jax.vmap(interest.moved, (0, None))(points, psi)
        moved = flow(system, feet, jax.vmap(interest.psi)(points), solver)
        # The recipe takes the declared density at the path's end for the one at the point.
        jacobians = coordinates.log_jacobian(points) - coordinates.log_jacobian(moved.points)
        return Feet(feet, coordinates.constrain(feet), moved.rise + jacobians, moved.status)
    curve = route.curve
    assert curve is not None
    xi, rise, status = jax.vmap(lambda point: meet(system, curve, point, solver))(points)
    feet = jax.vmap(lambda at: curve_point(system, curve, at))(xi)
    return Feet(feet, jnp.pad(xi, ((0, 0), (0, 1))), -rise, jnp.max(status))


def log_prior(
    coordinates: Coordinates, height: Any, feet: Feet, estimate: Array, tilt: Array | None = None
) -> Array:
    """log π in unconstrained coordinates. `tilt` is the slope that `SecondOrder` adds to Z."""
    value = feet.offset
    if height is not None:
        declared = coordinates.constrain(estimate)
        value += jax.vmap(lambda argument: height(argument, declared))(feet.arguments)
        value += coordinates.log_jacobian(feet.points)
    if tilt is not None:
        value += jnp.sum((feet.points - estimate[None]) * tilt[None], axis=-1)
    return value
