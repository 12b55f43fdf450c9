"""DiCiccio and Martin's statistic, under a matching prior."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._arguments import one_of
from .._fitting.maximum import Fitted
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.shapes import Code, Point, Scalar, Values
from .._priors.default import PriorLike, as_prior
from .._priors.field import System
from .._priors.problem import Problem
from .._priors.routes import BoundPrior, Traces, log_prior
from .._priors.second_order import SecondOrder, tilt
from .._status import Status
from .base import Procedure
from .fits import Fits
from .reliability import too_large, too_vague
from .tails import lugannani_rice

Tail = Literal["bn", "lr"]


def log_ratio_without_prior(fits: Fits) -> Scalar:
    """log(T/r) under a prior that is flat in unconstrained coordinates."""
    constrained, ratio = fits.null_fit, fits.null_fit.multiplier / fits.r
    fits.flag(constrained.status)
    fits.flag(Status.NONPOSITIVE_RATIO, ~(ratio > 0))
    return jnp.log(ratio) + (constrained.log_bordered - fits.pair.fitted.best.inverse.log_det) / 2


def tail_statistic(tail: Tail, r: Array, log_ratio: Array) -> tuple[Array, Array | bool]:
    """The statistic from r and log(T/r), and whether it was clipped."""
    return (r + log_ratio / r, False) if tail == "bn" else lugannani_rice(r, log_ratio / r)


class BoundMatching(Procedure):
    prior: BoundPrior
    tail: Tail = eqx.field(static=True)
    slot: int = eqx.field(static=True)
    """Priors with the same route trace it once."""

    def check(self, system: System) -> None:
        self.prior.route.check(system)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return self.prior.needs_nodes(likelihood, rows)

    @property
    def follows_characteristics(self) -> bool:
        return self.prior.route.solves_an_ode

    @property
    def has_poles(self) -> bool:
        return self.tail == "bn"  # Lugannani and Rice's is steep where it clips.

    @property
    def surface(self) -> Scalar | None:
        return self.prior.route.surface

    def prepare(self, fitted: Fitted) -> tuple[Point | None, Code]:
        return tilt(fitted.system, self.prior, fitted.point)

    def traces(self, fits: Fits) -> Traces:
        if self.slot not in fits.shared:
            fitted, null, route = fits.pair.fitted, fits.null_fit.local, self.prior.route
            fits.shared[self.slot] = route.trace_fits(
                fitted.system, fitted.best, null, fits.pair.tolerance, fitted.psi
            )
        fits.flag(fits.shared[self.slot].status)
        return fits.shared[self.slot]

    def statistic(self, fits: Fits) -> Scalar:
        fitted = fits.pair.fitted
        slope, tilted = fits.prepared or self.prepare(fitted)
        flat, coordinates = log_ratio_without_prior(fits), fitted.system.likelihood.coordinates
        values = log_prior(
            coordinates, self.prior.initial_values, self.traces(fits), fitted.point, slope
        )
        log_ratio = flat + (values[0] - values[1])
        z, clipped = tail_statistic(self.tail, fits.r, log_ratio)
        adjustment = log_ratio / fits.r
        fits.flag(Status.PRIOR_NOT_FINITE, ~jnp.isfinite(log_ratio))
        fits.flag(Status.CLIPPED, clipped)
        fits.flag(Status.UNRELIABLE, too_large(fitted, fits.r, adjustment) | too_vague(fitted))
        fits.flag(tilted)
        fits.report(adjustment)
        return fits.unless_on_boundary(z)


class DiCiccioMartin(Procedure):
    """DiCiccio and Martin's (1993) tail approximation, under a matching prior. The default.

    Attributes:
        prior: `InitialCondition`, `InitialCurve`, `ForwardShortcut`, `ClosedForm`,
            `SecondOrder` or another `AbstractPrior`. None is the matching prior that is flat, in
            unconstrained coordinates, where the interest equals its estimate.
        tail: "bn" for Barndorff-Nielsen's format, or "lr" for Lugannani and Rice's.
    """

    prior: PriorLike = None
    tail: Tail = "bn"

    suits_a_penalty: ClassVar[bool] = False

    def __check_init__(self) -> None:
        one_of("tail", self.tail, ("bn", "lr"))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, DiCiccioMartin)
            and type(other) is type(self)
            and (self.prior, self.tail) == (other.prior, other.tail)
        )

    def __hash__(self) -> int:
        return hash((self.prior, self.tail))

    @property
    def label(self) -> str:
        suffix = "-lr" if self.tail == "lr" else ""
        if self.prior is None or isinstance(self.prior, SecondOrder):
            return ("matching" if self.prior is None else "second-order") + suffix
        return f"matching{suffix} ({type(self.prior).__name__})"

    @property
    def description(self) -> str:
        at = getattr(self.prior, "at", None)
        return self.label + ("" if at is None else f" at {float(at)!r}")

    def as_written(self, p: Values) -> dict[str, Any]:
        return as_prior(self.prior).as_written(p)

    def bind(self, problem: Problem) -> BoundMatching:
        prior = as_prior(self.prior).bind(problem)
        return BoundMatching(prior, self.tail, problem.slot(prior.route))

    def statistic(self, fits: Fits) -> Scalar:
        assert fits.problem is not None
        return self.bind(fits.problem).statistic(fits)
