"""DiCiccio and Martin's (1993) tail approximation, under a matching prior π.

With θ̂ the estimate and θ̃ the fit under the null, equation 14 of Zhang and Kolassa is

    T = ℓ_ψ(θ̃) |−ℓ_λλ(θ̃)|^½ π(θ̂) / (|−ℓ_θθ(θ̂)|^½ π(θ̃)).

Their equation 12 is Barndorff-Nielsen's (1980) format for pr(ψ ≥ ψ₀ | data), Φ{R + R⁻¹ log(T/R)},
and 13 is Lugannani and Rice's (1980).
"""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._arguments import one_of
from ..._fitting.maximum import Fitted
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._model.compatibility import Feature
from ..._numerics.derivatives import choose
from ..._numerics.ode import check_method, name_of
from ..._numerics.shapes import Code, Point, Scalar, Values
from ..._priors.default import PriorLike, as_prior
from ..._priors.matching_equation import System
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior, Traces
from ..._priors.second_order import SecondOrder, tilt
from ..._status import Status, is_failure
from .base import BoundMethod, Procedure, Traits
from .fits import Fits
from .reliability import too_large, too_vague
from .tails import lugannani_rice

if TYPE_CHECKING:
    import diffrax

Tail = Literal["bn", "lr"]


def log_ratio_without_prior(fits: Fits) -> Scalar:
    """log(T/R) by equation 14, with π(θ̂)/π(θ̃) left out. The multiplier is ℓ_ψ(θ̃)."""
    constrained, ratio = fits.null_fit, fits.null_fit.multipliers[0] / fits.r
    fits.flag(constrained.status)
    fits.flag(Status.NONPOSITIVE_RATIO, ~(ratio > 0))
    return jnp.log(ratio) + (constrained.log_bordered - fits.pair.fitted.best.inverse.log_det) / 2


def tail_statistic(tail: Tail, r: Array, log_ratio: Array) -> tuple[Array, Array | bool]:
    """The normal quantile of equation 12 ("bn") or 13 ("lr"), and whether it was clipped."""
    return (r + log_ratio / r, False) if tail == "bn" else lugannani_rice(r, log_ratio / r)


def with_solver(label: str, solver: Any) -> str:
    return label if solver is None else f"{label} by {name_of(solver)}"


def solver_as_written(solver: Any) -> dict[str, Any]:
    """Its name is in the label. Its settings, such as a root finder's, are not."""
    numbers = [leaf for leaf in jax.tree.leaves(solver) if isinstance(leaf, int | float)]
    return {} if solver is None else {"the solver": numbers}


class BoundMatching(BoundMethod):
    prior: BoundPrior
    tail: Tail = eqx.field(static=True)
    slot: int = eqx.field(static=True)
    """Priors with the same route and solver trace it once."""

    @property
    def traits(self) -> Traits:
        return Traits(
            has_poles=self.tail == "bn",  # Lugannani and Rice's is steep where it clips.
            follows_characteristics=self.prior.route.solves_an_ode,
        )

    def check(self, system: System) -> None:
        self.prior.route.check(system)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return self.prior.needs_nodes(likelihood, rows)

    def prepare(self, fitted: Fitted) -> tuple[Point | None, Code]:
        return tilt(fitted.system, self.prior, fitted.point)

    def traces(self, fits: Fits) -> Traces:
        if self.slot not in fits.shared:
            fitted, null = fits.pair.fitted, fits.null_fit.local
            # A failed fit has no use for a path, and from far out one can take every step allowed.
            stand_in = fitted.best.local._replace(extra=null.extra)
            unused = is_failure(fits.null_fit.status) | fits.on_boundary
            null = choose(unused, stand_in, null)
            solver = self.prior.solver(fitted.best.inverse, fits.pair.tolerance)
            fits.shared[self.slot] = self.prior.route.trace_fits(
                fitted.system, fitted.best, null, solver, fitted.psi
            )
        fits.flag(fits.shared[self.slot].status)
        return fits.shared[self.slot]

    def statistic(self, fits: Fits) -> Scalar:
        fitted = fits.pair.fitted
        slope, tilted = fits.prepared or self.prepare(fitted)
        flat = log_ratio_without_prior(fits)
        values = self.prior.log_density(fitted.system, self.traces(fits), fitted.point, slope)
        log_ratio = flat + (values[0] - values[1])
        z, clipped = tail_statistic(self.tail, fits.r, log_ratio)
        adjustment = log_ratio / fits.r
        fits.flag(Status.PRIOR_NOT_FINITE, ~jnp.isfinite(log_ratio))
        fits.flag(Status.CLIPPED, clipped)
        if self.prior.validation is None:  # A measured size outranks these rules of thumb.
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
        solver: Any of diffrax's solvers of ordinary equations, such as `diffrax.Dopri8()` or the
            implicit `diffrax.Kvaerno5()`. None is `Tsit5`. One with no error estimate of its own
            takes half steps for one. A prior with a closed form needs no solver.
    """

    prior: PriorLike = None
    tail: Tail = "bn"
    solver: "diffrax.AbstractSolver | None" = None

    feature: ClassVar[Feature] = Feature.MATCHING

    def __check_init__(self) -> None:
        one_of("tail", self.tail, ("bn", "lr"))
        check_method(self.solver)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.prior, self.tail))

    @property
    def label(self) -> str:
        suffix = "-lr" if self.tail == "lr" else ""
        if self.prior is None or isinstance(self.prior, SecondOrder):
            name = ("matching" if self.prior is None else "second-order") + suffix
        else:
            name = f"matching{suffix} ({type(self.prior).__name__})"
        return with_solver(name, self.solver)

    @property
    def description(self) -> str:
        at = getattr(self.prior, "at", None)
        return self.label + ("" if at is None else f" at {float(at)!r}")

    def as_written(self, p: Values) -> dict[str, Any]:
        return as_prior(self.prior).as_written(p) | solver_as_written(self.solver)

    def bind(self, problem: Problem) -> BoundMatching:
        prior = as_prior(self.prior).bind(problem).solved_by(self.solver)
        slot = problem.slot(BoundPrior(prior.route, method=self.solver))
        return BoundMatching(prior, self.tail, slot)
