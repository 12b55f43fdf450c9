"""Fit series to one row's information, over as wide a box round a region as they will hold in.

Each value that goes into them has passed the audit, and they are then compared with the nodes at
other points, corners included. Where either check fails the box shrinks, or there is no table.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._numerics import chebyshev
from ..coordinates import Coordinates
from ..table import Table, entries_of
from .nodes import nodes_per_row
from .one_row import TOLERANCE, OneRow, Places

_TERMS, _MORE_TERMS = 40, 64
"""Along an axis in which the entries are not linear. With two sizes, new data seldom compile."""
_MOST_CURVED = 2
"""With more such axes, the series cost as much as the nodes."""
_LAST_TERMS = 2e-8
_RUNGS = np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 32, 128, 1024])
"""Distances from the region, in its units."""
_NEAR_RUNG, _WIDEST_CURVED, _WIDEST_LOG = 5, 8.0, 10.0
_STANDARD_ERRORS = 8.0
"""How far the box should reach."""
_CHECKS, _LINES = 32, 4
_MOST_WORK, _LEAST_CHARGE = 6e6, 256
"""The nodes that may be evaluated for one table, and the places that any attempt counts as."""
_KEPT_SHARE, _NEGLIGIBLE_LOSS, _GREATEST_LOSS = 0.7, 1e-9, 0.3
"""Of a margin when it is trimmed; and chances that an estimate falls in what was trimmed."""

Sides = Float[np.ndarray, "2 k"]
"""Below and above, for each axis."""


class Region(NamedTuple):
    """Where a problem's rows lie, in the unconstrained coordinates of `axes`."""

    axes: Coordinates
    core: Sides
    units: Float[np.ndarray, " k"]
    """About the standard error from one observation."""
    logarithmic: Bool[np.ndarray, " k"]
    rows_each: float
    """About how many rows there are for each parameter."""


class _Survey(NamedTuple):
    """What lines through the middle of the core show."""

    sizes: tuple[int, ...]
    """The terms that each axis needs."""
    margins: Sides
    distances: Float[np.ndarray, "2 k rungs"]
    lengths: Float[np.ndarray, "2 k rungs"]
    """The same in standard errors. An edge of the model may be only a few of them away."""

    def chance_beyond(self, margins: Sides) -> Sides:
        sides = np.ndindex(margins.shape)
        found = [np.interp(margins[at], self.distances[at], self.lengths[at]) for at in sides]
        return np.exp(-(np.reshape(found, margins.shape) ** 2) / 2)


def _terms_along(places: Float[np.ndarray, " m"], entries: Float[np.ndarray, "m entries"]) -> int:
    for size in (1, 2):
        basis = np.vander((places - places.mean()) / np.ptp(places), size)
        if np.abs(basis @ np.linalg.lstsq(basis, entries)[0] - entries).max() < TOLERANCE / 2:
            return size
    return _TERMS


def _survey(row: OneRow, region: Region) -> _Survey | None:
    axes, core, units, logarithmic, rows_each = region
    limits = np.where(logarithmic, _WIDEST_LOG, np.inf)
    size = len(units)
    steps = np.minimum(np.append(0.0, _RUNGS)[None] * units[:, None], limits[:, None])
    distances = np.stack([steps, steps])
    lines = core[:, :, None] + np.array([-1, 1])[:, None, None] * distances
    places = np.where(np.eye(size, dtype=bool)[:, None], lines[..., None], core.mean(axis=0))
    information = row.information_in(axes, places.reshape(-1, size))
    entries = entries_of(information).reshape(*lines.shape, -1)
    sound = np.logical_and.accumulate(np.isfinite(entries).all(axis=-1), axis=-1)
    if not sound[..., 1].all():
        return None
    speeds = np.sqrt(np.einsum("sjrjj->sjr", information.reshape(*lines.shape, size, size)))
    pieces = np.diff(distances) * np.sqrt(speeds[..., 1:] * speeds[..., :-1] * rows_each)
    lengths = np.insert(np.cumsum(np.where(sound[..., 1:], pieces, 0), axis=-1), 0, 0, axis=-1)
    sizes = tuple(
        _terms_along(lines[:, j][sound[:, j]], entries[:, j][sound[:, j]]) for j in range(size)
    )
    wanted = np.insert(lengths[..., :-1] < _STANDARD_ERRORS, 0, True, axis=-1)
    wanted &= distances <= _WIDEST_CURVED * units[:, None]
    wanted |= (np.array(sizes) < _TERMS)[:, None]
    return _Survey(sizes, np.max(distances * (sound & wanted), axis=-1), distances, lengths)


