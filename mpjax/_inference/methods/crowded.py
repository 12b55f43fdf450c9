"""The posterior for counts with many coefficients and a further parameter."""

from typing import ClassVar

from ..._fitting.maximum import Fitted
from ..._jaxpr.compiling import heavy, quick_jit
from ..._model.compatibility import Feature
from ..._priors.default import ExtraSpreadPrior
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior, Route
from ..posterior.curve import Curve
from ..posterior.marginal import Scheme, marginal
from .base import Procedure
from .posterior import BoundPosterior, Posterior, scheme_for
from .rstar import RStar

_FEWEST_ROWS_FOR_A_COEFFICIENT = 3


@quick_jit(heavy)
def _curve(fitted: Fitted, prior: BoundPrior, scheme: Scheme) -> Curve:
    likelihood = fitted.system.likelihood
    assert likelihood.simpler and likelihood.simpler.stand_in
    stand_in = likelihood.simpler.stand_in(likelihood, fitted.point, fitted.y, fitted.system.rows)
    return marginal(fitted.under(stand_in), prior, scheme)[0]


class BoundNonzero(BoundPosterior):
    def prepare(self, fitted: Fitted) -> Curve:
        return _curve(fitted, self.prior, self.scheme)


class NonzeroPosterior(Procedure):
    feature: ClassVar[Feature] = Feature.POSTERIOR

    @property
    def label(self) -> str:
        return "posterior (nonzero counts)"

    def bind(self, problem: Problem) -> BoundNonzero:
        return BoundNonzero(BoundPrior(Route()), scheme_for(problem))


def for_crowded_counts(problem: Problem) -> tuple[Procedure, ...]:
    """None for any other problem."""
    likelihood, rows, index = problem.likelihood, problem.rows, problem.target.index
    simpler = likelihood.simpler
    if simpler is None or rows.n >= _FEWEST_ROWS_FOR_A_COEFFICIENT * likelihood.coefficients:
        return ()
    if simpler.share:
        return Posterior(ExtraSpreadPrior()), RStar()
    is_a_coefficient = index is not None and index < likelihood.coefficients
    if simpler.stand_in and is_a_coefficient and rows.censoring is None:
        # Where it fails the nonzero counts say too little, and r* would hide that.
        return (NonzeroPosterior(),)
    return ()
