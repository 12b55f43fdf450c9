"""One data set, interest and method: turn statistics and limits into results, with their words."""

import abc
import contextlib
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from .._arguments import Alternative
from .._errors import InferenceError
from .._prior.interest import Target
from .._status import Status, gravest
from .methods import Bootstrap, DiCiccioMartin, Method, RStar, check_resolvable, label
from .results import Interval, Significance, TestResult
from .statistics import Statistic
from .tails import p_value

_LARGE_ADJUSTMENT = 0.5

End = tuple[float, Status, tuple[str, ...]]
"""A limit, its status and its notes."""


class Analysis(abc.ABC):
    """`estimate` and `se` are known once anything has been computed."""

    def __init__(self, target: Target, method: Method) -> None:
        self.target, self.method = target, method
        self.estimate = self.se = math.nan
        self._ends: dict[float, End | InferenceError] = {}

    @abc.abstractmethod
    def statistic(self, null: float) -> Statistic: ...

    @abc.abstractmethod
    def root(self, quantile: float) -> End:
        """The null value at which the statistic is `quantile`."""

    def failure(self, status: Status, detail: str) -> InferenceError:
        return InferenceError(status, detail)

    def others(self) -> list["Analysis"]:
        """The same analysis under other draws, if expectations are by Monte Carlo."""
        return []

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        """Whether a ratio's confidence set, open on one side, comes back from the other."""
        return False

    def test(self, null: float, alternative: Alternative) -> TestResult:
        statistic = self.statistic(null)
        status, name = Status(int(statistic.status)), self.target.name
        if status.failed:
            raise self.failure(status, f"Cannot test {name} = {null:g}.")
        z, r, adjustment, detail = map(float, statistic[:4])
        has_t = isinstance(self.method, DiCiccioMartin | RStar)
        nuisance = detail if isinstance(self.method, RStar) else math.nan
        others = [float(other.statistic(null).z) for other in self.others()]
        return TestResult(
            name=name,
            estimate=self.estimate,
            se=self.se,
            null=float(null),
            alternative=alternative,
            method=label(self.method),
            pvalue=p_value(z, alternative),
            statistic=z,
            r=r,
            t=r * math.exp(min(r * adjustment, 709.0)) if has_t else math.nan,
            status=status,
            nuisance_adjustment=nuisance,
            information_adjustment=adjustment - nuisance,
            expectation_error=float(np.std(others, ddof=1)) if others else 0.0,
            notes=self.notes(statistic),
            _interval=self.interval,
        )

    def notes(self, statistic: Statistic) -> tuple[str, ...]:
        notes, method = [], self.method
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
                notes.append(f"{detail:.0f} bootstrap data sets had no fit and are left out.")
            if p_value(z, "two-sided") * (method.replications - detail + 1) < 1.5:
                notes.append(
                    "R is beyond every bootstrap replicate, so the true p-value may be far "
                    "smaller. Use more replications."
                )
        return tuple(notes)

    def limit(self, below: float, above: float) -> End:
        """The value with posterior probability `below` under it; `above` is the complement."""
        check_resolvable(self.method, below)
        normal = NormalDist()
        quantile = -normal.inv_cdf(below) if below < above else normal.inv_cdf(above)
        if quantile not in self._ends:  # A search that fails is slow, and a summary asks twice.
            try:
                self._ends[quantile] = self.root(quantile)
            except InferenceError as error:
                self._ends[quantile] = error
        if isinstance(end := self._ends[quantile], InferenceError):
            raise end
        return end

    def limits_that_exist(self, level: float) -> tuple[float, ...]:
        """The ends of the two-sided interval, with NaN for one that cannot be found."""

        def end(below: float, above: float) -> float:
            with contextlib.suppress(InferenceError):
                return self.limit(below, above)[0]
            return math.nan

        tails = ((1 - level) / 2, (1 + level) / 2)
        return end(*tails), end(*tails[::-1])

    def _limits(self, level: float, alternative: Alternative) -> list[tuple[Any, ...]]:
        outside = (1 - level) / 2 if alternative == "two-sided" else 1 - level
        inside, ends = (1 + level) / 2 if alternative == "two-sided" else level, self.target.range
        return [
            (ends.low, Status.OK, ()) if alternative == "less" else self.limit(outside, inside),
            (ends.high, Status.OK, ()) if alternative == "greater" else self.limit(inside, outside),
        ]

    def interval(self, level: float, alternative: Alternative) -> Interval:
        (low, high), statuses, notes = zip(*self._limits(level, alternative), strict=True)
        notes = tuple(dict.fromkeys(notes[0] + notes[1]))
        if alternative == "two-sided" and self.wraps_round(low, high, level):
            notes += (
                f"Values far beyond {high if math.isinf(low) else low:.6g} are not rejected "
                "either, as in Fieller's problem: the data exclude only a gap that ends there.",
            )
            low, high, statuses = -math.inf, math.inf, (Status.UNBOUNDED,)
        others = [[end[0] for end in a._limits(level, alternative)] for a in self.others()]
        spreads = [np.std(ends, ddof=1) for ends in np.transpose(others) if np.isfinite(ends).all()]
        return Interval(
            name=self.target.name,
            estimate=self.estimate,
            se=self.se,
            level=level,
            method=label(self.method),
            low=float(low),
            high=float(high),
            status=gravest(*statuses),
            expectation_error=float(max(spreads, default=0.0)),
            notes=notes,
        )

    def significance(self, nulls: np.ndarray) -> Significance:
        rows = [self.statistic(null) for null in nulls]
        z = np.array([row.z for row in rows], dtype=float)
        return Significance(
            name=self.target.name,
            method=label(self.method),
            nulls=nulls,
            pvalue=np.array([p_value(value, "less") for value in z]),
            statistic=z,
            r=np.where(np.isnan(z), np.nan, [row.r for row in rows]),
            status=np.array([row.status for row in rows], dtype=int),
        )
