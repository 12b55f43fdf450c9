"""Checks on the plain arguments of public functions."""

import contextlib
import math
from collections.abc import Generator, Iterable
from typing import Any, Literal

import numpy as np

from ._errors import MpjaxError, unknown_name

Alternative = Literal["two-sided", "less", "greater"]
ALTERNATIVES: tuple[Alternative, ...] = ("less", "greater", "two-sided")


def one_of(name: str, value: object, options: Iterable[str]) -> None:
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise unknown_name(name, value, known)


def finite_number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, str) or np.ndim(value) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise MpjaxError(f"{name} must be one finite number, not {value!r}.")
    return number


def probability(name: str, value: Any) -> float:
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise MpjaxError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    number = finite_number(name, value)
    if number != int(number) or not least <= number < 2**63:
        raise MpjaxError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


@contextlib.contextmanager
def as_numbers(name: str) -> Generator[None]:
    """For the conversion of a user's argument to an array."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise MpjaxError(f"{name} must be an array of real numbers: {error}.") from error


def numeric_array(name: str, values: Any) -> np.ndarray:
    """`values` as a new array of finite float64, or an error that names the first bad entry."""
    with as_numbers(name):
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        masks = not isinstance(values, float) and type(values) is not np.ndarray
        array = np.ma.asarray(values, float).filled(np.nan) if masks else np.asarray(values, float)
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        kind = "NaN" if np.isnan(np.atleast_1d(array)[tuple(bad[0])]) else "an infinite value"
        raise MpjaxError(f"{name} has {kind} at index {bad[0][0]}. Remove or correct that entry.")
    return np.array(array)
