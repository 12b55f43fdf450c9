"""A slow, thorough search for a limit, for when the quick one finds none.

A ratio's statistic rises to a peak and falls again, and the quick search can step over the peak.
"""

import math
from collections.abc import Callable

import numpy as np

_GOLDEN = (3 - math.sqrt(5)) / 2
_NARROWINGS = 60


def first_crossing(excess: Callable[[float], float], distances: np.ndarray) -> float | None:
    """The least distance at which `excess` passes zero from below. It is NaN where it fails."""

    def height(distance: float) -> float:
        value = excess(distance)
        return -math.inf if math.isnan(value) else min(value, 50.0)

    heights: list[float] = []
    for distance in distances:
        heights.append(height(distance))
        if not -math.inf < heights[-1] <= 0:
            break
    top = int(np.argmax(heights))
    if top == 0 or heights[top - 1] == -math.inf:
        return None
    inner, best, highest = distances[top - 1], distances[top], heights[top]
    outer = distances[min(top + 1, len(heights) - 1)]
    for narrowing in range(_NARROWINGS if outer > best else 0):
        # A peak that is still far below zero in a narrow bracket will not reach it.
        if highest > 0 or (narrowing >= 10 and highest < -0.3):
            break
        trial = best + _GOLDEN * ((outer if outer - best > best - inner else inner) - best)
        if (value := height(trial)) > highest:
            inner, outer = (best, outer) if trial > best else (inner, best)
            best, highest = trial, value
        else:
            inner, outer = (inner, trial) if trial > best else (trial, outer)
    if not highest > 0:
        return None
    for _ in range(_NARROWINGS):
        middle = (inner + best) / 2
        inner, best = (inner, middle) if height(middle) > 0 else (middle, best)
    # A jump, a singularity, or the edge of a region where the statistic fails, is no root.
    gentle = abs(height(inner)) < 1e-6 and height(inner * (1 - 1e-4)) > -0.05
    return float(best) if gentle else None
