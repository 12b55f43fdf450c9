"""Where to start the fit of one data set."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import MpjaxError
from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import Range
from .._likelihood.rows import Rows
from .._model.definition import Definition
from .._numerics.shapes import Responses

Start = Float[np.ndarray, " d"]
_TRACED_STARTS = 8


class _Column(NamedTuple):
    ordered: np.ndarray
    spread: float
    size: float

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        return cls(np.sort(values), float(values.std()) or 1.0, np.abs(values).mean() or 1.0)


def generic_starts(ranges: tuple[Range, ...], y: np.ndarray, x: np.ndarray) -> Iterator[Start]:
    """The origin, then endless mixtures of what locations, scales, rates and shapes are apt to be.

    `x` has a column for each covariate. Rates and turning points go with those.
    """
    responses, covariates = ([*map(_Column.of, table.T)] for table in (y.reshape(len(y), -1), x))
    rng = np.random.default_rng(0)

    def guess(element: Range, attempt: int) -> float:
        of_x = attempt > 5 and x.size and rng.uniform() < 0.5
        columns = covariates if of_x else responses
        ordered, spread, size = columns[rng.integers(len(columns))]
        rank = (len(ordered) - 1) * (0.5 if attempt < 2 else rng.uniform(0.1, 0.9))
        below, above = ordered[math.floor(rank)], ordered[math.ceil(rank)]
        location = below + rank % 1 * (above - below)
        jitter = 0.3 * rng.normal()
        if element.ends == 2:
            options = [0.0, jitter, jitter, 3 * jitter, 3 * jitter]
        elif element.ends == 1:
            options = [np.log(spread), np.log(size), jitter, jitter, -np.log(size)]
        elif of_x:
            options = [location, spread, np.exp(3 * jitter) / size, jitter / size, 1 + jitter]
        else:
            options = [location, jitter / 3, jitter / 3, np.log(size), 0.0]
        value = options[attempt if attempt < 2 else rng.integers(len(options))]
        return np.exp(value) if element.may_be_zero else value

    yield np.zeros(len(ranges))
    for attempt in itertools.count():
        yield np.array([guess(element, attempt) for element in ranges])


def traced_starts(coordinates: Coordinates, y: Responses) -> Float[Array, "starts d"]:
    """A few like `generic_starts`, from moments alone: a sort would split the compiled kernel."""
    columns, rng = y.reshape(len(y), -1), np.random.default_rng(0)
    location, log_size = jnp.mean(columns, axis=0), jnp.log(jnp.mean(jnp.abs(columns), axis=0))
    options = jnp.stack(
        [0 * location, location, jnp.log(jnp.std(columns, axis=0)), log_size, -log_size]
    )
    by_ends = {0: (1, 0, 0, 3), 1: (2, 3, 0, 4), 2: (0, 0, 0, 0)}
    picks = rng.integers(4, size=(_TRACED_STARTS, len(coordinates)))
    picks[1], picks[2] = 0, 1
    kinds = np.array(
        [
            [by_ends[r.ends][k] for r, k in zip(coordinates.ranges, row, strict=True)]
            for row in picks
        ]
    )
    jitter = 0.1 * rng.normal(size=kinds.shape)
    starts = options[kinds, rng.integers(columns.shape[1], size=kinds.shape)] + jitter
    starts = jnp.where(coordinates.nonnegative, jnp.exp(starts), starts)
    return jnp.nan_to_num(starts, posinf=0.0, neginf=0.0).at[0].set(0.0)


def starts_about(point: Start, logarithmic: np.ndarray) -> Iterator[Start]:
    """Endless starts whose elements are within a small factor of the point's."""
    rng = np.random.default_rng(0)
    for spread in itertools.cycle((0.1, 0.5, 1.5)):
        change = spread * rng.normal(size=len(point))
        yield np.where(logarithmic, point + change, point * np.exp(change))


def _with_values(model: Definition, point: Start, values: Any, role: str) -> Start:
    if not isinstance(values, Mapping):
        raise MpjaxError(f"{role} must be a dict of parameter values, not {values!r}.")
    return model.parameters.point({**model.parameters.values(point), **values}, role)


def given_start(model: Definition, y: np.ndarray, rows: Rows, start: Any) -> Start | None:
    """The user's values, filled in from the model's own. None if there are neither."""
    y, rows = rows.thinned(y)
    values = model.starting_values(y, rows.x)
    if start is None and values is None:
        return None
    suggested = np.zeros(len(model.parameters))
    if values is not None:
        try:
            suggested = _with_values(model, suggested, values, "the model's start")
        except MpjaxError:
            # Degenerate data give a variance of 0, say; the fit's own message is clearer.
            if not isinstance(values, Mapping) or not set(values) <= set(model.parameters.slots):
                raise
    return suggested if start is None else _with_values(model, suggested, start, "start")
