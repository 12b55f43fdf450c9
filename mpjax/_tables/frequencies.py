"""Frequency weights: how many times each row was observed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import numeric_array
from .._errors import MpjaxError
from .files.limits import MAX_ROWS

_ROUNDING = 1e-9
_MOST_OBSERVATIONS = 10**9
"""Beyond, rounding in the log-likelihood would show in a likelihood ratio."""


def frequencies(values: Any, rows: int, location: Callable[[int], str]) -> np.ndarray:
    """The weights as whole numbers. `location` says where a row is."""
    weights = numeric_array("weights", values)
    if weights.shape != (rows,):
        raise MpjaxError(f"weights must hold {rows:,} numbers, but has shape {weights.shape}.")
    whole = np.round(weights)
    for row in np.flatnonzero((whole < 0) | (np.abs(weights - whole) > _ROUNDING))[:1]:
        raise MpjaxError(
            f"The weight on {location(int(row))} is {weights[row]:.12g}, but weights must be whole "
            "numbers from 0 up: each counts how often its row was observed. Sampling and precision "
            "weights give no likelihood of repeated rows, so these tests would not hold their "
            "level. An exposure goes in as an offset, and trials as successes / trials."
        )
    if not 0 < whole.sum() <= _MOST_OBSERVATIONS:
        raise MpjaxError(
            f"The weights add up to {whole.sum():,.0f} observations; mpjax takes from 1 to "
            f"{_MOST_OBSERVATIONS:,}."
        )
    return whole.astype(np.intp)


def repeats(weights: np.ndarray, needed_by: str) -> np.ndarray:
    """The position of each row, as often as it was observed."""
    if (total := round(float(weights.sum()))) > MAX_ROWS:
        raise MpjaxError(
            f"{needed_by} needs a row for each observation, and takes up to {MAX_ROWS:,}. The "
            f"weights add up to {total:,}."
        )
    return np.repeat(np.arange(len(weights)), np.asarray(weights, dtype=int))
