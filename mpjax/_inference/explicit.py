"""The analysis by a method whose limits need no search. Its costly part is done once."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Array

from .._errors import InferenceError
from .._fitting.maximum import Fitted
from .._jaxpr.compiling import on_host, quick_jit
from .._status import Status, advice_to_try
from .analysis import Ending
from .fallback import doubt_of
from .methods.base import ExplicitLimit, Remarks, Statistic
from .methods.signed_root import SignedRoot
from .regular import RegularAnalysis
from .results import TestResult
from .statistics import Plan, Prepared, prepare, statistics

_NOT_INTEGRATED = (
    "The posterior could not be followed far enough: a fit failed, or the likelihood has several "
    "maxima, between the estimate and a tail. Look at plot_profile()."
)


@quick_jit(lambda *_: 1)
def _answer(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Array, quantile: Array
) -> tuple[Statistic, ExplicitLimit, Any]:
    """Tests and limits compile together."""
    limit = plan.methods[0].limit(fitted, prepared.parts[0], quantile)
    return statistics(fitted, plan, prepared, psi)[0], limit, fitted.declared()


class ExplicitAnalysis(RegularAnalysis):
    @functools.cached_property
    def _prepared(self) -> Prepared:
        prepared = prepare(self._fitted, self._plan)
        law = prepared.parts[0]
        if law is not None and self._drops_table(self._fitted, int(law.status)):
            return prepare(self._fitted, self._plan)
        return prepared

    def _at(self, psi: float, quantile: float) -> tuple[Statistic, ExplicitLimit]:
        prepared, values = self._prepared, map(np.float64, (psi, quantile))
        found, limit, declared = on_host(_answer(self._fitted, self._plan, prepared, *values))
        self.estimate, self.se = map(float, declared)
        return found, limit

    def remarks(self, statistic: Statistic) -> Remarks:
        return self._plan.methods[0].remarks(statistic, self._prepared.parts[0])

    def doubt(self) -> int:
        traits, law = self._plan.methods[0].traits, on_host(self._prepared.parts[0])
        return int(doubt_of(traits, law, lambda: self._at(math.nan, math.nan)[0], np))

    def statistic(self, null: float) -> Statistic:
        return self._at(self.target.psi("null", null), math.nan)[0]

    def with_signed_root(self, result: TestResult) -> TestResult:
        if not self._plan.methods[0].traits.shows_signed_root:
            return result
        psi = self.target.psi("null", result.null)
        found = self._once(self._fitted, Plan((SignedRoot(),)), psi, False)
        return dataclasses.replace(result, r=float(found.own.statistic.z))

    def root(self, quantile: float) -> Ending:
        statistic, found = self._at(0.0, quantile)
        if (status := Status(int(found.status))).failed:
            raise self.failure(status, f"Cannot find a limit for {self.target.name}.")
        return Ending(float(found.value), status, self.remarks(statistic).notes, float(found.error))

    def failure(self, status: Status, detail: str) -> InferenceError:
        if status == Status.NOT_CONVERGED:
            other = advice_to_try(("rstar",), self.tried)
            return InferenceError(status, detail, _NOT_INTEGRATED + other)
        if status == Status.SINGULAR_INFORMATION and math.isnan(self.se):
            other = advice_to_try(("auto",), self.tried)
            return InferenceError(status, detail, "Its estimate is at an end." + other)
        return super().failure(status, detail)

    def has_gap(self, low: float, high: float, quantile: float) -> bool:
        return False
