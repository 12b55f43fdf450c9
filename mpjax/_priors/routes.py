"""A prior in parts: the route from a point to its foot, and the values there, Z and any factor.

Routes are costly and do not depend on Z, so priors that differ only in Z can share one.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._jaxpr.frozen import Frozen
from .._jaxpr.programs import inputs_used
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.linalg import Inverse, diagonal, invert
from .._numerics.quadratic import Local, Maximum
from .._numerics.record import Record, static
from .._numerics.shapes import Code, Point, Scalar
from .._status import Status
from .characteristics import Solver, flow
from .dispersion import DispersionFactor
from .matching_equation import System, canonical_log_prior, field
from .validation import Validation

Points = Float[Array, "points d"]


class Traces(NamedTuple):
    """log π at a point is its value at the foot plus `offset`, in unconstrained coordinates."""

    feet: Points
    arguments: Points
    """What Z takes: the foot as declared, or a curve's xi padded with a zero."""
    offset: Float[Array, " points"]
    status: Code


def _staying(system: System, points: Points, offset: Array | float = 0.0) -> Traces:
    declared, ok = system.likelihood.coordinates.constrain(points), jnp.asarray(Status.OK, int)
    return Traces(points, declared, jnp.zeros(len(points)) + offset, ok)


class Route(Record):
    """The route of a prior that is given everywhere: each point is its own foot."""

    solves_an_ode: ClassVar[bool] = False
    matches: ClassVar[bool] = False
    """Whether the result solves the matching equation, whatever Z is."""
    ends_at_parameters: ClassVar[bool] = True
    """Whether Z is a function of the parameters, and so has a value off its surface too."""

    @property
    def surface(self) -> Scalar | None:
        """psi on the initial surface, if that is fixed."""
        return None

    @property
    def through_the_estimate(self) -> bool:
        return False

    def check(self, system: System) -> None:
        """Raise if the route can determine no prior."""

    def at_own_feet(self, system: System, points: Points) -> Traces:
        """As if each point were its own foot. It costs no ODE."""
        return _staying(system, points)

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        """`estimate` is that of psi. The points share one status."""
        return self.at_own_feet(system, points)

    def trace_fits(
        self,
        system: System,
        best: Maximum,
        null: Local,
        solver: Solver,
        psi: Scalar | None = None,
    ) -> Traces:
        """For the estimate and the constrained fit, in that order. `psi` is the estimate's."""
        points = jnp.stack([best.local.point, null.point])
        estimate = system.interest.psi(points[0]) if psi is None else psi
        if not self.through_the_estimate:
            return self.trace(system, points, estimate, solver)
        own = self.at_own_feet(system, points[:1])
        other = self.trace(system, points[1:], estimate, solver)
        feet, arguments, offset = map(jnp.concatenate, zip(own[:3], other[:3], strict=True))
        return Traces(feet, arguments, offset, other.status)


class Canonical(Route):
    """The closed form for a coefficient of a GLM with its canonical link."""

    matches: ClassVar[bool] = True

    def at_own_feet(self, system: System, points: Points) -> Traces:
        inverses = jax.vmap(lambda point: field(system, point).inverse)(points)
        gradient = system.interest.taylor(points[0])[1]
        return _staying(
            system, points, jax.vmap(canonical_log_prior, (0, None))(inverses, gradient)
        )

    def trace_fits(
        self,
        system: System,
        best: Maximum,
        null: Local,
        solver: Solver,
        psi: Scalar | None = None,
    ) -> Traces:
        """Here the observed information is the expected one, and the fits have it already."""
        gradient = system.interest.taylor(null.point)[1]
        values = [canonical_log_prior(i, gradient) for i in (best.inverse, invert(null.curvature))]
        return _staying(system, jnp.stack([best.local.point, null.point]), jnp.stack(values))


class ToSurface(Route):
    """Along the characteristic, to where the interest has one value."""

    psi: Scalar | None = None
    """None puts the surface through the estimate."""

    solves_an_ode: ClassVar[bool] = True
    matches: ClassVar[bool] = True

    @property
    def surface(self) -> Scalar | None:
        return self.psi

    @property
    def through_the_estimate(self) -> bool:
        return self.psi is None

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        moved = flow(system, points, estimate if self.psi is None else self.psi, solver)
        declared = system.likelihood.coordinates.constrain(moved.points)
        return Traces(moved.points, declared, -moved.rise, moved.status)


class CanonicalToSurface(ToSurface):
    """The closed form, with each point's foot for a Z to multiply it by."""

    def at_own_feet(self, system: System, points: Points) -> Traces:
        return Canonical().at_own_feet(system, points)

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        offset = self.at_own_feet(system, points).offset
        return super().trace(system, points, estimate, solver)._replace(offset=offset)


class BoundPrior(Record):
    route: Route
    initial_values: Frozen | None = None
    """(argument, estimate as declared) to Z; None is flat in unconstrained coordinates."""
    steepest: Float[Any, ""] | None = None
    """For `SecondOrder`, the most that Z may change over one standard error."""
    method: Any = static(default=None)
    """The user's choice among diffrax's solvers."""
    validation: Validation | None = None
    """For a learned prior, where its sizes were measured."""
    trend: Frozen | None = None
    """Z without its bumps, where a posterior should choose its nodes by that."""
    dispersion: DispersionFactor | None = None
    """A further factor at each foot."""

    def solved_by(self, method: Any) -> "BoundPrior":
        return dataclasses.replace(self, method=method)

    def with_values(self, initial_values: Any) -> "BoundPrior":
        return dataclasses.replace(self, initial_values=initial_values)

    def log_density(
        self, system: System, traces: Traces, estimate: Point, tilt: Point | None = None
    ) -> Float[Array, " points"]:
        """log π in unconstrained coordinates. `tilt` is the slope that `SecondOrder` adds to Z."""
        value, coordinates = traces.offset, system.likelihood.coordinates
        if self.dispersion is not None:
            value += jax.vmap(self.dispersion.log_density, (None, 0))(system, traces.feet)
        if (z := self.initial_values) is not None:
            declared = coordinates.constrain(estimate)
            value += jax.vmap(lambda argument: z(argument, declared))(traces.arguments)
            value += coordinates.log_jacobian(traces.feet)
        if tilt is not None:
            value += jnp.sum((traces.feet - estimate[None]) * tilt[None], axis=-1)
        return value

    def solver(self, covariance: Inverse, tolerance: Scalar | float) -> Solver:
        return Solver(jnp.sqrt(diagonal(covariance.matrix)), tolerance, self.method)

    @property
    def second_order(self) -> bool:
        return self.steepest is not None

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        integrates = self.route.solves_an_ode and likelihood.table is None
        if self.dispersion is not None and self.dispersion.takes_expectations:
            integrates = self.route.solves_an_ode or not likelihood.locations
        integrates = integrates and not likelihood.has_formula(rows)
        return likelihood.structure != "canonical" and (integrates or self.second_order)

    @property
    def uses_estimate(self) -> bool:
        values = self.initial_values
        reads_it = values is not None and inputs_used(values.program.jaxpr)[-1]
        return reads_it or self.route.through_the_estimate
