"""The analysis by a method whose limits need no search. Its costly part is done once."""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Array

from .._errors import InferenceError
from .._fitting.maximum import Fitted
from .._jaxpr.compiling import on_host, quick_jit
from .._likelihood.expectation.resolution import resolve
from .._status import Status, is_failure
from .analysis import Ending
from .limits import SIGNED_ROOT
from .methods.base import Explicit, Statistic
from .regular import RegularAnalysis
from .statistics import Plan, Prepared, prepare, statistics

_OF_A_TABLE = (Status.INACCURATE_EXPECTATION, Status.LEFT_PARAMETER_SPACE, Status.STEP_LIMIT)
"""The failures that may come from leaving its box."""
_NOT_INTEGRATED = (
    "The posterior could not be followed far enough: a fit failed, or the likelihood has several "
    "maxima, between the estimate and a tail. Look at plot_profile(), and use RStar()."
)


@quick_jit(lambda *_: 1)
def _answer(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Array, quantile: Array
) -> tuple[Statistic, Explicit, Any]:
    """Tests and limits compile together."""
    limit = plan.methods[0].limit(fitted, prepared.parts[0], quantile)
    return statistics(fitted, plan, prepared, psi)[0], limit, fitted.declared()


class ExplicitAnalysis(RegularAnalysis):
    @functools.cached_property
    def _prepared(self) -> Prepared:
        prepared, system = prepare(self._fitted, self._plan), self._fitted.system
        if system.likelihood.table is None or int(prepared.parts[0].status) not in _OF_A_TABLE:
            return prepared
        self._fitted = self._with(
            resolve(system.without_table().likelihood, system.rows, [self._fitted.point])
        )
        return prepare(self._fitted, self._plan)

    def _at(self, psi: float, quantile: float) -> tuple[Statistic, Explicit]:
        prepared, values = self._prepared, map(np.float64, (psi, quantile))
        found, limit, declared = on_host(_answer(self._fitted, self._plan, prepared, *values))
        self.estimate, self.se = map(float, declared)
        return found, limit

    @property
    def remarks(self) -> tuple[str, ...]:
        return self._plan.methods[0].remarks(self._prepared.parts[0])

    def is_in_doubt(self) -> bool:
        return bool(is_failure(int(self._prepared.parts[0].status)))

    def statistic(self, null: float) -> Statistic:
        return self._at(self.target.psi("null", null), math.nan)[0]

    def numerical_error(self, statistic: Statistic) -> float:
        return self._plan.methods[0].numerical_error(statistic)

    def signed_root(self, null: float) -> float:
        found = self._once(self._fitted, SIGNED_ROOT, self.target.psi("null", null), False)
        return float(found.statistic.z)

    def expect_roots(self, quantile: float) -> None:
        """There is no search to run ahead."""

    def root(self, quantile: float) -> Ending:
        found = self._at(0.0, quantile)[1]
        if (status := Status(int(found.status))).failed:
            raise self.failure(status, f"Cannot find a limit for {self.target.name}.")
        self.limit_errors[float(found.value)] = float(found.error)
        return float(found.value), status, self.remarks

    def failure(self, status: Status, detail: str) -> InferenceError:
        if status == Status.NOT_CONVERGED:
            return InferenceError(status, detail, _NOT_INTEGRATED)
        if status == Status.SINGULAR_INFORMATION and math.isnan(self.se):
            return InferenceError(status, detail, "Its estimate is at an end. Use method='auto'.")
        return super().failure(status, detail)

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        return False
