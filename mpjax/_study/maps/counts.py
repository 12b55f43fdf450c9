"""What a size map keeps of the replicates at one truth: rejections at its level, and statuses."""

from statistics import NormalDist

import numpy as np
from jaxtyping import Int

from ..._arguments import ALTERNATIVES
from ..._status import is_failure
from ..rates import Estimate, rate
from ..tally import STATUS_SLOTS, Arrays, counted

Counts = Int[np.ndarray, "... counts"]
"""Along the last axis, the rejections against each of `ALTERNATIVES`, and then each status."""

_SIDES = len(ALTERNATIVES)
_HAS_A_RESULT = ~is_failure(np.arange(STATUS_SLOTS))


def rejection_counts(alpha: float, statistic: str, records: Arrays) -> Arrays:
    """For each method. `statistic` names the record, which is NaN where the status is a failure."""
    z, one, two = records[statistic][:, 0], *(-NormalDist().inv_cdf(a) for a in (alpha, alpha / 2))
    rejects = {"less": z < -one, "greater": z > one, "two-sided": np.abs(z) > two}
    rejections = np.stack([rejects[side].sum(axis=0) for side in ALTERNATIVES], axis=-1)
    return {"counts": np.hstack([rejections, counted(records["status"][:, 0], STATUS_SLOTS)])}


def rejected(counts: Counts) -> np.ndarray:
    return counts[..., :_SIDES]


def used(counts: Counts, failed_too: bool = False) -> np.ndarray:
    """How many replicates have a result."""
    return counts[..., _SIDES:] @ (_HAS_A_RESULT | failed_too)


def size_of(counts: Counts, side: int) -> Estimate:
    return rate(counts[side], counts[_SIDES:])
