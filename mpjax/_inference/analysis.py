"""One data set, interest and method: turn statistics and limits into results, with their words."""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from .._arguments import Alternative
from .._errors import InferenceError
from .._likelihood.domains import Nonnegative
from .._priors.interest import Target
from .._status import Status, gravest
from .methods.base import Procedure, Statistic
from .methods.tails import p_value, p_value_at_zero
from .results import Interval, Significance, TestResult

LOG_OF_LARGEST = 709.0
_Result = TypeVar("_Result")

Ending = tuple[float, Status, tuple[str, ...]]
"""A limit, its status and its notes."""


def _or_raise(ends: Iterable[Ending | InferenceError]) -> Iterator[Ending]:
    for end in ends:
        if isinstance(end, InferenceError):
            raise end
        yield end


class Analysis(abc.ABC):
    """`estimate` and `se` are known once anything has been computed."""

    def __init__(self, target: Target, method: Procedure) -> None:
        self.target, self.method = target, method
        self.estimate = self.se = math.nan
        self.limit_errors: dict[float, float] = {}
        self.gain = 0.0
        """How much higher than the fit's own is the maximum in use, after any restarts."""

    def from_one_maximum(self, compute: Callable[[], _Result]) -> _Result:
        """Compute again if a higher maximum was found on the way."""
        before, result = self.gain, compute()
        return result if self.gain == before else self.from_one_maximum(compute)

    @abc.abstractmethod
    def statistic(self, null: float) -> Statistic: ...

    @abc.abstractmethod
    def root(self, quantile: float) -> Ending:
        """The null value at which the statistic is `quantile`."""

    def expect_roots(self, quantile: float) -> None:
        """`root` is about to be asked for this quantile and for its negative."""
        return

    def failure(self, status: Status, detail: str) -> InferenceError:
        return InferenceError(status, detail)

    @property
    def others(self) -> list["Analysis"]:
        """The same analysis under other draws, if expectations are by Monte Carlo."""
        return []

    @property
    def remarks(self) -> tuple[str, ...]:
        """Notes that hold at every null."""
        return ()

    def is_in_doubt(self) -> bool:
        return False

    def numerical_error(self, statistic: Statistic) -> float:
        return 0.0

    def signed_root(self, null: float) -> float:
        """For a method whose statistic comes without it."""
        return math.nan

    def with_signed_root(self, result: TestResult) -> TestResult:
        if math.isnan(result.r) and self.method.shows_signed_root:
            return dataclasses.replace(result, r=self.signed_root(result.null))
        return result

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        """Whether a ratio's confidence set, open on one side, comes back from the other."""
        return False

    def test(self, null: float, alternative: Alternative) -> TestResult:
        statistic = self.statistic(null)
        status, name = Status(int(statistic.status)), self.target.name
        if status.failed:
            raise self.failure(status, f"Cannot test {name} = {null:g}.")
        z, r, adjustment = map(float, statistic[:3])
        nuisance = self.method.nuisance_adjustment(statistic)
        others = [float(other.statistic(null).z) for other in self.others]
        at_zero = null == 0 and isinstance(self.target.range, Nonnegative)
        error = self.numerical_error(statistic)
        pvalue, *near = (
            (p_value_at_zero if at_zero else p_value)(value, alternative)
            for value in (z, z - error, z + error)
        )
        return TestResult(
            name=name,
            estimate=self.estimate,
            se=self.se,
            null=float(null),
            alternative="greater" if at_zero and alternative == "two-sided" else alternative,
            method=self.method.label,
            pvalue=pvalue,
            statistic=z,
            r=r,
            t=r * math.exp(min(r * adjustment, LOG_OF_LARGEST)),
            status=status,
            nuisance_adjustment=nuisance,
            information_adjustment=adjustment - nuisance,
            expectation_error=float(np.std([z, *others], ddof=1)) if others else 0.0,
            numerical_error=max(abs(value - pvalue) for value in near),
            notes=(*self.method.notes(statistic), *self.remarks),
            _interval=self.interval,
        )

    def limit(self, below: float, above: float) -> Ending:
        """The value with posterior probability `below` under it; `above` is the complement."""
        self.method.check_tail(below)
        normal = NormalDist()
        return self.root(-normal.inv_cdf(below) if below < above else normal.inv_cdf(above))

    def ends(self, level: float, alternative: Alternative) -> Iterator[Ending | InferenceError]:
        """The lower and the upper limit, each of which may be the error that it met."""
        outside = (1 - level) / 2 if alternative == "two-sided" else 1 - level
        inside, whole = (1 + level) / 2 if alternative == "two-sided" else level, self.target.range

        def end(below: float, above: float) -> Ending | InferenceError:
            try:
                return self.limit(below, above)
            except InferenceError as error:
                return error

        if alternative == "two-sided":
            self.method.check_tail(outside)
            self.expect_roots(-NormalDist().inv_cdf(outside))
        yield (whole.low, Status.OK, ()) if alternative == "less" else end(outside, inside)
        yield (whole.high, Status.OK, ()) if alternative == "greater" else end(inside, outside)

    def interval(
        self, level: float, alternative: Alternative, ends: Sequence[Ending | InferenceError] = ()
    ) -> Interval:
        found = _or_raise(ends or self.from_one_maximum(lambda: [*self.ends(level, alternative)]))
        (low, high), statuses, notes = zip(*found, strict=True)
        notes, whole = tuple(dict.fromkeys(notes[0] + notes[1])), self.target.range
        if alternative == "two-sided" and self.wraps_round(low, high, level):
            notes += (
                f"Values far beyond {high if low == whole.low else low:.6g} are not rejected "
                "either, as in Fieller's problem: the data exclude only a gap that ends there.",
            )
            low, high, statuses = whole.low, whole.high, (Status.UNBOUNDED,)
        status = gravest(*statuses)
        notes += tuple(lesser.message for lesser in {*statuses} - {status, Status.OK})
        others = [[end[0] for end in _or_raise(a.ends(level, alternative))] for a in self.others]
        draws = np.transpose([[low, high], *others]) if others else ()
        spreads = [np.std(ends, ddof=1) for ends in draws if np.isfinite(ends).all()]
        return Interval(
            name=self.target.name,
            estimate=self.estimate,
            se=self.se,
            level=level,
            method=self.method.label,
            low=float(low),
            high=float(high),
            status=status,
            expectation_error=float(max(spreads, default=0.0)),
            numerical_error=max(self.limit_errors.get(end, 0.0) for end in (low, high)),
            notes=notes,
        )

    def significance(self, nulls: np.ndarray) -> Significance:
        def at(null: float) -> Statistic:
            try:
                return self.statistic(null)
            except InferenceError as error:
                if error.status != Status.NULL_UNREACHABLE:
                    raise
                return Statistic(*np.array([math.nan] * 4 + [error.status]))

        rows = self.from_one_maximum(lambda: [at(null) for null in nulls])
        z = np.array([row.z for row in rows], dtype=float)
        return Significance(
            name=self.target.name,
            method=self.method.label,
            nulls=nulls,
            pvalue=np.array([p_value(value, "less") for value in z]),
            statistic=z,
            r=np.where(np.isnan(z), np.nan, [row.r for row in rows]),
            status=np.array([row.status for row in rows], dtype=int),
        )
