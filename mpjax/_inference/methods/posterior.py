"""The matching posterior, integrated in place of the tail formula."""

from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx

from ..._arguments import whole_number
from ..._errors import MpjaxError
from ..._fitting.maximum import Fitted
from ..._jaxpr.compiling import heavy, quick_jit
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._likelihood.simpler import StandIn
from ..._model.compatibility import Feature
from ..._numerics.ode import check_method
from ..._numerics.shapes import Values
from ..._priors.default import DefaultPrior, DispersionPrior, PriorLike, as_prior
from ..._priors.matching_equation import System
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior
from ..posterior.curve import Curve
from ..posterior.marginal import Scheme, make_scheme, marginal
from .base import Procedure, Traits
from .diciccio_martin import solver_as_written, with_solver
from .integrated import Integrated
from .signed_root import SignedRoot

if TYPE_CHECKING:
    import diffrax

_EACH_SIDE, _EACH_SIDE_IN_A_STUDY = 17, 11
"""Nodes. A study counts no p-value below 1e-8, and so needs no far ones."""
_DRAWS, _MOST_DRAWS = 64, 2**16


def needs_dispersion_prior(likelihood: Likelihood) -> bool:
    return likelihood.levels_off and bool(likelihood.coordinates.bounded.any())


def scheme_for(problem: Problem, draws: int = _DRAWS, seed: int = 0) -> Scheme:
    held = problem.target.index if problem.target.is_coordinate else None
    each_side = _EACH_SIDE_IN_A_STUDY if problem.in_study else _EACH_SIDE
    return make_scheme(problem.likelihood.coordinates, held, draws, seed, each_side)


@quick_jit(heavy, "stand_in")
def _curve(fitted: Fitted, prior: BoundPrior, scheme: Scheme, stand_in: StandIn | None) -> Curve:
    if stand_in is not None:
        system = fitted.system
        fitted = fitted.under(stand_in(system.likelihood, fitted.point, fitted.y, system.rows))
    return marginal(fitted, prior, scheme)[0]


class BoundPosterior(Integrated):
    prior: BoundPrior
    scheme: Scheme
    stand_in: StandIn | None = eqx.field(static=True, default=None)

    @property
    def traits(self) -> Traits:
        return Traits(
            uses_null_fit=False,
            follows_characteristics=self.prior.route.solves_an_ode,
            breadth=self.scheme.half.size,
        )

    def check(self, system: System) -> None:
        self.prior.route.check(system)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return self.prior.needs_nodes(likelihood, rows)

    def prepare(self, fitted: Fitted) -> Curve:
        return _curve(fitted, self.prior, self.scheme, self.stand_in)


class Posterior(Procedure):
    """The marginal posterior under a matching prior, by numerical integration.

    It stays accurate with many parameters for few rows, and is exact where a matching prior is,
    as in normal regression. Each result has a `numerical_error`. A nonnegative parameter's own
    test and interval are the signed root's, since a posterior has no mass at 0.

    Attributes:
        prior: As for `DiCiccioMartin`. None is the default prior, but with Jeffreys' prior for
            the dispersions where a ready-made family's likelihood levels off.
        draws: At how many points the other parameters are integrated, for each value of the
            interest. Three or more coefficients among them get several times as many. 0 is
            Laplace's approximation alone.
        seed: Fixes the draws.
        solver: As for `DiCiccioMartin`.

    Example:
        ```python
        fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
        fit.interval("LI", method=mp.Posterior(draws=256))
        ```
    """

    prior: PriorLike = None
    draws: int = _DRAWS
    seed: int = 0
    solver: "diffrax.AbstractSolver | None" = None

    feature: ClassVar[Feature] = Feature.POSTERIOR

    def __check_init__(self) -> None:
        as_prior(self.prior)
        check_method(self.solver)
        whole_number("seed", self.seed, least=0)
        if whole_number("draws", self.draws, least=0) > _MOST_DRAWS:
            raise MpjaxError(f"draws must be at most {_MOST_DRAWS:,}, not {self.draws:,}.")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.prior, self.draws, self.seed))

    @property
    def label(self) -> str:
        prior = self.prior
        kind = prior.kind if isinstance(prior, DefaultPrior) else type(prior).__name__
        return with_solver("posterior" + ("" if self.prior is None else f" ({kind})"), self.solver)

    @property
    def description(self) -> str:
        at = getattr(self.prior, "at", None)
        surface = "" if at is None else f" at {float(at)!r}"
        return f"{self.label}{surface}, {self.draws} draws, seed {self.seed}"

    def as_written(self, p: Values) -> dict[str, Any]:
        """Under names of its own: even the replicates that `tune` keeps depend on its prior."""
        parts = (as_prior(self.prior).as_written(p) | solver_as_written(self.solver)).items()
        return {name.replace("the ", "the posterior's ", 1): part for name, part in parts}

    def options(self, problem: Problem) -> tuple[Procedure, ...]:
        return (SignedRoot() if problem.target.range.is_closed else self,)

    def bind(self, problem: Problem) -> BoundPosterior:
        prior = self.prior
        if prior is None and needs_dispersion_prior(problem.likelihood):
            prior = DispersionPrior()
        bound = as_prior(prior).bind(problem).solved_by(self.solver)
        return BoundPosterior(bound, scheme_for(problem, int(self.draws), int(self.seed)))
