"""The maximum of the likelihood, or of the likelihood with Jeffreys' penalty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._arguments import one_of
from .._jaxpr.conditionals import if_any
from .._likelihood.edges import unless_on_edge
from .._likelihood.expectation.expectations import TOLERATED_ERROR
from .._likelihood.kinks import unless_kinked
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._model.compatibility import Feature, refuse_conflicts
from .._numerics.derivatives import taylor
from .._numerics.guards import confirmed, ran_away
from .._numerics.known_maximum import KnownMaximum, joined
from .._numerics.linalg import invert, quadratic
from .._numerics.quadratic import Local, Maximum, unfitted
from .._numerics.record import Record
from .._numerics.shapes import Code, Matrix, Point, Responses, Scalar
from .._priors.matching_equation import System
from .._status import Status
from .boundary import held_at_an_end
from .highest import highest_maximum

PENALTIES = ("jeffreys",)
_NO_DEPENDENCE = 1e-6


def _jeffreys(likelihood: Likelihood, point: Point, rows: Rows) -> tuple[Scalar, Matrix]:
    """Firth's (1993) penalty ½ log|I|, or NaN where it cannot be trusted; and I⁻¹."""
    result = likelihood.expected(point, rows)
    inverse = invert(result.information)
    sound = (result.error < TOLERATED_ERROR) & (inverse.conditioning > 0)
    return jnp.where(sound, inverse.log_det / 2, jnp.nan), inverse.matrix


def objective(likelihood: Likelihood, point: Point, y: Responses, rows: Rows) -> Local:
    """What every fit maximises. With a penalty, `extra` is the estimate's covariance."""
    value, score, curvature = likelihood.observed(point, y, rows)
    if not likelihood.penalised:
        return held_at_an_end(likelihood, Local(point, value, score, curvature))

    penalty, gradient, hessian = taylor(lambda at: _jeffreys(likelihood, at, rows)[0], point)
    covariance = _jeffreys(likelihood, point, rows)[1]
    return Local(point, value + penalty, score + gradient, curvature - hessian, covariance)


def blank_extra(likelihood: Likelihood) -> Matrix | tuple[()]:
    return jnp.zeros((len(likelihood.coordinates),) * 2) if likelihood.penalised else ()


def maximum_likelihood(
    likelihood: Likelihood,
    y: Responses,
    rows: Rows,
    start: Point,
    known: KnownMaximum | None = None,
) -> Maximum:
    """The highest maximum that is found from `start`, with its guards."""
    logarithmic = likelihood.coordinates.logarithmic
    extra, rival = blank_extra(likelihood), None if known is None else known.local.value

    def evaluate(point: Point) -> Local:
        return objective(likelihood, point, y, rows)

    def log_likelihood(point: Point) -> Scalar:
        return likelihood.value(point, y, rows)

    def on_the_way(point: Point) -> Local:
        return evaluate(point) if known is None else joined(evaluate(point), known)

    def guarded(point: Point) -> Maximum:
        best = highest_maximum(on_the_way, point, likelihood, y, rows, extra=extra, rival=rival)
        may_overflow = likelihood.structure == "general" and not likelihood.penalised
        probe = log_likelihood if may_overflow else None
        if known is None:
            false = ran_away(best, logarithmic, probe)
        else:  # The known maximum has passed already.
            is_new = jnp.any(best.local.point != known.local.point)
            false = if_any(is_new, lambda: ran_away(best, logarithmic, probe))
        false &= jnp.logical_not(likelihood.is_simpler_at(best.local.point))
        return best._replace(status=jnp.where(false, Status.NO_FINITE_MLE, best.status))

    # The only such parameter of a family that has a simpler one is meant to become extreme.
    best = confirmed(guarded, unfitted(start, extra), logarithmic & (likelihood.simpler is None))
    best = best._replace(status=unless_on_edge(best, likelihood, y, rows))
    return best._replace(status=unless_kinked(best.status, likelihood, best.local.point, y, rows))


def covariance_of(best: Maximum) -> Matrix:
    """The inverse of the observed information; with a penalty, of the expected one."""
    return best.inverse.matrix if isinstance(best.local.extra, tuple) else best.local.extra


def with_penalty(likelihood: Likelihood, penalty: str | None) -> Likelihood:
    if penalty is not None:
        one_of("penalty", penalty, PENALTIES)
        refuse_conflicts(
            Feature.PENALTY,
            None if likelihood.has_rows else Feature.JOINT_MODEL,
            Feature.NONNEGATIVE if likelihood.coordinates.has_boundary else None,
        )
    penalised = penalty is not None
    if penalised == likelihood.penalised:
        return likelihood
    # The penalty falls without bound towards a simpler family.
    return likelihood.replace(penalised=penalised, simpler=None)


class _Estimate(NamedTuple):
    psi: Scalar
    gradient: Point
    se: Scalar
    status: Code


class Fitted(Record):
    """One data set, its estimate and an interest."""

    system: System
    y: Responses
    best: Maximum
    known: _Estimate | None = None

    def settled(self) -> "Fitted":
        """With the interest evaluated here once, and not compiled again in each loop."""
        return Fitted(self.system, self.y, self.best, self._estimate())

    def under(self, likelihood: Likelihood) -> "Fitted":
        """For a method that only starts from the estimate, and works with another likelihood."""
        system = System(likelihood, self.system.rows, self.system.interest)
        return Fitted(system, self.y, self.best, self._estimate())

    def _estimate(self) -> _Estimate:
        if self.known is not None:
            return self.known
        psi, gradient = self.system.interest.with_gradient(self.point)
        se = jnp.sqrt(quadratic(self.best.inverse.matrix, gradient))
        regular = jnp.where(
            (se > 0) & jnp.isfinite(se + psi), Status.OK, Status.SINGULAR_INFORMATION
        )
        if self.system.likelihood.simpler is not None:
            # The last coordinate is then held, and an interest that needs it has no estimate.
            lost = self.system.likelihood.is_simpler_at(self.point)
            lost &= jnp.abs(gradient[-1]) > _NO_DEPENDENCE * se
            regular = jnp.where(lost, Status.NO_FINITE_MLE, regular)
        status = jnp.where(self.best.status == Status.OK, regular, self.best.status)
        return _Estimate(psi, gradient, se, status)

    @property
    def point(self) -> Point:
        return self.best.local.point

    @property
    def psi(self) -> Scalar:
        return self._estimate().psi

    @property
    def gradient(self) -> Point:
        """Of psi."""
        return self._estimate().gradient

    @property
    def se(self) -> Scalar:
        """Of psi, from the objective's own curvature."""
        return self._estimate().se

    @property
    def status(self) -> Code:
        return self._estimate().status

    def declared(self) -> tuple[Scalar, Scalar]:
        """The estimate of the interest and its standard error, on the user's scale."""
        interest = self.system.interest
        se = jnp.sqrt(quadratic(covariance_of(self.best), self.gradient))
        estimate, se = jax.jvp(interest.declared, (self.psi,), (se,))
        return estimate, jnp.where(self.psi == interest.lowest, jnp.nan, se)
