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
from .._likelihood.rows import RowPoint
from .._numerics.linalg import diagonal, invert
from .._numerics.quadratic import Local, Maximum
from .._numerics.record import static
from .._numerics.shapes import Point, Scalar
from .characteristics import Solver
from .matching_equation import System
from .routes import Points, Route, Traces

_LEAST_ELASTICITY = 0.1
"""A dispersion that leaves the coefficients' information alone then has a finite prior."""
_USABLE_ERROR = 1e-2
"""Of the expectations. A prior's value needs far fewer digits than its slope."""


def _jeffreys(system: System, point: Point, power: float) -> Scalar:
    likelihood, error = system.likelihood, 0.0
    if isinstance(likelihood, JointLikelihood):
        information = likelihood.information_for_a_prior(point, system.rows)
    else:
        information, error, _ = expected(likelihood, point, system.rows)
    block, nonnegative = map(
        np.flatnonzero, (likelihood.coordinates.bounded, likelihood.coordinates.nonnegative)
    )
    inverse = invert(information[np.ix_(block, block)])
    value = inverse.log_det / 2
    if power:
        # A variance's information in its log goes as the square of its share of the whole.
        value -= power / 2 * jnp.sum(jnp.log((point**2 * diagonal(information))[nonnegative]))
    return jnp.where(error < _USABLE_ERROR, value, jnp.nan)


class Dispersed(Route):
    """Another route, with that prior at its feet."""

    route: Route
    power: float = static(default=0.0)
    """q: the prior is divided by this power of each variance's share of the whole."""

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

    def _log_density(self, system: System, foot: Point) -> Scalar:
        return _jeffreys(system, foot, self.power)

    def _added(self, system: System, traces: Traces) -> Traces:
        values = jax.vmap(lambda foot: self._log_density(system, foot))(traces.feet)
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


class SecondOrderPrecision(Dispersed):
    """For a regression with one dispersion, whose log is u: π ∝ I_uu / |∂ log I_ββ / ∂u|.

    Where the two are orthogonal, that sets to 0 the dispersion's term in the second-order matching
    condition (Mukerjee and Dey, 1993). In a gamma GLM the divisor is constant.
    """

    def _log_density(self, system: System, foot: Point) -> Scalar:
        def blocks(point: Point) -> tuple[Scalar, Scalar]:
            information = expected(system.likelihood, point, system.rows).information
            return invert(information[:-1, :-1]).log_det / (len(point) - 1), information[-1, -1]

        _, elasticity, own = jax.jvp(blocks, (foot,), (np.eye(len(foot))[-1],), has_aux=True)
        return jnp.log(own / jnp.hypot(elasticity, _LEAST_ELASTICITY))


class ExtraSpread(Route):
    """Flat in the coefficients, with Jeffreys' prior for a count's dispersion as if it were normal.

    That needs no sum over the counts and no characteristic, and so is far faster. It matches
    where the extra spread outweighs the Poisson's or the binomial's own.
    """

    def at_own_feet(self, system: System, points: Points) -> Traces:
        likelihood, rows = system.likelihood, system.rows

        def squared_share(row: RowPoint) -> Scalar:
            assert likelihood.simpler and likelihood.simpler.share
            predictor, shared = likelihood.declared(row)
            return likelihood.simpler.share(predictor, shared[-1], row.x) ** 2

        def log_density(point: Point) -> Scalar:
            return jnp.log(rows.sum(likelihood.over_rows(squared_share, point, rows))) / 2

        return super().at_own_feet(system, points)._replace(offset=jax.vmap(log_density)(points))
