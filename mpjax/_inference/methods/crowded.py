"""The posterior for counts with many coefficients and a further parameter."""

from typing import ClassVar

from ..._model.compatibility import Feature
from ..._priors.dispersion import ExtraSpread
from ..._priors.problem import Problem
from ..._priors.routes import BoundPrior, Route
from .base import Procedure
from .posterior import BoundPosterior, scheme_for
from .rstar import RStar

_ROWS_WITH_A_DISPERSION, _ROWS_WITH_EXTRA_ZEROS = 3, 4
"""For each coefficient, the fewest with which r* is trusted."""


class CrowdedPosterior(Procedure):
    has_dispersion: bool

    feature: ClassVar[Feature] = Feature.POSTERIOR

    @property
    def label(self) -> str:
        return f"posterior ({'extra spread' if self.has_dispersion else 'nonzero counts'})"

    def bind(self, problem: Problem) -> BoundPosterior:
        simpler = problem.likelihood.simpler
        prior = BoundPrior(Route(), dispersion=ExtraSpread() if self.has_dispersion else None)
        return BoundPosterior(prior, scheme_for(problem), simpler and simpler.stand_in)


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
