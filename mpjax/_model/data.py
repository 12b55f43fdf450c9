"""Check a user's responses, covariates and censoring, and put them in the core's form."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._arguments import numeric_array
from .._errors import MpjaxError
from .._likelihood.likelihood import Rows
from .._parameters.domains import Range, axes_of, shape_of
from .._tracing.tracing import is_traced
from .model import Model

MAX_ROWS = 1_000_000


def _column(name: str, values: Any) -> Any:
    if not is_traced(values):
        checked = numeric_array(name, values)
        # Whole numbers stay whole, so that a group's index can pick its parameter.
        values = np.array(values) if np.asarray(values).dtype.kind in "iub" else checked
        values = values.astype(np.int64) if values.dtype.kind in "iu" else values
    if values.ndim == 0:
        raise MpjaxError(f"{name} must have one entry for each observation, not a single number.")
    return values


def covariates(model: Model, x: Any) -> Any:
    """None, an array, or a dict of arrays, each with one row for each observation."""
    if isinstance(x, Mapping):
        x = {name: _column(f"x[{name!r}]", values) for name, values in x.items()}
    elif x is not None:
        x = _column("x", x)
    return model._covariates(x)


def make_rows(model: Model, x: Any, censor_at: Any = None, n: int | None = None) -> Rows:
    """With no `n` the covariates decide it; with none of those either, it is 1."""
    x = covariates(model, x)
    lengths = {f"x{jax.tree_util.keystr(k)}": len(v) for k, v in jax.tree.leaves_with_path(x)}
    if censor_at is not None:
        censor_at = _censoring_times(model, censor_at)
        lengths |= {"censor_at": len(censor_at)} if censor_at.ndim else {}
    n = next(iter(lengths.values()), 1) if n is None else n
    for name, length in lengths.items():
        if length != n:
            raise MpjaxError(f"Mismatched lengths: {name} has {length} rows, but n is {n}.")
    if not 0 < n <= MAX_ROWS:
        raise MpjaxError(f"There are {n:,} observations; mpjax takes from 1 to {MAX_ROWS:,}.")
    return Rows(x, None if censor_at is None else np.full(n, censor_at), n)


def _censoring_times(model: Model, censor_at: Any) -> np.ndarray:
    support = model.support
    if not isinstance(support, Range) or np.isfinite(support.high):
        raise MpjaxError(f"Right censoring needs a real or positive support, not {support}.")
    never = np.asarray(censor_at, dtype=object) == np.inf
    times = numeric_array("censor_at", np.where(never, support.constrain(0.0, np), censor_at))
    if times.ndim > 1 or not np.all(support.contains(times)):
        raise MpjaxError(f"censor_at must be one time, or one for each row, inside {support}.")
    return np.where(never, np.inf, times)


def responses(model: Model, y: Any) -> np.ndarray:
    if is_traced(y):
        raise MpjaxError("fit cannot run inside jit or vmap. Use simulate for many data sets.")
    y = numeric_array("y", y)
    shape = shape_of(model.support)
    if not shape and y.shape[1:] == (1,):  # A data frame of one column.
        y = y[:, 0]
    if y.ndim == 0 or y.shape[1:] != shape:
        wanted = f"(n, {shape[0]})" if shape else "(n,)"
        raise MpjaxError(f"y must have shape {wanted} for this model, but has shape {y.shape}.")
    for j, axis in enumerate(axes_of(model.support)):
        column = y[:, j] if shape else y
        for row in np.flatnonzero(~axis.contains(column))[:1]:
            place = f"y[{row}, {j}]" if shape else f"y[{row}]"
            raise MpjaxError(f"{place} = {column[row]:g} is outside the support, {axis}.")
    return y


def censored_rows(model: Model, y: np.ndarray, x: Any, event: Any, censor_at: Any) -> Rows:
    """Rows in which `y >= censor_at` marks exactly the censored responses."""
    if event is not None:
        event = numeric_array("event", event)
        if event.shape != y.shape[:1] or not np.isin(event, (0, 1)).all():
            raise MpjaxError(
                f"event must hold {len(y)} values, each 1 (the event was seen) or 0 (censored)."
            )
        event = event.astype(bool)
        if censor_at is None and not event.all():
            censor_at = _imputed_censoring_times(y, event)
    rows = make_rows(model, x, censor_at, len(y))
    model._check_response(y, rows.x)
    if rows.censor_at is None:
        return rows
    times = rows.censor_at
    event = y < times if event is None else event
    for row in np.flatnonzero(y > times)[:1]:
        raise MpjaxError(f"y[{row}] = {y[row]:g} is after its censoring time, {times[row]:g}.")
    # A unit lost early was censored then; an event at the deadline came just before it.
    times = np.where(event, np.where(y == times, np.nextafter(times, np.inf), times), y)
    return Rows(rows.x, times, rows.n)


def _imputed_censoring_times(y: np.ndarray, event: np.ndarray) -> np.ndarray:
    """For each event, the median censoring time among the units still at risk then.

    The law of censoring times is Kaplan and Meier's estimate with the roles reversed. Where it
    never falls by half, the unit is taken as one that would not have been censored.
    """
    if y.ndim > 1:
        return y
    times, lost = np.unique(y[~event], return_counts=True)
    at_risk = len(y) - np.searchsorted(np.sort(y), times, side="right") + lost
    uncensored = np.cumprod(1 - lost / at_risk)
    before = np.append(1.0, uncensored)[np.searchsorted(times, y, side="left")]
    median = np.searchsorted(-uncensored, -before / 2 * (1 + 1e-12), side="left")
    return np.where(event, np.append(times, np.inf)[median], y)
