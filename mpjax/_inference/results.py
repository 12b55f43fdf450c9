"""What tests and intervals return."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._arguments import Alternative, probability
from .._errors import MpjaxError
from .._status import Status, advice


def _message(result: "TestResult | Interval", tried: frozenset[str]) -> str:
    return " ".join(filter(None, (*result.notes, advice(result.status, tried))))


@dataclass(frozen=True, kw_only=True)
class TestResult:
    """The result of `Fit.test`.

    Attributes:
        name: The interest's name.
        estimate: Its maximum likelihood estimate.
        se: The standard error, from the observed information.
        null: The value tested.
        alternative: "two-sided", "less" or "greater".
        method: The name of the method that gave the result.
        pvalue: The p-value.
        statistic: The method's statistic, on the standard normal scale.
        r: The signed root r; NaN for `Wald`.
        t: DiCiccio and Martin's T, or the u of r*; NaN for other methods.
        status: `Status.OK`, or a flag that `message` explains.
        nuisance_adjustment: The part of r* - r that is due to the nuisance parameters.
        information_adjustment: The rest of r* - r. Both are NaN for other methods.
        expectation_error: With `MonteCarlo` expectations, the statistic's standard error.
        numerical_error: For a posterior, an estimate of the p-value's error from integration.
        notes: Further cautions.
    """

    __test__ = False  # Not a class for pytest to collect.

    name: str
    estimate: float
    se: float
    null: float
    alternative: Alternative
    method: str
    pvalue: float
    statistic: float
    r: float
    t: float = np.nan
    status: Status
    nuisance_adjustment: float = np.nan
    information_adjustment: float = np.nan
    expectation_error: float = 0.0
    numerical_error: float = 0.0
    notes: tuple[str, ...] = ()
    _tried: frozenset[str] = field(default=frozenset(), compare=False)
    _interval: "Callable[..., Interval] | None" = field(default=None, compare=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> "Interval":
        """The interval that goes with this test, as in SciPy."""
        if self._interval is None:
            raise MpjaxError("A copied result has lost its fit. Use Fit.interval.")
        return self._interval(probability("confidence_level", confidence_level), self.alternative)

    def __getstate__(self) -> dict[str, object]:
        """Compiled code cannot be pickled."""
        return {**self.__dict__, "_interval": None}

    @property
    def message(self) -> str:
        """What needs care in this result; empty if nothing does."""
        return _message(self, self._tried)

    def __repr__(self) -> str:
        return (
            f"TestResult({self.name} = {self.null:g}, {self.alternative}, {self.method}: "
            f"statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}, status={self.status})"
        )


@dataclass(frozen=True, kw_only=True)
class Interval:
    """The result of `Fit.interval`. It unpacks as `low, high`.

    Attributes:
        name: The interest's name.
        estimate: Its maximum likelihood estimate.
        se: The standard error, from the observed information.
        level: The confidence level.
        method: The name of the method that gave the result.
        low: The lower limit. Where there is none, it is the end of the interest's range.
        high: The upper limit, likewise.
        status: `Status.OK`, or a flag that `message` explains.
        expectation_error: With `MonteCarlo` expectations, the larger standard error of the limits.
        numerical_error: For a posterior, an estimate of the larger error of the limits.
        notes: Further cautions.
    """

    name: str
    estimate: float
    se: float
    level: float
    method: str
    low: float
    high: float
    status: Status
    expectation_error: float = 0.0
    numerical_error: float = 0.0
    notes: tuple[str, ...] = ()
    _tried: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def message(self) -> str:
        """What needs care in this result; empty if nothing does."""
        return _message(self, self._tried)

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __repr__(self) -> str:
        return (
            f"Interval({self.name}, {100 * self.level:.10g}%, {self.method}: "
            f"low={self.low:.5g}, high={self.high:.5g}, status={self.status})"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Significance:
    """The result of `Fit.significance`: arrays over a grid of null values.

    Attributes:
        name: The interest's name.
        method: The name of the method that gave the result.
        nulls: The grid.
        pvalue: The p-value for the alternative "less", which is pr(interest >= null | data).
        statistic: The statistic. Like `pvalue`, it is NaN where the status is a failure.
        r: The signed root. The profile log-likelihood is r²/2 below its maximum.
        status: Each null's `Status`, as integers.
    """

    name: str
    method: str
    nulls: np.ndarray
    pvalue: np.ndarray
    statistic: np.ndarray
    r: np.ndarray
    status: np.ndarray
