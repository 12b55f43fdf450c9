"""One data set, interest and method: run the compiled code, and turn its statuses into words."""

import math
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array

from .._arguments import Alternative
from .._errors import InferenceError
from .._model.expectations import values_per_data_set
from .._model.information import redrawn
from .._model.likelihood import Likelihood
from .._model.resolution import finer
from .._numerics.compiling import quick_jit
from .._prior.field import System
from .._prior.interest import Function, Target
from .._status import Status
from .limits import Limit, first_guess, search
from .maxima import Fitted
from .methods import Bootstrap, Method, Plan, Recipe, RStar, Wald, check_resolvable, label
from .results import Interval, Significance, TestResult
from .statistics import Statistic, prepare
from .tails import p_value

_LARGE_ADJUSTMENT = 0.5
_SIGNED_ROOT = Plan((Recipe("root"),), ())


def _work(fitted: Fitted, plan: Plan, *_: Any) -> int:
    likelihood, rows = fitted.system.likelihood, fitted.system.rows
    values = rows.n * len(fitted.point)
    if plan.needs_nodes(likelihood, rows):
        values = values_per_data_set(likelihood, rows)
    return values * max(1, plan.recipes[0].replications)


@quick_jit(_work)
def _run(fitted: Fitted, plan: Plan, value: Array, is_limit: Array) -> tuple[Limit, Any]:
    """The limit for the quantile `value`, or the statistic at the level `value`."""
    start = jax.numpy.where(is_limit, first_guess(fitted, value), value)
    found = search(fitted, plan, prepare(fitted, plan), value, start, once=~is_limit)
    return found, fitted.declared()


