"""The posterior for counts with many coefficients and a further parameter."""

from typing import ClassVar

from ..._fitting.maximum import Fitted
from ..._jaxpr.compiling import heavy, quick_jit
from ..._model.compatibility import Feature
from ..._priors.dispersion import ExtraSpread
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior, Route
from ..posterior.curve import Curve
from ..posterior.marginal import Scheme, marginal
from .base import Procedure
from .posterior import BoundPosterior, scheme_for
from .rstar import RStar

_ROWS_WITH_A_DISPERSION, _ROWS_WITH_EXTRA_ZEROS = 3, 4
"""For each coefficient, the fewest with which r* is trusted."""


@quick_jit(heavy)
def _curve(fitted: Fitted, prior: BoundPrior, scheme: Scheme) -> Curve:
    likelihood = fitted.system.likelihood
    assert likelihood.simpler and likelihood.simpler.stand_in
    stand_in = likelihood.simpler.stand_in(likelihood, fitted.point, fitted.y, fitted.system.rows)
    return marginal(fitted.under(stand_in), prior, scheme)[0]


class BoundCrowded(BoundPosterior):
    def prepare(self, fitted: Fitted) -> Curve:
        return _curve(fitted, self.prior, self.scheme)


class CrowdedPosterior(Procedure):
    has_dispersion: bool

    feature: ClassVar[Feature] = Feature.POSTERIOR

    @property
    def label(self) -> str:
        return f"posterior ({'extra spread' if self.has_dispersion else 'nonzero counts'})"

    def bind(self, problem: Problem) -> BoundCrowded:
        route = ExtraSpread() if self.has_dispersion else Route()
        return BoundCrowded(BoundPrior(route), scheme_for(problem))


def for_crowded_counts(problem: Problem) -> tuple[Procedure, ...]:
    """Empty for any other problem."""
    likelihood, index = problem.likelihood, problem.target.index
    if not (likelihood.coefficients and likelihood.simpler and likelihood.simpler.stand_in):
        return ()
    rows = problem.rows.n / likelihood.coefficients
    if likelihood.simpler.share:
        applies = rows < _ROWS_WITH_A_DISPERSION
        return (CrowdedPosterior(has_dispersion=True), RStar()) if applies else ()
    is_a_coefficient = index is not None and index < likelihood.coefficients
    applies = is_a_coefficient and rows < _ROWS_WITH_EXTRA_ZEROS
    # Where this fails the nonzero counts say too little, and r* would hide that.
    return (CrowdedPosterior(has_dispersion=False),) if applies else ()
