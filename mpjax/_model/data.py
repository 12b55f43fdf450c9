"""Check a user's responses, covariates and censoring, and put them in the core's form."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from .._arguments import numeric_array
from .._errors import MpjaxError
from .._jaxpr.tracing import is_traced
from .._likelihood.censoring.arrays import censoring_of
from .._likelihood.censoring.interval import Censored, checked_ends, inferred_scheme, stand_ins
from .._likelihood.censoring.right import as_recorded, observation_from
from .._likelihood.domains import axes_of, shape_of
from .._likelihood.rows import Rows
from .._tables.files.limits import MAX_ROWS
from .._tables.frequencies import frequencies
from .compatibility import Feature, refuse_conflicts
from .definition import Definition
from .frames import from_frame


def _column(name: str, values: Any) -> Any:
    if not is_traced(values):
        checked = numeric_array(name, values)
        # Whole numbers stay whole, so that a group's index can pick its parameter.
        values = np.array(values) if np.asarray(values).dtype.kind in "iub" else checked
        values = values.astype(np.int64) if values.dtype.kind in "iu" else values
    if values.ndim == 0:
        raise MpjaxError(f"{name} must have one entry for each observation, not a single number.")
    return values


def covariates(model: Definition, x: Any) -> PyTree:
    """None, an array, or a dict of arrays, each with one row for each observation."""
    x = from_frame(model, x)
    if isinstance(x, Mapping):
        return {name: _column(f"x[{name!r}]", values) for name, values in x.items()}
    return None if x is None else _column("x", x)


def make_rows(model: Definition, x: Any, observation: Any = None, n: int | None = None) -> Rows:
    """With no `n` the covariates decide it; with none of those either, it is 1."""
    x = model.covariates(covariates(model, x))
    if (whole := model.whole_rows(x, n)) is not None:
        refuse_conflicts(model.feature, None if observation is None else Feature.CENSORING)
        return whole
    lengths = {f"x{jax.tree_util.keystr(k)}": len(v) for k, v in jax.tree.leaves_with_path(x)}
    censoring = None if observation is None else censoring_of(observation, model.support)
    for end in jax.tree.leaves(censoring):
        lengths |= {"the censoring": len(end)} if end.ndim else {}
    n = next(iter(lengths.values()), 1) if n is None else n
    for name, length in lengths.items():
        if length != n:
            raise MpjaxError(f"Mismatched lengths: {name} has {length} rows, but n is {n}.")
    if not 0 < n <= MAX_ROWS:
        raise MpjaxError(f"There are {n:,} observations; mpjax takes from 1 to {MAX_ROWS:,}.")
    return Rows(x, jax.tree.map(lambda end: end + np.zeros(n), censoring), n)


def with_shape(model: Definition, y: Any) -> Any:
    """An array of responses, refused unless it has a row for each observation."""
    shape = shape_of(model.support)
    if not shape and y.shape[1:] == (1,):  # A data frame of one column.
        y = y[:, 0]
    if y.ndim == 0 or y.shape[1:] != shape:
        wanted = f"(n, {shape[0]})" if shape else "(n,)"
        raise MpjaxError(f"y must have shape {wanted} for this model, but has shape {y.shape}.")
    return y


def responses(model: Definition, y: Any) -> np.ndarray:
    if is_traced(y):
        raise MpjaxError("fit cannot run inside jit, vmap or grad. mpjax.functional.fit can.")
    y, shape = with_shape(model, numeric_array("y", y)), shape_of(model.support)
    for j, axis in enumerate(axes_of(model.support)):
        column = y[:, j] if shape else y
        for row in np.flatnonzero(~axis.contains(column))[:1]:
            entry = f"y[{row}, {j}]" if shape else f"y[{row}]"
            raise MpjaxError(f"{entry} = {column[row]:g} is outside the support, {axis}.")
    return y


def observed_rows(
    model: Definition,
    y: np.ndarray,
    x: Any,
    event: Any,
    censor_at: Any,
    observation: Any = None,
    weights: np.ndarray | None = None,
) -> Rows:
    """The rows of a data set, whose censoring may be given in any of `fit`'s three ways."""
    if event is not None and observation is not None:
        raise MpjaxError("event is for right censoring. With observation=, y shows what is hidden.")
    rows = make_rows(model, x, observation_from(censor_at, observation), len(y))
    refuse_conflicts(model.feature, None if event is None else Feature.CENSORING)
    model.check_response(y, rows.x)
    recorded = as_recorded(y, event, rows.censoring, weights) if observation is None else None
    censoring = rows.censoring if recorded is None else censoring_of(recorded, model.support)
    return Rows(rows.x, censoring, rows.length, None if weights is None else weights.astype(float))


def data_set(
    model: Definition, y: Any, x: Any, event: Any, censor_at: Any, observation: Any, weights: Any
) -> tuple[np.ndarray, Rows]:
    """A row of weight 0 is left out before any censoring time is estimated."""
    ends = checked_ends(y, model.support) if isinstance(y, Censored) else None
    if ends is not None and any(part is not None for part in (event, censor_at, observation)):
        raise MpjaxError(
            "Censored(low, high) says it all. Leave out event, censor_at and observation."
        )
    y = responses(model, y if ends is None else stand_ins(*ends))
    if weights is not None:
        refuse_conflicts(model.feature, Feature.WEIGHTS)
        # The rows are checked as given, so that a message points at the right one.
        given = observed_rows(model, y, x, event, censor_at, observation)
        weights = frequencies(weights, len(y), lambda row: f"row {row} (counting from 0)")
        observed = np.flatnonzero(weights)

        def kept(values: Any) -> Any:
            return np.asarray(values)[observed] if np.ndim(values) else values

        observation = None if observation is None else given.censoring
        x, ends, observation = jax.tree.map(kept, (covariates(model, x), ends, observation))
        y, event, censor_at, weights = map(kept, (y, event, censor_at, weights))
    scheme = observation if ends is None else inferred_scheme(*ends, weights=weights)
    return y, observed_rows(model, y, x, event, censor_at, scheme, weights)
