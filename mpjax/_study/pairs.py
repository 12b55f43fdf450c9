"""How often one method rejects and another does not, at any level: the cells of McNemar's table.

There are many pairs of methods, so these levels have two significant digits, from 1e-5 to 0.99.
Each is an edge of the bins in `bins.py`. Saved studies hold them, so they cannot change.
"""

import itertools

import numpy as np
from jaxtyping import Bool, Int

from .._arguments import ALTERNATIVES, Alternative
from .bins import EDGES

LEVELS = np.concatenate([np.arange(10, 100) / 10.0 ** (6 - k) for k in range(5)])

_TAILS = (EDGES[:-1] + EDGES[1:]) / 2
_P_VALUES = {
    "less": np.concatenate([_TAILS, 1 - _TAILS]),
    "greater": np.concatenate([1 - _TAILS, _TAILS]),
    "two-sided": np.concatenate([2 * _TAILS, 2 * _TAILS]),
}
_FIRST_REJECTING = np.searchsorted(LEVELS, [_P_VALUES[side] for side in ALTERNATIVES])
"""For each alternative and bin, the first of the levels at which a p-value there rejects."""


def discordant_counts(
    bins: Int[np.ndarray, "replicates nulls methods"],
    failed: Bool[np.ndarray, "replicates nulls methods"],
) -> Int[np.ndarray, "nulls pairs 3 alternatives levels"]:
    """Among replicates where both of a pair have a result, histograms of the level from which the
    first rejects, the second does, and both do. The last slot is for no level.
    """
    _, nulls, methods = bins.shape
    pairs, slots = list(itertools.combinations(range(methods), 2)), len(LEVELS) + 1
    counts = np.zeros((nulls, len(pairs), 3, len(ALTERNATIVES), slots), dtype=int)
    for null, side in itertools.product(range(nulls if pairs else 0), range(len(ALTERNATIVES))):
        levels, lost = _FIRST_REJECTING[side][bins[:, null].T], failed[:, null].T
        for number, (i, j) in enumerate(pairs):
            first, second = levels[[i, j]].compress(~(lost[i] | lost[j]), axis=1)
            for row, values in enumerate((first, second, np.maximum(first, second))):
                counts[null, number, row, side] = np.bincount(values, minlength=slots)
    return counts


def discordant(
    counts: np.ndarray, methods: int, pair: tuple[int, int], alpha: float, alternative: Alternative
) -> tuple[float, float, int]:
    """How often only the first of the `pair` rejects, how often only the second, and out of what.

    `counts` are those of one null. Between the levels that they have, they are interpolated.
    """
    number = list(itertools.combinations(range(methods), 2)).index((min(pair), max(pair)))
    below = np.cumsum(counts[number, :, ALTERNATIVES.index(alternative)], axis=-1)
    first, second, both = (np.interp(alpha, [0, *LEVELS, 1], [0, *row]) for row in below)
    first, second = (first, second) if pair[0] < pair[1] else (second, first)
    return float(first - both), float(second - both), int(below[0, -1])
