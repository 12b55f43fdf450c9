"""A Monte Carlo estimate, with the replicates that it leaves out."""

import math
from dataclasses import dataclass

import numpy as np

from .._status import Status

FAILURES_WORTH_SAYING = 0.01
"""A share of the replicates."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A rate or a mean from a study, taken over the replicates that have a result.

    Attributes:
        value: The estimate; NaN if no replicate has a result.
        se: Its Monte Carlo standard error.
        replications: How many replicates were run.
        failures: The replicates that are left out, counted by status.
        flags: The replicates that are included, but whose status is not `OK`.
        bounds: For a rate, its value if no failed replicate had counted, and if all had.
    """

    value: float
    se: float
    replications: int
    failures: dict[str, int]
    flags: dict[str, int]
    bounds: tuple[float, float] = (math.nan, math.nan)

    @property
    def failed(self) -> int:
        """How many replicates are left out."""
        return sum(self.failures.values())

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        remarks = [f"{self.failed} of {self.replications} failed"]
        remarks += filter(None, [in_words(self.failures), in_words(self.flags)])
        return f"Estimate({self.value:.5g} ± {self.se:.2g}; {'; '.join(remarks)})"


def in_words(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())


def _by_status(statuses: np.ndarray, failed: bool) -> dict[str, int]:
    wanted = [status for status in Status if status != Status.OK and status.failed == failed]
    return {str(status): int(statuses[status]) for status in wanted if statuses[status]}


def rate(count: float, statuses: np.ndarray, doubt: float = 0.0) -> Estimate:
    """`doubt` is a further standard deviation of the count."""
    total, failures = int(statuses.sum()), _by_status(statuses, True)
    used = total - sum(failures.values())
    value = count / used if used else math.nan
    # With no event at all the binomial formula would claim certainty, so allow for half of one.
    events = min(max(count, 0.5), used - 0.5)
    return Estimate(
        value=float(value),
        se=math.sqrt(events * (1 - events / used) + doubt**2) / used if used else math.nan,
        replications=total,
        failures=failures,
        flags=_by_status(statuses, False),
        bounds=(float(count / total), float((count + total - used) / total)),
    )


def _from_moments(
    value: float, se: float, count: float, statuses: np.ndarray, infinite: str
) -> Estimate:
    """Results beyond the `count` of finite ones are failures of that name."""
    total, failures = int(statuses.sum()), _by_status(statuses, True)
    if missing := total - sum(failures.values()) - round(count):
        failures[infinite] = missing
    flags = _by_status(statuses, False)
    return Estimate(value=value, se=se, replications=total, failures=failures, flags=flags)


def _mean_and_error(count: float, first: float, second: float) -> tuple[float, float]:
    """From the sums of the powers 0, 1 and 2."""
    if count < 2:
        return first / count if count else math.nan, math.nan
    return first / count, math.sqrt(max(second - first * first / count, 0.0) / (count - 1) / count)


def mean(moments: np.ndarray, statuses: np.ndarray, infinite: str) -> Estimate:
    """`moments` are the sums of the finite values' powers, from 0 up."""
    count, first, second = map(float, moments[:3])
    return _from_moments(*_mean_and_error(count, first, second), count, statuses, infinite)


def root_mean_square(moments: np.ndarray, statuses: np.ndarray, infinite: str) -> Estimate:
    """The mean square's error is that of Morris, White and Crowther (2019), and the root's follows
    by the delta method.
    """
    square, error = _mean_and_error(*map(float, moments[::2]))
    root = math.sqrt(square)
    return _from_moments(root, error / (2 * root) if root else 0.0, moments[0], statuses, infinite)


def paired_difference(only_first: float, only_second: float, pairs: int, total: int) -> Estimate:
    """Of two rates on the same replicates: the mean of differences that are 1, 0 or -1."""
    value, se = _mean_and_error(pairs, only_first - only_second, only_first + only_second)
    lost = total - pairs
    return Estimate(
        value=value,
        # As in `rate`, allow for half of an event where there is none.
        se=max(se, math.sqrt(0.5) / pairs) if pairs else math.nan,
        replications=total,
        failures={"either_failed": lost} if lost else {},
        flags={},
        bounds=tuple((only_first - only_second + sign * lost) / total for sign in (-1, 1)),  # pyright: ignore[reportArgumentType]
    )


def replicates_for(chance: float, se: float) -> float:
    """How many give a rate near `chance` that standard error."""
    return chance * (1 - chance) / se**2
