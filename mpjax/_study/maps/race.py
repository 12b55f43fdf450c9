"""Find an extreme of a saw-tooth, by successive halving (Karnin, Koren and Somekh, 2013).

With discrete data the size jumps wherever one data set's p-value crosses the level. Its extremes
lie just beside the jumps, which no smoother can follow. So this search goes by the raw rates. In
each round the leading truths and a neighbour on each side get more replicates. Then the number of
leaders and the distance to the neighbours are halved.
"""

from collections.abc import Callable

import numpy as np

from .counts import LEAST_SHARE, Counts, merged, rejected, share_used, used
from .region import Units

_LEADERS = (24, 12, 6, 4, 3, 2, 2)
_CAUTION = 1.0
"""In standard errors, so that a lucky few replicates do not outrank many."""


def race(
    count: Callable[[Units], tuple[Units, Counts]],
    units: Units,
    counts: Counts,
    side: int,
    sign: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """The truth with the highest rate, or for a `sign` of -1 the lowest; and that rate.

    `counts` are one method's so far. `count` shares a round's replicates among some truths.
    """
    ranges = units.shape[1]
    radius = len(units) ** (-1 / ranges)

    def ranked() -> tuple[np.ndarray, np.ndarray]:
        results = np.maximum(used(counts), 1)
        rates, shares = rejected(counts)[:, side] / results, share_used(counts)
        errors = np.sqrt((rates * (1 - rates) + 1 / results) / results)
        scores = sign * rates - _CAUTION * errors - (shares < LEAST_SHARE)
        return np.argsort(-scores), rates

    for number in _LEADERS:
        leaders, radius = units[ranked()[0][:number]], radius / 2
        steps = rng.normal(size=leaders.shape)
        steps *= radius / np.linalg.norm(steps, axis=1, keepdims=True)
        tried = np.vstack([leaders, leaders + steps, leaders - steps]).clip(0, 1)
        units, counts = merged((units, counts), count(tried))
    order, rates = ranked()
    return units[order[0]], float(rates[order[0]])
