"""Interval censoring: by a known schedule of inspections, or by one inferred from the data."""

import itertools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._arguments import as_numbers
from ..._errors import MpjaxError
from ..._jaxpr.tracing import is_traced
from ..._numerics.linalg import TINY
from ..domains import Range, Support
from .arrays import just_above
from .base import AbstractObservation
from .left import LeftCensoring
from .right import RightCensoring, imputed_times

_MOST_POOLED_TIMES = 16


class IntervalCensoring(AbstractObservation):
    """A response is seen only to lie between two inspections, or before or after them all.

    Record it as the first inspection that it does not exceed, or as any value after the last.

    Attributes:
        times: The inspections in rising order: one list for all, or an array with one for each row.
    """

    times: Any

    def hidden(self) -> list[tuple[Any, Any]]:
        with as_numbers("times"):
            times = (jnp if is_traced(self.times) else np).asarray(self.times, dtype=float)
        if times.ndim not in (1, 2) or not times.size:
            raise MpjaxError(f"times must have shape (k,) or (n, k), not {times.shape}.")
        return list(itertools.pairwise([None, *times.T, None]))


class _PartlyInspected(AbstractObservation):
    """Inspections, then a stretch in which a response is seen exactly, up to `top`."""

    times: np.ndarray
    top: np.ndarray

    def hidden(self) -> list[tuple[Any, Any]]:
        return [*itertools.pairwise([None, *self.times.T]), (self.top, None)]


@dataclass(frozen=True, eq=False)
class Censored:
    """Responses known only to lie in intervals. Give it to `fit` in place of `y`.

    Expected information also depends on the inspections that the data do not show. mpjax infers
    those from the other rows. If you know them, use `IntervalCensoring` or `LeftCensoring`.

    Attributes:
        low: What each response exceeds; NaN or minus infinity for an open end.
        high: What it does not exceed; NaN or infinity for an open end. Where the two are equal, the
            response was seen exactly.
    """

    low: Any
    high: Any


def checked_ends(responses: Censored, support: Support) -> tuple[np.ndarray, np.ndarray]:
    """With every open end infinite."""
    if not isinstance(support, Range):
        raise MpjaxError(f"Censoring needs a real or positive support, not {support}.")
    with as_numbers("Each of low and high"):
        low, high = (np.array(end, dtype=float) for end in (responses.low, responses.high))
    if low.ndim != 1 or low.shape != high.shape or not low.size:
        raise MpjaxError(f"low and high must both have shape (n,), not {low.shape}, {high.shape}.")
    low[np.isnan(low) | (low == support.low)] = -np.inf
    high[np.isnan(high) | (high == support.high)] = np.inf
    inside = (support.contains(low) | np.isneginf(low)) & (
        support.contains(high) | np.isposinf(high)
    )
    for row in np.flatnonzero(~inside | (low > high) | (np.isinf(low) & np.isinf(high)))[:1]:
        raise MpjaxError(
            f"Row {row} has low = {low[row]:g} and high = {high[row]:g}. They must be in order and "
            f"inside the support, {support}, and at most one may be open."
        )
    return low, high


def stand_ins(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A value inside each interval."""
    y = np.where(np.isinf(high), just_above(low), high)
    bounded = np.isfinite(low) & np.isfinite(high)
    y[bounded] -= (high[bounded] - low[bounded]) / 2
    return np.where((y > low) | (low == high), y, high)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    middle = [np.searchsorted(below, below[-1] / 2, side) for side in ("left", "right")]
    return float(values[order][middle].mean())


def _pooled_times(low: np.ndarray, high: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The ends of these intervals, thinned until a typical interval spans one step."""
    times = np.unique([low, high])
    times, bounded = times[np.isfinite(times)], np.isfinite(low) & np.isfinite(high)
    spans = np.searchsorted(times, high[bounded]) - np.searchsorted(times, low[bounded])
    count = min(_MOST_POOLED_TIMES, 1 + round((len(times) - 1) / _median(spans, weights[bounded])))
    return times[np.round(np.linspace(0, len(times) - 1, count)).astype(int)]


def _schedules(low: np.ndarray, high: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """Each row's own ends, and the pooled times outside them. Repeats pad the rows alike."""
    first, last = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    within = (pooled > low[:, None]) & (pooled < high[:, None])
    times = np.sort(np.column_stack([first, last, np.where(within, first[:, None], pooled)]))
    times[:, 1:][np.diff(times) == 0] = np.inf
    times = np.sort(times)
    times = times[:, np.isfinite(times).any(axis=0)]
    return np.maximum.accumulate(np.where(np.isinf(times), -np.inf, times), axis=1)


def inferred_scheme(
    low: np.ndarray,
    high: np.ndarray,
    limits: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> AbstractObservation | None:
    """A scheme under which `stand_ins` are hidden in exactly these intervals.

    `limits` are those of left censoring, if they are known.
    """
    left, right, exact = np.isinf(low), np.isinf(high), low == high
    if exact.all() and limits is None:
        return None
    y, weights = np.where(right, low, high), np.ones(len(low)) if weights is None else weights
    floor = -imputed_times(-y, ~left, weights) if limits is None else limits
    floor = np.where(left, y, np.minimum(floor, -just_above(-y)))
    top = np.where(right, y, np.maximum(imputed_times(y, ~right, weights), just_above(y)))
    if (left | exact).all():
        return LeftCensoring(floor)
    if (right | exact).all():
        return RightCensoring(top)
    if not (left | right | exact).all():
        times = _schedules(low, high, _pooled_times(low[~exact], high[~exact], weights[~exact]))
        times[exact] = floor[exact, None]
        return _PartlyInspected(times, np.where(exact, top, times[:, -1]))
    if not exact.any():
        return IntervalCensoring(y[:, None])
    # Limits that all but meet leave no room for nodes between them.
    meet = ~exact & np.isclose(floor, top, rtol=1e-12, atol=2 * TINY)
    return _PartlyInspected(np.where(meet, y, floor)[:, None], np.where(meet, y, top))