def _trimmed(survey: _Survey, core: Sides, margins: Sides, bad: Places) -> Sides | None:
    """Move in the face that sheds the most `bad` places for the estimates that it would lose."""
    shorter = margins * np.where(np.array(survey.sizes) > 2, _KEPT_SHARE, _KEPT_SHARE**2)
    shed = np.sum(np.stack([core[0] - bad, bad - core[1]]) > shorter[:, None], axis=1)
    lost = survey.chance_beyond(shorter) - survey.chance_beyond(margins)
    # Where they lie on both sides of an axis alike, another axis is more likely at fault.
    lopsided = np.where(shed > 2 * shed[::-1], shed, 0)
    scores = (lopsided if lopsided.max() > len(bad) / 4 else shed) ** 2 / (lost + _NEGLIGIBLE_LOSS)
    chosen = np.arange(scores.size).reshape(scores.shape) == np.argmax(scores)
    margins = np.where(chosen, shorter, margins)
    all_lost = np.sum(survey.chance_beyond(margins) - survey.chance_beyond(survey.margins))
    return margins if scores.any() and all_lost < _GREATEST_LOSS else None


def _is_settled(terms: np.ndarray, axis: int, size: int) -> bool:
    """Whether a series of that size would end in terms that no longer matter."""
    return bool(np.abs(np.moveaxis(terms, axis, 0)[size - 2 :]).max() < _LAST_TERMS)


def _roughest(terms: np.ndarray, axis: int) -> np.ndarray:
    """A mask of the places at which the last quarter of an axis's terms adds most."""
    late = terms.copy()
    np.moveaxis(late, axis, 0)[: -terms.shape[axis] // 4] = 0
    sizes = np.abs(chebyshev.values_on_points(late)).max(axis=-1).ravel()
    return sizes > sizes.max() / 3


class _Unfit(Exception):
    """The box holds places at which the nodes fail, or which no series follows."""

    def __init__(self, places: Places) -> None:
        self.places = places


class _Box:
    def __init__(self, row: OneRow, axes: Coordinates, core: Sides, margins: Sides) -> None:
        self._row, self._axes, self._core = row, axes, core
        self._low, self._high = core[0] - margins[0], core[1] + margins[1]
        self._centre, self._half = (self._low + self._high) / 2, (self._high - self._low) / 2
        self.spent = 0

    def _entries(self, places: Places) -> np.ndarray:
        self.spent += max(len(places), _LEAST_CHARGE)
        values = entries_of(self._row.information_in(self._axes, places))
        if (bad := ~np.isfinite(values).all(axis=1)).any():
            raise _Unfit(places[bad])
        return values

    def _series(self, sizes: Sequence[int]) -> np.ndarray:
        grid = np.array(list(itertools.product(*map(chebyshev.points, sizes))))
        places = self._centre + self._half * grid
        places = np.where(np.equal(sizes, 1), self._core.mean(axis=0), places)
        terms = chebyshev.coefficients_of(self._entries(places).reshape(*sizes, -1))
        for axis, size in enumerate(sizes):
            if size >= _TERMS and not _is_settled(terms, axis, size):
                raise _Unfit(places[_roughest(terms, axis)])
        return terms

    def _terms_needed(self, sizes: Sequence[int], axis: int) -> int:
        """From a few lines, which cost far less than a whole grid that fails."""
        if sizes[axis] < _TERMS:
            return sizes[axis]
        lines = [_MORE_TERMS if j == axis else min(size, _LINES) for j, size in enumerate(sizes)]
        return _TERMS if _is_settled(self._series(lines), axis, _TERMS - 2) else _MORE_TERMS

    def _checks(self, room: Sides) -> Places:
        """A wide box is mostly far from the data, so some stay within `room` of them."""
        corners = np.array(list(itertools.product(*zip(self._low, self._high, strict=True))))
        shares = np.random.default_rng(0).uniform(size=(2, _CHECKS, len(self._axes)))
        low = np.maximum(self._low, self._core[0] - room[0])
        near = low + shares[1] * (np.minimum(self._high, self._core[1] + room[1]) - low)
        anywhere = self._centre + self._half * np.cos(np.pi * shares[0])
        return np.concatenate([corners, anywhere, near])

    def table(self, survey: _Survey) -> Table:
        checks, axes = self._checks(survey.distances[..., _NEAR_RUNG]), range(len(self._axes))
        expected = self._entries(checks)
        terms = self._series([self._terms_needed(survey.sizes, axis) for axis in axes])
        found = chebyshev.values_at(terms, (checks - self._centre) / self._half)
        if (errors := np.abs(found - expected).max(axis=1)).max() > TOLERANCE:
            raise _Unfit(checks[errors > TOLERANCE])
        slopes = [chebyshev.derivative(terms, axis) / self._half[axis] for axis in axes]
        series = chebyshev.for_compiled_code(np.concatenate([terms, *slopes], axis=-1))
        layout = self._axes.ranges, (), tuple(axes)
        return Table(self._centre, self._half, series, errors.max(), *layout)


def table_over(row: OneRow, region: Region) -> Table | None:
    survey = _survey(row, region)
    if survey is None or survey.sizes.count(_TERMS) > _MOST_CURVED:
        return None
    margins = survey.margins
    affordable = _MOST_WORK / nodes_per_row(row.likelihood, row.likelihood.resolution)
    while margins is not None and affordable > 0:
        box = _Box(row, region.axes, region.core, margins)
        try:
            return box.table(survey)
        except _Unfit as unfit:
            margins = _trimmed(survey, region.core, margins, unfit.places)
            affordable -= box.spent
    return None
