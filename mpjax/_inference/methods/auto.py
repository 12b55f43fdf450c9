"""The methods that "auto" tries for a model. `../fallback.py` picks one for each data set.

docs/methods.md has the rule, and the evidence for it.
"""

from typing import ClassVar

from ..._likelihood.domains import is_continuous
from ..._model.compatibility import Feature
from ..._model.dependent.extension import Extensible
from ..._priors.default import DispersionPrior
from ..._priors.dispersion import Jeffreys, SecondOrderPrecision
from ..._priors.problem import Problem
from . import extended
from .base import BoundMethod, Procedure
from .crowded import for_crowded_counts
from .posterior import Posterior, needs_dispersion_prior
from .reliability import is_crowded
from .rstar import RStar
from .signed_root import LastResort, SignedRoot

SHARE_POWER = 0.4
"""q, for a variance that cannot be continued below 0. experiments/sizes/few_groups.py tunes it."""


def _with_variances(problem: Problem) -> tuple[Procedure, ...]:
    general = Posterior(DispersionPrior(Jeffreys(SHARE_POWER), f"q = {SHARE_POWER:g}")).options(
        problem
    )
    if general != (SignedRoot(),):
        general += (LastResort(),)
    if not extended.applies(problem):
        return general
    if not problem.likelihood.coefficients:  # A user's covariance may not suit the extension.
        return extended.ExtendedPosterior(), *general
    always_works = isinstance(problem.likelihood, Extensible)
    return extended.ExtendedPosterior(), *(() if always_works else (LastResort(),))


def _without_variances(problem: Problem) -> tuple[Procedure, ...]:
    likelihood, rows = problem.likelihood, problem.rows
    regression = likelihood.coefficients > 0 and len(likelihood.shared_coordinates) <= 1
    plain_regression = regression and rows.censoring is None and is_continuous(likelihood.support)
    if methods := for_crowded_counts(problem):
        return methods
    if not (plain_regression or is_crowded(likelihood, rows)):
        return (RStar(),) if needs_dispersion_prior(likelihood) else (RStar(), Posterior())
    if likelihood.structure == "translation":
        if problem.target.is_coordinate:
            return (Posterior(),)
    elif regression and likelihood.coordinates.bounded.any() and likelihood.has_formula(rows):
        return Posterior(DispersionPrior(SecondOrderPrecision(), "Laplace"), draws=0), RStar()
    return Posterior(), RStar()


class Auto(Procedure):
    feature: ClassVar[Feature] = Feature.AUTO

    @property
    def label(self) -> str:
        return "auto"

    def options(self, problem: Problem) -> tuple[Procedure, ...]:
        if problem.likelihood.penalised:
            return (SignedRoot(),)
        if problem.likelihood.coordinates.has_boundary:
            return _with_variances(problem)
        return *_without_variances(problem), LastResort()

    def bind(self, problem: Problem) -> BoundMethod:
        return self.options(problem)[0].bind(problem)
