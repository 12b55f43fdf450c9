"""What a fit found for one data set, and the analyses that can be made of it."""

import abc
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from .._errors import InferenceError
from .._fitting.maximum import Fitted
from .._likelihood.expectation.resolution import resolve
from .._likelihood.expectation.tabulation import tabulate, with_table
from .._likelihood.likelihood import Likelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._likelihood.table import Table
from .._model.definition import Definition
from .._model.model import Model
from .._numerics.quadratic import Maximum
from .._priors.interest import InterestLike, Target, bind_interest
from .._priors.matching_equation import System
from .._priors.problem import Problem
from .._status import Status
from .analysis import Analysis
from .explicit import ExplicitAnalysis
from .fallback import least_doubtful
from .methods.base import Procedure
from .methods.names import MethodLike, Methods, as_method, labelled
from .regular import RegularAnalysis
from .statistics import Plan


@dataclass(kw_only=True, eq=False)
class Solution(abc.ABC):
    model: Model
    estimates: Float[np.ndarray, " d"]
    covariance: Float[np.ndarray, "d d"]
    log_likelihood: float
    nobs: int
    status: Status
    notes: tuple[str, ...] = ()
    penalised: bool = False

    @property
    def parameters(self) -> Parameters:
        return self.model.definition.parameters

    @property
    def remarks(self) -> tuple[str, ...]:
        """The notes that a summary shows."""
        return self.notes

    @property
    @abc.abstractmethod
    def compared(self) -> tuple[str, ...]:
        """The methods that plots show side by side."""

    @abc.abstractmethod
    def _analysis(self, interest: InterestLike, method: Procedure) -> Analysis: ...

    def analysis(self, interest: InterestLike, method: Procedure) -> Analysis:
        found = self._analysis(interest, method)
        found.tried |= {method.label}
        return found

    def ratio_at_infinity(self, held: Mapping[str, float], absent: Sequence[str]) -> float | None:
        """With no finite estimate: the likelihood ratio for `held`, in a model without `absent`."""
        return None

    @abc.abstractmethod
    def regular(self, feature: str) -> "Regular":
        """Raise unless there is a finite estimate, which `feature` needs."""

    def with_a_maximum(self, feature: str) -> "Regular":
        """As `regular`, but a nuisance parameter may have reached an open end of its range."""
        return self.regular(feature)

    def analyses(self, interest: InterestLike, methods: Methods) -> dict[str, Analysis]:
        """By label. A method that another stands in for takes that one's label."""
        chosen, found = labelled(methods, self.penalised, self.model.definition.default_method), {}
        for name, method in chosen.items():
            each = self.analysis(interest, method)
            label = each.label
            if label != method.label:
                name = label if label not in chosen or name != "auto" else f"auto ({label})"
            found[name] = each
        return found

    def method(self, method: MethodLike) -> Procedure:
        return as_method(method, self.penalised, self.model.definition.default_method)

    def is_coefficient(self, analysis: Analysis) -> bool:
        return analysis.target.name in self.parameters.names and not analysis.target.range.ends


@dataclass(kw_only=True, eq=False)
class Regular(Solution):
    """A finite, regular maximum."""

    definition: Definition
    """The model's, as it was when fitted."""
    likelihood: Likelihood
    y: np.ndarray
    rows: Rows
    best: Maximum

    @property
    def compared(self) -> tuple[str, ...]:
        return ("wald", "signed-root", *[self.definition.default_method] * (not self.penalised))

    def regular(self, feature: str) -> "Regular":
        return self

    @functools.cached_property
    def _resolution(self) -> int:
        return resolve(self.likelihood, self.rows, [self.best.local.point]).resolution

    @functools.cached_property
    def _table(self) -> Table | None:
        """Its own audit saves compiling another, and compiling nodes into the search."""
        if self.rows.censoring and self.rows.x is None:  # It would cost more than the search.
            return None
        return tabulate(self.likelihood, self.rows, self.best.local.point)

    def tail_doubts(self) -> tuple[str, ...]:
        """A censored likelihood that integrates the density is only as good as the nodes."""
        if self.definition.ready_made or self.likelihood.nodes_of_a_tail(self.rows) == 1:
            return ()
        try:
            _ = self._table or self._resolution  # Each passes an audit, and tests need one of them.
        except InferenceError as refusal:
            doubt = "The probabilities of censored responses, and so the estimates, may be wrong."
            return (f"{doubt} {refusal.detail} Give the model log_survival=.",)
        return ()

    def _analysis(self, interest: InterestLike, method: Procedure) -> Analysis:
        target = bind_interest(self.parameters, interest, self.likelihood.coordinates)
        options = method.options(Problem(self.parameters, self.likelihood, self.rows, target))
        if len(options) == 1:
            return self._by(target, options[0])
        made: list[RegularAnalysis] = []

        def doubt(index: int, needed: bool) -> int:
            if needed:
                made.append(self._by(target, options[index]))
            return made[index].doubt() if needed else 0

        chosen = int(least_doubtful(len(options), doubt, np))
        made[chosen].tried |= {each.label for each in made[:chosen]}
        return made[chosen]

    def _by(self, target: Target, method: Procedure) -> RegularAnalysis:
        likelihood, y, rows = method.data(self.likelihood, self.y, self.rows)
        own = not self.definition.ready_made
        bound = method.bind(Problem(self.parameters, likelihood, rows, target, own_density=own))
        plan, traits = Plan((bound,)), bound.traits
        if traits.draws:
            likelihood = likelihood.replace(sampler=self.definition.sampler(self.rows))
        if traits.follows_characteristics:
            likelihood = with_table(likelihood, self._table, backed=False)
        if plan.needs_nodes(likelihood, rows):
            likelihood = likelihood.replace(resolution=self._resolution)
        system = System(likelihood, rows, target.interest)
        plan.check(system)
        kind = RegularAnalysis if traits.uses_null_fit else ExplicitAnalysis
        return kind(Fitted(system, y, self.best), target, method.label, plan, own)  # pyright: ignore[reportArgumentType]
