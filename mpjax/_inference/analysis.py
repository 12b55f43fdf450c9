"""One data set, interest and method: turn statistics and limits into results, with their words."""

import abc
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import numpy as np

from .._arguments import Alternative
from .._errors import InferenceError
from .._priors.interest import Target
from .._status import Status, advice, gravest
from .methods.base import Remarks, Statistic
from .methods.tails import p_value
from .results import Interval, Significance, TestResult

LOG_OF_LARGEST = 709.0
_Result = TypeVar("_Result")


class Ending(NamedTuple):
    """One end of an interval, on the user's scale."""

    value: float
    status: Status = Status.OK
    notes: tuple[str, ...] = ()
    error: float = 0.0


def _or_raise(ends: Iterable[Ending | InferenceError]) -> Iterator[Ending]:
    for end in ends:
        if isinstance(end, InferenceError):
            raise end
        yield end


class Analysis(abc.ABC):
    """`estimate` and `se` are known once anything has been computed."""

    def __init__(self, target: Target, label: str) -> None:
        self.target, self.label = target, label
        self.estimate = self.se = math.nan
        self.tried = frozenset({label})
        """The methods that no message should advise: those in use, and those passed over."""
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

    def failure(self, status: Status, detail: str) -> InferenceError:
        return InferenceError(status, detail, advice(status, self.tried))

    @property
    def others(self) -> list["Analysis"]:
        """The same analysis under other draws, if expectations are by Monte Carlo."""
        return []

    def remarks(self, statistic: Statistic) -> Remarks:
        return Remarks()

    def with_signed_root(self, result: TestResult) -> TestResult:
        """For a method whose statistic comes without r, which a summary does not need."""
        return result

    def has_gap(self, low: float, high: float, quantile: float) -> bool:
        """Whether a ratio's confidence set, open on one side, comes back from the other."""
        return False

    def test(self, null: float, alternative: Alternative) -> TestResult:
        statistic = self.statistic(null)
        status, name = Status(int(statistic.status)), self.target.name
        if status.failed:
            raise self.failure(status, f"Cannot test {name} = {null:g}.")
        z, r, adjustment = map(float, statistic[:3])
        notes, nuisance, error = self.remarks(statistic)
        others = [float(other.statistic(null).z) for other in self.others]
        at_zero = self.target.is_at_zero(null)
        pvalue, *near = (
            float(p_value(at, alternative, at_zero)) for at in (z, z - error, z + error)
        )
        return TestResult(
            name=name,
            estimate=self.estimate,
            se=self.se,
            null=float(null),
            alternative="greater" if at_zero and alternative == "two-sided" else alternative,
            method=self.label,
            pvalue=pvalue,
            statistic=z,
            r=r,
            t=r * math.exp(min(r * adjustment, LOG_OF_LARGEST)),
            status=status,
            nuisance_adjustment=nuisance,
            information_adjustment=adjustment - nuisance,
            expectation_error=float(np.std([z, *others], ddof=1)) if others else 0.0,
            numerical_error=max(abs(value - pvalue) for value in near),
            notes=notes,
            _tried=self.tried,
            _interval=self.interval,
        )

    def limit(self, below: float, above: float) -> Ending:
        """The value with posterior probability `below` under it; `above` is the complement."""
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

        yield Ending(whole.low) if alternative == "less" else end(outside, inside)
        yield Ending(whole.high) if alternative == "greater" else end(inside, outside)

    def interval(
        self, level: float, alternative: Alternative, ends: Sequence[Ending | InferenceError] = ()
    ) -> Interval:
        found = _or_raise(ends or self.from_one_maximum(lambda: [*self.ends(level, alternative)]))
        (low, high), statuses, notes, errors = zip(*found, strict=True)
        notes, whole = tuple(dict.fromkeys(notes[0] + notes[1])), self.target.range
        if alternative == "two-sided" and self.has_gap(
            low, high, -NormalDist().inv_cdf((1 - level) / 2)
        ):
            notes += (
                f"Values far beyond {high if low == whole.low else low:.6g} are not rejected "
                "either, as in Fieller's problem: the data exclude only a gap that ends there.",
            )
            low, high, statuses = whole.low, whole.high, (Status.UNBOUNDED,)
        status = gravest(*statuses)
        notes += tuple(advice(lesser, self.tried) for lesser in {*statuses} - {status, Status.OK})
        others = [[end.value for end in _or_raise(a.ends(level, alternative))] for a in self.others]
        draws = np.transpose([[low, high], *others]) if others else ()
        spreads = [np.std(ends, ddof=1) for ends in draws if np.isfinite(ends).all()]
        return Interval(
            name=self.target.name,
            estimate=self.estimate,
            se=self.se,
            level=level,
            method=self.label,
            low=float(low),
            high=float(high),
            status=status,
            expectation_error=float(max(spreads, default=0.0)),
            numerical_error=max(errors),
            notes=notes,
            _tried=self.tried,
        )

    def significance(self, nulls: np.ndarray) -> Significance:
        def at(null: float) -> Statistic:
            try:
                return self.statistic(null)
            except InferenceError as error:
                if error.status != Status.NULL_UNREACHABLE:
                    raise
                return Statistic._make(np.array([math.nan] * 4 + [error.status]))

        rows = self.from_one_maximum(lambda: [at(null) for null in nulls])
        z = np.array([row.z for row in rows], dtype=float)
        return Significance(
            name=self.target.name,
            method=self.label,
            nulls=nulls,
            pvalue=np.array([p_value(value, "less") for value in z]),
            statistic=z,
            r=np.where(np.isnan(z), np.nan, [row.r for row in rows]),
            status=np.array([row.status for row in rows], dtype=int),
        )
