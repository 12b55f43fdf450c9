"""Chebyshev series for one row's information, over a box around the region where the data lie.

`table_over` computes them in three steps.

1. It surveys one line along each axis. That shows how many terms the axis needs, and how wide a
   margin around the region reaches eight standard errors.
2. It interpolates the entries of the information's Cholesky factor on a grid of Chebyshev points
   (Trefethen 2013, Approximation Theory and Approximation Practice).
3. It compares the series with quadrature at other points, the corners included.

Where quadrature fails its audit, or a series does not converge or agree, one face of the box moves
in and steps 2 and 3 are repeated. If that would lose too many estimates, there is no table.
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
from .one_row import TOLERANCE, OneRow, Points

_TERMS, _MORE_TERMS = 40, 64
"""Along a curved axis: one in which the entries are not linear. Few sizes mean few compilations."""
_MOST_CURVED = 2
"""With more such axes, the series cost as much as quadrature."""
_NEGLIGIBLE_TERM = 2e-8
_SURVEY_DISTANCES = np.array([0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 32, 128, 1024])
"""From the region, in its units."""
_NEAR, _WIDEST_CURVED = 2.0, 8.0
"""In the same units."""
_WIDEST_LOG = 10.0
_STANDARD_ERRORS = 8.0
"""How far a margin should reach."""
_CHECKS, _TRIAL_LINES = 32, 4
_MOST_NODES = 6e6
"""That may be evaluated for one table."""
_LEAST_CHARGE = 256
"""The points that any evaluation counts as."""
_KEPT_SHARE = 0.7
"""Of a margin, when its face moves in."""
_NEGLIGIBLE_LOSS, _GREATEST_LOSS = 1e-9, 0.3
"""Chances that an estimate falls in what was trimmed."""

Sides = Float[np.ndarray, "2 k"]
"""Below and above, for each axis."""
OUTWARDS = np.array([[-1.0], [1.0]])


class Region(NamedTuple):
    """Where a problem's rows lie, in the unconstrained coordinates of `axes`."""

    axes: Coordinates
    bounds: Sides
    units: Float[np.ndarray, " k"]
    """About the standard error from one observation."""
    logarithmic: Bool[np.ndarray, " k"]
    rows_per_parameter: float

    def distances(self, in_units: Float[np.ndarray, " m"]) -> Float[np.ndarray, "k m"]:
        limits = np.where(self.logarithmic, _WIDEST_LOG, np.inf)
        return np.minimum(np.outer(self.units, in_units), limits[:, None])


def table_over(row: OneRow, region: Region) -> Table | None:
    survey = _survey(row, region)
    if survey is None or survey.sizes.count(_TERMS) > _MOST_CURVED:
        return None
    margins = survey.margins
    budget = _MOST_NODES / nodes_per_row(row.likelihood, row.likelihood.resolution)
    while margins is not None and budget > 0:
        box = _Box(row, region, margins)
        try:
            return box.table(survey.sizes)
        except _Failure as failure:
            if margins is survey.margins and not _trimming_can_help(row, region, survey.sizes):
                return None
            margins = _trimmed(survey, region.bounds, margins, failure.points)
            budget -= box.evaluations
    return None


class _Survey(NamedTuple):
    """What lines outwards from the middle of each face of the region show."""

    sizes: tuple[int, ...]
    """The terms that each axis needs."""
    margins: Sides
    distances: Float[np.ndarray, "k m"]
    standard_errors: Float[np.ndarray, "2 k m"]
    """The distances in the metric of the information. An edge of the model may be few away."""

    def chance_beyond(self, margins: Sides) -> Sides:
        """That an estimate falls beyond each margin, by the normal tail's bound exp(-z²/2)."""
        z = [
            np.interp(margins[side, j], self.distances[j], self.standard_errors[side, j])
            for side, j in np.ndindex(margins.shape)
        ]
        return np.exp(-(np.reshape(z, margins.shape) ** 2) / 2)


def _survey(row: OneRow, region: Region) -> _Survey | None:
    """None if quadrature fails just outside the region."""
    k, distances = len(region.axes), region.distances(_SURVEY_DISTANCES)
    lines = region.bounds[:, :, None] + OUTWARDS[:, :, None] * distances
    points = np.where(np.eye(k, dtype=bool)[:, None], lines[..., None], region.bounds.mean(axis=0))
    information = row.information_in(region.axes, points.reshape(-1, k))
    entries = entries_of(information).reshape(*lines.shape, -1)
    valid = np.logical_and.accumulate(np.isfinite(entries).all(axis=-1), axis=-1)
    if not valid[..., 1].all():
        return None
    sizes = tuple(
        _terms_along(lines[:, j][valid[:, j]], entries[:, j][valid[:, j]]) for j in range(k)
    )

    # The integral of the root of the information, with a geometric mean over each step.
    roots = np.sqrt(np.einsum("sjmjj->sjm", information.reshape(*lines.shape, k, k)))
    means = np.sqrt(roots[..., 1:] * roots[..., :-1] * region.rows_per_parameter)
    steps = np.diff(distances) * means
    z = np.insert(np.cumsum(np.where(valid[..., 1:], steps, 0), axis=-1), 0, 0, axis=-1)

    wanted = np.insert(z[..., :-1] < _STANDARD_ERRORS, 0, True, axis=-1)
    wanted &= distances <= _WIDEST_CURVED * region.units[:, None]
    wanted |= (np.array(sizes) < _TERMS)[:, None]  # A linear axis costs the same at any width.
    return _Survey(sizes, np.max(distances * (valid & wanted), axis=-1), distances, z)


