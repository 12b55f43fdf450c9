"""Test each of some data sets at a ladder of nulls, from near its estimate to far away.

That shows two things. The share of the rungs that are accepted is linear in the log distance to a
limit, which is Pratt's (1961) identity on the log scale. And where the statistic does not grow from
one rung to the next, the p-value is not monotone in the null. A posterior's always is, but a steep
Z can turn the tail formula's back.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.linalg import TINY
from ..tuning.reweighting import Sample, over_a_sample, statistic
from .family import Family

RUNGS, _NEAREST, _FARTHEST = 24, 0.1, 60.0
"""The distances are in standard errors."""
LOG_SPAN = math.log(_FARTHEST / _NEAREST)
_LEAST_GROWTH = 0.25
"""Of the statistic from one rung to the next, as a share of r's."""
_TIGHTEST = 1024


def distances(shift: float) -> np.ndarray:
    """Evenly spaced in the log. With a `shift` that is uniform on (0, 1), so is a random rung."""
    return _NEAREST * np.exp(LOG_SPAN * (np.arange(RUNGS) + shift) / RUNGS)


@jax.jit
def with_slopes(family: Family, q: Array, sample: Sample) -> tuple[Array, Array]:
    with_slope = jax.value_and_grad(functools.partial(statistic, family, "bn"))
    return over_a_sample(functools.partial(with_slope, q), sample)


class Margins(NamedTuple):
    """By how much the statistic's growth exceeds the least that is allowed, where that is least."""

    values: Float[Any, " margins"]
    slopes: Float[Any, "margins q"]


def no_margins(size: int) -> Margins:
    return Margins(np.zeros(0), np.zeros((0, size)))


def _growth(values: Any) -> np.ndarray:
    """From each rung to the next; NaN beside one that failed."""
    return np.diff(np.where(np.isfinite(values), values, np.nan), axis=0)


class Ladders:
    def __init__(self, family: Family, sample: Sample) -> None:
        """The sample's axes are (rungs, data sets)."""
        self._family, self._sample = family, sample
        default = _growth(with_slopes(family, np.zeros(family.size), sample)[0])
        # Growth is measured against r's. No Z is asked to repair what the default prior gets wrong.
        of_r = _growth(sample.r)
        sound = (of_r * sample.r[1:] > 0) & (default * np.sign(of_r) > _LEAST_GROWTH * np.abs(of_r))
        self._usable = sample.usable[1:] & sample.usable[:-1] & sound
        self._unit = of_r[self._usable]

    def turning_share(self, q: np.ndarray) -> float:
        """Of the data sets, in which the p-value somewhere turns back."""
        growth = _growth(with_slopes(self._family, q, self._sample)[0])
        return float(np.mean(np.any(self._usable & (growth * self._sample.r[1:] < 0), axis=0)))

    def margins(self, q: np.ndarray) -> Margins:
        found = with_slopes(self._family, q, self._sample)
        growth, slopes = (_growth(part)[self._usable] for part in found)
        values, slopes = growth / self._unit - _LEAST_GROWTH, slopes / self._unit[:, None]
        # Those that are broken, and then those that the shortest step would break.
        room = values / np.where(values > 0, np.linalg.norm(slopes, axis=1) + TINY, 1.0)
        tightest = np.argsort(room)[:_TIGHTEST]
        return Margins(values[tightest], slopes[tightest])
