"""Choose the method. docs/methods.md has the rule, and the evidence for it."""

import dataclasses
import math

from ..._likelihood.domains import Range, axes_of, shape_of
from ..._likelihood.expectation.expectations import has_formula
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._numerics.shapes import Scalar
from ..._priors.default import DispersionPrior, PrecisionPrior
from ..._priors.interest import Coordinate
from ..._priors.matching_equation import System
from ..._priors.problem import Problem
from . import extended
from .base import Procedure
from .fits import Fits
from .posterior import Posterior, needs_dispersion_prior
from .rstar import RStar
from .signed_root import SignedRoot

SHARE_POWER = 0.4
"""q, for a variance that cannot be continued below 0. experiments/sizes/few_groups.py tunes it."""


class Either(Procedure):
    """The first method, unless in a data set only the second can be trusted."""

    first: Procedure
    second: Procedure

    def check(self, system: System) -> None:
        self.first.check(system)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return any(one.needs_nodes(likelihood, rows) for one in (self.first, self.second))

    @property
    def follows_characteristics(self) -> bool:
        return self.first.follows_characteristics

    @property
    def breadth(self) -> int:
        return self.first.breadth

    def statistic(self, fits: Fits) -> Scalar:
        raise NotImplementedError("`statistics` evaluates each of the two.")


def _with_variances(problem: Problem) -> tuple[Procedure, ...]:
    general = Posterior(DispersionPrior(SHARE_POWER)).options(problem)
    if not extended.applies(problem):
        return general
    # Only a user's covariance can turn out not to suit the extension.
    ours = problem.likelihood.coefficients > 0
    return (extended.ExtendedPosterior(), *(() if ours else general))


class Auto(Procedure):
    @property
    def label(self) -> str:
        return "auto"

    def options(self, problem: Problem) -> tuple[Procedure, ...]:
        likelihood, rows = problem.likelihood, problem.rows
        if likelihood.penalised:
            return (SignedRoot(),)
        if likelihood.coordinates.nonnegative.any():
            return _with_variances(problem)
        continuous = all(isinstance(axis, Range) for axis in axes_of(likelihood.support))
        regression = likelihood.coefficients > 0 and len(likelihood.shared_coordinates) <= 1
        crowded = 2 * len(likelihood.coordinates) > rows.n * math.prod(shape_of(likelihood.support))
        if not continuous or not (crowded or (regression and rows.censoring is None)):
            return (RStar(),) if needs_dispersion_prior(likelihood) else (RStar(), Posterior())
        if likelihood.structure == "translation":
            if isinstance(problem.target.interest, Coordinate):
                return (Posterior(),)
        elif regression and likelihood.coordinates.bounded.any() and has_formula(likelihood, rows):
            return Posterior(PrecisionPrior(), draws=0), RStar()
        return Posterior(), RStar()

    def bind(self, problem: Problem) -> Procedure:
        first, *others = self.options(problem)
        if not others:
            return first.bind(problem)
        # It is for the rare, hard data sets, where a study's economies would show.
        second = others[0].bind(dataclasses.replace(problem, in_study=False))
        return Either(first.bind(problem), second)

    def statistic(self, fits: Fits) -> Scalar:
        raise NotImplementedError("It is always bound first.")