def _terms_along(line: Float[np.ndarray, " m"], entries: Float[np.ndarray, "m entries"]) -> int:
    """1 if the entries are constant along the line, and 2 if they are linear."""
    for size in (1, 2):
        basis = np.vander((line - line.mean()) / np.ptp(line), size)
        if np.abs(basis @ np.linalg.lstsq(basis, entries)[0] - entries).max() < TOLERANCE / 2:
            return size
    return _TERMS


class _Failure(Exception):
    """The box holds points at which quadrature fails, or which no series follows."""

    def __init__(self, points: Points) -> None:
        self.points = points


class _Box:
    """The region with its margins. Its methods raise `_Failure`."""

    def __init__(self, row: OneRow, region: Region, margins: Sides) -> None:
        self._row, self._region = row, region
        self._low, self._high = region.bounds + OUTWARDS * margins
        self._centre, self._half = (self._low + self._high) / 2, (self._high - self._low) / 2
        self.evaluations = 0

    def table(self, sizes: Sequence[int]) -> Table:
        checks, axes = self._points_to_check(), range(len(sizes))
        expected = self._entries(checks)
        terms = self._series(self.terms_needed(sizes))
        found = chebyshev.values_at(terms, (checks - self._centre) / self._half)
        if (errors := np.abs(found - expected).max(axis=1)).max() > TOLERANCE:
            raise _Failure(checks[errors > TOLERANCE])
        slopes = [chebyshev.derivative(terms, axis) / self._half[axis] for axis in axes]
        series = chebyshev.for_compiled_code(np.concatenate([terms, *slopes], axis=-1))
        layout = self._region.axes.ranges, (), tuple(axes)
        return Table(self._centre, self._half, series, errors.max(), *layout)

    def terms_needed(self, sizes: Sequence[int]) -> list[int]:
        """From a few lines along each curved axis, which cost far less than a grid that fails."""

        def along(axis: int) -> int:
            lines = [min(size, _TRIAL_LINES) for size in sizes]
            lines[axis] = _MORE_TERMS
            return _TERMS if _has_converged(self._series(lines), axis, _TERMS - 2) else _MORE_TERMS

        return [size if size < _TERMS else along(axis) for axis, size in enumerate(sizes)]

    def _series(self, sizes: Sequence[int]) -> Float[np.ndarray, "*sizes entries"]:
        grid = np.array(list(itertools.product(*map(chebyshev.points, sizes))))
        points = self._centre + self._half * grid
        points = np.where(np.equal(sizes, 1), self._region.bounds.mean(axis=0), points)
        terms = chebyshev.coefficients_of(self._entries(points).reshape(*sizes, -1))
        for axis, size in enumerate(sizes):
            if size >= _TERMS and not _has_converged(terms, axis, size):
                raise _Failure(points[_roughest(terms, axis)])
        return terms

    def _entries(self, points: Points) -> Float[np.ndarray, "m entries"]:
        self.evaluations += max(len(points), _LEAST_CHARGE)
        values = entries_of(self._row.information_in(self._region.axes, points))
        if (failed := ~np.isfinite(values).all(axis=1)).any():
            raise _Failure(points[failed])
        return values

    def _points_to_check(self) -> Points:
        """A wide box is mostly far from the data, so some of them stay near the region."""
        corners = np.array(list(itertools.product(*zip(self._low, self._high, strict=True))))
        shares = np.random.default_rng(0).uniform(size=(2, _CHECKS, len(self._centre)))
        anywhere = self._centre + self._half * np.cos(np.pi * shares[0])
        near = self._region.bounds + OUTWARDS * self._region.distances(np.array([_NEAR])).T
        low, high = np.clip(near, self._low, self._high)
        return np.concatenate([corners, anywhere, low + shares[1] * (high - low)])


def _has_converged(terms: np.ndarray, axis: int, size: int) -> bool:
    """Whether a series of that size would end in terms that no longer matter."""
    return bool(np.abs(np.moveaxis(terms, axis, 0)[size - 2 :]).max() < _NEGLIGIBLE_TERM)


def _roughest(terms: np.ndarray, axis: int) -> np.ndarray:
    """A mask of the points at which the last quarter of an axis's terms adds most."""
    late = terms.copy()
    np.moveaxis(late, axis, 0)[: -terms.shape[axis] // 4] = 0
    sizes = np.abs(chebyshev.values_on_points(late)).max(axis=-1).ravel()
    return sizes > sizes.max() / 3


def _trimming_can_help(row: OneRow, region: Region, sizes: Sequence[int]) -> bool:
    """It cannot if the series fail in the region itself, as they may in a very wide one."""
    try:
        _Box(row, region, np.zeros_like(region.bounds)).terms_needed(sizes)
    except _Failure:
        return False
    return True


def _trimmed(survey: _Survey, bounds: Sides, margins: Sides, failed: Points) -> Sides | None:
    """Move in the face that sheds the most `failed` points for the estimates that it would lose."""
    shorter = margins * np.where(np.array(survey.sizes) > 2, _KEPT_SHARE, _KEPT_SHARE**2)
    shed = np.sum(np.stack([bounds[0] - failed, failed - bounds[1]]) > shorter[:, None], axis=1)
    lost = survey.chance_beyond(shorter) - survey.chance_beyond(margins)
    # Where they lie on both sides of an axis alike, another axis is more likely at fault.
    lopsided = np.where(shed > 2 * shed[::-1], shed, 0)
    counts = lopsided if lopsided.max() > len(failed) / 4 else shed
    scores = counts**2 / (lost + _NEGLIGIBLE_LOSS)
    chosen = np.arange(scores.size).reshape(scores.shape) == np.argmax(scores)
    margins = np.where(chosen, shorter, margins)
    all_lost = np.sum(survey.chance_beyond(margins) - survey.chance_beyond(survey.margins))
    return margins if scores.any() and all_lost < _GREATEST_LOSS else None