class Analysis:
    def __init__(self, fitted: Fitted, target: Target, method: Method, plan: Plan) -> None:
        self._fitted, self._target, self._method, self._plan = fitted, target, method, plan
        self._estimate = self._se = math.nan

    def _with(self, likelihood: Likelihood) -> Fitted:
        old = self._fitted
        return Fitted(System(likelihood, old.system.rows, old.system.interest), old.y, old.best)

    def _compute(self, value: float, is_limit: bool, plan: Plan | None = None) -> Limit:
        """Inaccurate expectations are tried again with more nodes."""
        fitted = self._fitted
        while True:
            results = _run(fitted, plan or self._plan, np.float64(value), np.bool_(is_limit))
            found, declared = jax.device_get(results)
            self._estimate, self._se = map(float, declared)
            status = found.status if is_limit else found.statistic.status
            inaccurate = status == Status.INACCURATE_EXPECTATION
            if not inaccurate or (likelihood := finer(fitted.system.likelihood)) is None:
                return found
            fitted = self._with(likelihood)

    def _others(self) -> list["Analysis"]:
        """The same analysis under other draws, if expectations are by Monte Carlo."""
        system = self._fitted.system
        if not system.likelihood.draws or not self._plan.needs_nodes(
            system.likelihood, system.rows
        ):
            return []
        fits = [self._with(other) for other in redrawn(system.likelihood)]
        return [Analysis(fitted, self._target, self._method, self._plan) for fitted in fits]

    def _statistic(self, null: float) -> Statistic:
        return self._compute(self._target.level("null", null), False).statistic

    def test(self, null: float, alternative: Alternative) -> TestResult:
        statistic = self._statistic(null)
        status, name = Status(int(statistic.status)), self._target.name
        if status.failed:
            raise InferenceError(status, f"Cannot test {name} = {null:g}.")
        z, r, adjustment, detail = map(float, statistic[:4])
        has_t = self._plan.recipes[0].kind in ("bn", "lr", "rstar")
        nuisance = detail if isinstance(self._method, RStar) else math.nan
        others = [float(other._statistic(null).z) for other in self._others()]
        return TestResult(
            name=name,
            estimate=self._estimate,
            se=self._se,
            null=float(null),
            alternative=alternative,
            method=label(self._method),
            pvalue=p_value(z, alternative),
            statistic=z,
            r=r,
            t=r * math.exp(min(r * adjustment, 709.0)) if has_t else math.nan,
            status=status,
            nuisance_adjustment=nuisance,
            information_adjustment=adjustment - nuisance,
            expectation_error=float(np.std(others, ddof=1)) if others else 0.0,
            notes=self._notes(statistic),
        )

    def _notes(self, statistic: Statistic) -> tuple[str, ...]:
        notes, method = [], self._method
        z, _, adjustment, detail = map(float, statistic[:4])
        if isinstance(method, RStar):
            for part, size in (("nuisance", detail), ("information", adjustment - detail)):
                if abs(size) > _LARGE_ADJUSTMENT:
                    notes.append(
                        f"The {part} adjustment is large ({size:.2f}), so r* may be inaccurate. "
                        "Check it with Bootstrap() or fit.calibration()."
                    )
        if isinstance(method, Bootstrap):
            if detail:
                notes.append(
                    f"{detail:.0f} bootstrap data sets could not be fitted and are left out."
                )
            if p_value(z, "two-sided") * (method.replications - detail + 1) < 1.5:
                notes.append(
                    "R is beyond every bootstrap replicate, so the true p-value may be far "
                    "smaller. Use more replications."
                )
        return tuple(notes)

    def limit(self, below: float, above: float) -> tuple[float, Status, tuple[str, ...]]:
        """The value with posterior probability `below` under it; `above` is the complement."""
        check_resolvable(self._method, below)
        normal = NormalDist()
        quantile = -normal.inv_cdf(below) if below < above else normal.inv_cdf(above)
        if isinstance(self._method, Wald):
            status = Status(int(self._compute(0.0, False).statistic.status))
            if status.failed:
                raise InferenceError(status, f"Cannot find a limit for {self._target.name}.")
            return self._estimate - quantile * self._se, status, ()
        found = self._compute(quantile, True)
        status = Status(int(found.status))
        if not status.failed:
            notes = () if status == Status.UNBOUNDED else self._notes(found.statistic)
            return self._target.value(found.level), status, notes
        plain = self._compute(quantile, True, _SIGNED_ROOT)
        if plain.status == Status.UNBOUNDED:
            note = f"Far out the method failed ({status}), and the signed root has no limit there."
            return self._target.value(plain.level), Status.UNBOUNDED, (note,)
        side = "lower" if below < above else "upper"
        raise InferenceError(status, f"Cannot find the {side} limit for {self._target.name}.")

    def _limits(self, level: float, alternative: Alternative) -> list[tuple[Any, ...]]:
        outside = (1 - level) / 2 if alternative == "two-sided" else 1 - level
        inside, ends = (1 + level) / 2 if alternative == "two-sided" else level, self._target.range
        return [
            (ends.low, Status.OK, ()) if alternative == "less" else self.limit(outside, inside),
            (ends.high, Status.OK, ()) if alternative == "greater" else self.limit(inside, outside),
        ]

    def interval(self, level: float, alternative: Alternative) -> Interval:
        (low, high), statuses, notes = zip(*self._limits(level, alternative), strict=True)
        notes = tuple(dict.fromkeys(notes[0] + notes[1]))
        if alternative == "two-sided" and self._wraps_round(low, high, level):
            notes += (
                f"Values far beyond {high if math.isinf(low) else low:.6g} are not rejected "
                "either, as in Fieller's problem: the data exclude only a gap that ends there.",
            )
            low, high, statuses = -math.inf, math.inf, (Status.UNBOUNDED,)
        others = np.array(
            [[end[0] for end in a._limits(level, alternative)] for a in self._others()]
        )
        spreads = [np.std(ends, ddof=1) for ends in others.T if np.isfinite(ends).all()]
        return Interval(
            name=self._target.name,
            estimate=self._estimate,
            se=self._se,
            level=level,
            method=label(self._method),
            low=float(low),
            high=float(high),
            status=max(statuses),
            expectation_error=float(max(spreads, default=0.0)),
            notes=notes,
        )

    def _wraps_round(self, low: float, high: float, level: float) -> bool:
        """Whether a ratio's confidence set, open on one side, comes back from the other."""
        if not isinstance(self._target.interest, Function) or math.isinf(low) == math.isinf(high):
            return False
        side, end = (1, high) if math.isinf(low) else (-1, low)
        far = end + side * 1e3 * (self._se + abs(end - self._estimate))
        z = float(self._compute(far, False, _SIGNED_ROOT).statistic.z)
        # The method had no limit at this very point at infinity, whatever R's own verdict on it.
        return p_value(z, "two-sided") > (1 - level) / 10

    def significance(self, nulls: np.ndarray) -> Significance:
        rows = [self._statistic(null) for null in nulls]
        z = np.array([row.z for row in rows], dtype=float)
        status = np.array([row.status for row in rows], dtype=int)
        return Significance(
            name=self._target.name,
            method=label(self._method),
            nulls=nulls,
            pvalue=np.array([p_value(value, "less") for value in z]),
            statistic=z,
            r=np.where(np.isnan(z), np.nan, [row.r for row in rows]),
            status=status,
        )
