"""Right censoring, at known times or at times estimated from the events."""

import functools
from typing import Any

import numpy as np

from ..._arguments import numeric_array
from ..._errors import MpjaxError
from .arrays import Censoring, just_above
from .base import AbstractObservation

_HALF_EXACTLY = 1 + 1e-12
"""A curve that falls by exactly half counts as having done so, whatever its rounding."""


class RightCensoring(AbstractObservation):
    """A response that reaches its censoring time is seen only to have done so.

    Attributes:
        at: One time, or one for each row, with infinity for never.
    """

    at: Any

    def hidden(self) -> list[tuple[Any, None]]:
        return [(self.at, None)]


def observation_from(censor_at: Any, observation: Any) -> Any:
    """`censor_at=` is short for right censoring. Either may be a function of `(key, n)`."""
    if censor_at is None:
        return observation
    if observation is not None:
        raise MpjaxError("Give censor_at or observation, not both.")
    if not callable(censor_at):
        return RightCensoring(censor_at)
    return functools.wraps(censor_at)(lambda key, n: RightCensoring(censor_at(key, n)))


def as_recorded(
    y: np.ndarray, event: Any, planned: Censoring | None, weights: np.ndarray | None = None
) -> RightCensoring | None:
    """Times that `y` reaches in exactly the censored rows, from the events and any planned ones."""
    if event is not None:
        event = numeric_array("event", event)
        if event.shape != y.shape[:1] or not np.isin(event, (0, 1)).all():
            raise MpjaxError(
                f"event must hold {len(y)} values, each 1 (the event was seen) or 0 (censored)."
            )
        event = event.astype(bool)
    if planned is None and (event is None or event.all()):
        return None
    if y.ndim > 1:
        raise MpjaxError("Censoring needs a response that is one number, not a vector.")
    times = (
        imputed_times(y, event, weights) if planned is None else np.asarray(planned.intervals[0][0])
    )
    event = y < times if event is None else event
    for row in np.flatnonzero(y > times)[:1]:
        raise MpjaxError(f"y[{row}] = {y[row]:g} is after its censoring time, {times[row]:g}.")
    # A unit lost early was censored then; an event at the deadline came just before it.
    deadline = np.where(y == times, just_above(times), times)
    return RightCensoring(np.where(event, deadline, y))


def imputed_times(y: np.ndarray, event: Any, weights: np.ndarray | None = None) -> np.ndarray:
    """For each event, the median censoring time among the units still at risk then.

    The law of censoring times is Kaplan and Meier's (1958) estimate with the roles reversed. Where
    it never falls by half, the unit is taken as one that would not have been censored.
    """
    weights, order = np.ones(len(y)) if weights is None else weights, np.argsort(y)
    times, which = np.unique(y[~event], return_inverse=True)
    lost, ended = np.bincount(which, weights[~event]), np.cumsum(weights[order])
    at_risk = ended[-1] - ended[np.searchsorted(y[order], times, side="right") - 1] + lost
    uncensored = np.cumprod(1 - lost / at_risk)
    before = np.append(1.0, uncensored)[np.searchsorted(times, y, side="left")]
    median = np.searchsorted(-uncensored, -before / 2 * _HALF_EXACTLY, side="left")
    return np.where(event, np.append(times, np.inf)[median], y)
