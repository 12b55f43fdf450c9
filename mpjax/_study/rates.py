"""A Monte Carlo estimate, with the replicates that it leaves out."""

import math
from dataclasses import dataclass

import numpy as np

from .._status import Status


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


def mean_length(moments: np.ndarray, statuses: np.ndarray) -> Estimate:
    """`moments` are the sums of the finite lengths to the powers 0, 1 and 2."""
    count, first, second = map(float, moments)
    total, failures = int(statuses.sum()), _by_status(statuses, True)
    if infinite := total - sum(failures.values()) - round(count):
        failures["infinite_length"] = infinite
    variance = max(second - first**2 / count, 0.0) / (count - 1) if count > 1 else math.nan
    return Estimate(
        value=first / count if count else math.nan,
        se=math.sqrt(variance / max(count, 1)),
        replications=total,
        failures=failures,
        flags=_by_status(statuses, False),
    )
