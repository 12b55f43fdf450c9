"""What a size map keeps of the replicates at one truth: rejections at its level, and statuses."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..._arguments import ALTERNATIVES
from ..._inference.methods.tails import side_at_zero
from ..._status import is_failure
from ..rates import Estimate, rate
from ..tally import STATUS_SLOTS, Arrays, counted
from .region import Units

Counts = Int[np.ndarray, "... counts"]
"""Along the last axis, the rejections against each of `ALTERNATIVES`, and then each status."""

LEAST_SHARE = 0.5
"""Where fewer replicates than this have a result, a rate among them is no size."""

_SIDES = len(ALTERNATIVES)
_HAS_A_RESULT = ~is_failure(np.arange(STATUS_SLOTS))


def rejection_counts(alpha: float, statistic: str, may_be_zero: bool, records: Arrays) -> Arrays:
    """For each method. `statistic` names the record, which is NaN where the status is a failure.

    The records are of one truth. `may_be_zero` says that the interest is a nonnegative parameter.
    """
    z = records[statistic][:, 0]
    one, two = (-NormalDist().inv_cdf(tail) for tail in (alpha, alpha / 2))
    rejects = {"less": z < -one, "greater": z > one, "two-sided": np.abs(z) > two, None: z > np.inf}
    at_zero = may_be_zero and records["true_value"][0] == 0
    sides = map(side_at_zero, ALTERNATIVES) if at_zero else ALTERNATIVES
    rejections = np.stack([rejects[side].sum(axis=0) for side in sides], axis=-1)
    return {"counts": np.hstack([rejections, counted(records["status"][:, 0], STATUS_SLOTS)])}


def rejected(counts: Counts) -> np.ndarray:
    return counts[..., :_SIDES]


def used(counts: Counts) -> np.ndarray:
    """How many replicates have a result."""
    return counts[..., _SIDES:] @ _HAS_A_RESULT


def share_used(counts: Counts) -> np.ndarray:
    return used(counts) / counts[..., _SIDES:].sum(axis=-1)


def merged(*parts: tuple[Units, Counts]) -> tuple[Units, Counts]:
    """Truths and their counts, with each truth once."""
    units, counts = map(np.concatenate, zip(*parts, strict=True))
    units, owners = np.unique(units, axis=0, return_inverse=True)
    sums = np.zeros((len(units), *counts.shape[1:]), dtype=int)
    np.add.at(sums, owners.ravel(), counts)
    return units, sums


def size_of(counts: Counts, side: int) -> Estimate:
    return rate(counts[side], counts[_SIDES:])


class MethodMap(NamedTuple):
    units: Units
    counts: Counts
    """Of the search."""
    extreme_units: np.ndarray
    extreme_counts: Counts
    """The axes of these two begin with `ALTERNATIVES`, and then the lowest and the highest."""
