"""The analysis of a fit with a finite, regular maximum, by the compiled search."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InferenceError
from .._model.expectations import values_per_data_set
from .._model.information import redrawn
from .._model.likelihood import Likelihood
from .._model.resolution import MOVING_SUPPORT, finer, has_moving_support
from .._numerics.compiling import quick_jit
from .._prior.field import System
from .._prior.interest import Target
from .._status import Status
from .analysis import Analysis, End
from .limits import Limit, first_guess, search
from .maxima import Fitted
from .methods import Method, Plan, Recipe, Wald
from .scan import first_crossing
from .statistics import Statistic, prepare
from .tails import p_value

_SIGNED_ROOT = Plan((Recipe("root"),), ())
_NULL_FIT_AT_AN_EDGE = (
    "With the interest held at that value, another parameter runs to the end of its range, so the "
    "tail formula has no value. Use SignedRoot(), or declare a wider range if the model has one."
)


def _work(fitted: Fitted, plan: Plan, *_: Any) -> int:
    likelihood, rows = fitted.system.likelihood, fitted.system.rows
    values = rows.n * len(fitted.point)
    if plan.needs_nodes(likelihood, rows):
        values = values_per_data_set(likelihood, rows)
    return values * max(1, plan.recipes[0].replications)


@quick_jit(_work)
def _run(fitted: Fitted, plan: Plan, value: Array, is_limit: Array) -> tuple[Limit, Any]:
    """The limit for the quantile `value`, or the statistic at the level `value`."""
    start = jnp.where(is_limit, first_guess(fitted, value), value)
    found = search(fitted, plan, prepare(fitted, plan), value, start, once=~is_limit)
    return found, fitted.declared()


class RegularAnalysis(Analysis):
    def __init__(self, fitted: Fitted, target: Target, method: Method, plan: Plan) -> None:
        super().__init__(target, method)
        self._fitted, self._plan = fitted, plan

    def _with(self, likelihood: Likelihood) -> Fitted:
        old = self._fitted
        return Fitted(System(likelihood, old.system.rows, old.system.interest), old.y, old.best)

    def _compute(self, value: float, is_limit: bool, plan: Plan | None = None) -> Limit:
        """Inaccurate expectations are tried again with more nodes."""
        fitted = self._fitted
        while True:
            results = _run(fitted, plan or self._plan, np.float64(value), np.bool_(is_limit))
            found, declared = jax.device_get(results)
            self.estimate, self.se = map(float, declared)
            status = found.status if is_limit else found.statistic.status
            inaccurate = status == Status.INACCURATE_EXPECTATION
            if not inaccurate or (likelihood := finer(fitted.system.likelihood)) is None:
                return found
            fitted = self._with(likelihood)

    def others(self) -> list[Analysis]:
        likelihood, rows = self._fitted.system.likelihood, self._fitted.system.rows
        if not likelihood.draws or not self._plan.needs_nodes(likelihood, rows):
            return []
        fits = [self._with(other) for other in redrawn(likelihood)]
        return [RegularAnalysis(fitted, self.target, self.method, self._plan) for fitted in fits]

    def statistic(self, null: float) -> Statistic:
        return self._compute(self.target.level("null", null), False).statistic

    def root(self, quantile: float) -> End:
        if isinstance(self.method, Wald):
            status = Status(int(self._compute(0.0, False).statistic.status))
            if status.failed:
                raise InferenceError(status, f"Cannot find a limit for {self.target.name}.")
            return self.estimate - quantile * self.se, status, ()
        found = self._compute(quantile, True)
        status = Status(int(found.status))
        doubtful = status.failed or status == Status.UNBOUNDED
        if doubtful and (level := self._scan(quantile)) is not None:
            found = self._compute(level, False)._replace(level=level)
            status = Status(int(found.statistic.status))
        if not status.failed:
            notes = () if status == Status.UNBOUNDED else self.notes(found.statistic)
            return self.target.value(found.level), status, notes
        plain = self._compute(quantile, True, _SIGNED_ROOT)
        if plain.status == Status.UNBOUNDED and self._scan(quantile, _SIGNED_ROOT) is None:
            note = f"Far out the method failed ({status}), and the signed root has no limit there."
            return self.target.value(plain.level), Status.UNBOUNDED, (note,)
        side = "lower" if quantile > 0 else "upper"
        raise self.failure(status, f"Cannot find the {side} limit for {self.target.name}.")

    def failure(self, status: Status, detail: str) -> InferenceError:
        if status == Status.NO_FINITE_MLE:
            return InferenceError(status, detail, _NULL_FIT_AT_AN_EDGE)
        system = self._fitted.system
        if has_moving_support(system.likelihood, system.rows, self._fitted.point):
            return InferenceError(status, detail, MOVING_SUPPORT)
        return InferenceError(status, detail)

    def _z(self, level: float, plan: Plan | None) -> float:
        return float(self._compute(level, False, plan).statistic.z)

    def _scan(self, quantile: float, plan: Plan | None = None) -> float | None:
        """The level of a limit that the quick search missed. Only real interests have poles."""
        if (
            self.target.range.ends
            or not self.se > 0
            or (plan or self._plan).recipes[0].replications
        ):
            return None
        step = -math.copysign(self.se, quantile)

        def excess(distance: float) -> float:
            z = self._z(self.estimate + step * distance, plan)
            return (z - quantile) * math.copysign(1, quantile)

        distance = first_crossing(excess, 2.0 ** np.arange(-24, 12))
        return distance and self.estimate + step * distance

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        if self.target.range.ends or math.isinf(low) == math.isinf(high):
            return False
        side, end = (1, high) if math.isinf(low) else (-1, low)
        distances = (self.se + abs(end - self.estimate)) * 2.0 ** np.arange(-12, 11)
        nulls = [end, *(end + side * distances)]
        p = np.array([p_value(self._z(null, _SIGNED_ROOT), "two-sided") for null in nulls])
        # The method had no limit at this very point at infinity, whatever R's own verdict on it.
        return bool(np.any((p > (1 - level) / 10) & (p > 1.5 * np.fmin.accumulate(p))))
