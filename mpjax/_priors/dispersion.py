"""Initial values from Jeffreys' prior for the dispersions.

Where a likelihood levels off, as a variance goes to 0 or a count's size to infinity, a flat prior
gives an improper posterior. The information falls there, and this prior with it.
"""

import jax
import jax.numpy as jnp
import numpy as np

from .._likelihood.expectation.expectations import expected
from .._likelihood.joint import JointLikelihood
from .._likelihood.likelihood import Likelihood
from .._numerics.linalg import diagonal, invert
from .._numerics.quadratic import Local, Maximum
from .._numerics.record import static
from .._numerics.shapes import Point, Scalar
from .characteristics import Solver
from .matching_equation import System
from .routes import Points, Route, Traces

_USABLE_ERROR = 1e-2
"""Of the expectations. A prior's value needs far fewer digits than its slope."""


def _log_density(system: System, point: Point, power: float, exponent: float) -> Scalar:
    likelihood, error = system.likelihood, 0.0
    if isinstance(likelihood, JointLikelihood):
        information = likelihood.information_for_a_prior(point, system.rows)
    else:
        information, error, _ = expected(likelihood, point, system.rows)
    block, nonnegative = map(
        np.flatnonzero, (likelihood.coordinates.bounded, likelihood.coordinates.nonnegative)
    )
    inverse = invert(information[np.ix_(block, block)])
    value = exponent * inverse.log_det
    if power:
        # A variance's information in its log goes as the square of its share of the whole.
        value -= power / 2 * jnp.sum(jnp.log((point**2 * diagonal(information))[nonnegative]))
    return jnp.where(error < _USABLE_ERROR, value, jnp.nan)


class Dispersed(Route):
    """Another route, with that prior at its feet."""

    route: Route
    power: float = static(default=0.0)
    """q: the prior is divided by this power of each variance's share of the whole."""
    exponent: float = static(default=0.5)
    """Of the determinant of their information."""

    @property
    def solves_an_ode(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.route.solves_an_ode

    @property
    def matches(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.route.matches

    @property
    def through_the_estimate(self) -> bool:
        return self.route.through_the_estimate

    def takes_expectations(self, likelihood: Likelihood) -> bool:
        worked_out = isinstance(likelihood, JointLikelihood) and bool(likelihood.locations)
        return self.solves_an_ode or not worked_out

    def _added(self, system: System, traces: Traces) -> Traces:
        powers = self.power, self.exponent
        values = jax.vmap(lambda foot: _log_density(system, foot, *powers))(traces.feet)
        return traces._replace(offset=traces.offset + values)

    def at_own_feet(self, system: System, points: Points) -> Traces:
        return self._added(system, self.route.at_own_feet(system, points))

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        return self._added(system, self.route.trace(system, points, estimate, solver))

    def trace_fits(
        self,
        system: System,
        best: Maximum,
        null: Local,
        solver: Solver,
        psi: Scalar | None = None,
    ) -> Traces:
        return self._added(system, self.route.trace_fits(system, best, null, solver, psi))
