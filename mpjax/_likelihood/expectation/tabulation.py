"""A table of one row's expected information, to stand in for quadrature along characteristics.

That information depends on the parameters and covariates through a few numbers, such as a linear
predictor and a shape. `tabulate` finds those numbers, and the region that they cover in the data.
It rounds the region, and `box.py` fits series over it.

A table is a function of the model and the rounded region alone. So like data sets can share one,
and no result depends on what ran before.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._jaxpr.bounds import bounds_of
from ..._jaxpr.compiling import quick_jit
from ..._jaxpr.frozen import Frozen, remembered
from ..._jaxpr.minimum_cut import minimum_cut
from ..._jaxpr.tracing import eagerly
from ..coordinates import Coordinates
from ..domains import Counts, Range, positive, real
from ..likelihood import Likelihood
from ..rows import Rows
from ..table import Table
from .box import OUTWARDS, Region, Sides, table_over
from .nodes import is_enumerated, nodes_per_row
from .one_row import OneRow
from .tabulated import numbers_of

_MOST_AXES, _MOST_NODES = 6, 2**10
_LARGEST_LOG_UNIT, _MOST_ROWS_PER_PARAMETER = 1.0, 16
_FINE_STEP, _COARSE_STEP = 0.5, 2.0
"""In a region's units: its bounds are multiples of one of these."""
_SHARE_OF_A_MARGIN = 0.4
"""How far beyond a coarsely rounded region the data may lie."""


def tabulate(
    likelihood: Likelihood, rows: Rows, points: Float[Any, " d"] | Float[Any, "k d"]
) -> Table | None:
    """One table for the neighbourhoods of all the points, or None if no series holds over them.

    It holds only numbers, until `with_table` puts it to use.
    """
    likelihood = _with_finer_nodes(likelihood, rows)
    if not _suits_a_table(likelihood, rows):
        return None
    bare = likelihood.replace(sampler=None, information=None, slack=None, penalised=False)
    if (reduced := _reduced(bare, rows)) is None or len(reduced.by_row) > _MOST_AXES:
        return None
    points, padded = np.atleast_2d(points), rows.uncensored().padded()[1]
    with eagerly(), np.errstate(all="ignore"):
        each = np.concatenate([_extremes(bare, reduced.inner, point, padded) for point in points])
        extremes = np.stack([each.min(axis=0), each.max(axis=0)])
        region = _region(reduced, bare.shared_coordinates, extremes, rows.n / points.shape[1])
        table = region and _table_for(reduced.row, region)
    return table and table.for_rows(reduced.by_row)


def with_table(likelihood: Likelihood, table: Table | None, *, backed: bool) -> Likelihood:
    """`table` may have been made in another process."""
    if table is None:
        return likelihood
    found = minimum_cut(likelihood.density) if _reads_x(likelihood.density) else None
    inner = found and found.inner
    return likelihood.replace(table=dataclasses.replace(table, inner=inner, backed=backed))


def _with_finer_nodes(likelihood: Likelihood, rows: Rows) -> Likelihood:
    """The box reaches further than the data, and its nodes are paid for only once."""
    support = likelihood.support
    least = 2 if isinstance(support, Counts) or rows.censoring else int(isinstance(support, Range))
    return likelihood.replace(resolution=max(likelihood.resolution, least))


def _suits_a_table(likelihood: Likelihood, rows: Rows) -> bool:
    if likelihood.has_formula(rows) or likelihood.draws:
        return False
    if likelihood.ends or likelihood.coordinates.has_boundary:
        return False
    if is_enumerated(likelihood) or nodes_per_row(likelihood, likelihood.resolution) > _MOST_NODES:
        return False
    return _is_censored_alike(rows) and not _reads_x(likelihood.survival)


def _is_censored_alike(rows: Rows) -> bool:
    """An event at the deadline has its censoring time one float later."""
    ends = jax.tree.leaves(rows.censoring)
    return all(end.min() == end.max() or np.allclose(end, end[0], 1e-14, 0) for end in ends)


def _reads_x(function: Frozen | None) -> bool:
    """The covariates follow the predictor, the shared parameters and the response."""
    return function is not None and any(function.reads[3:])


class _Reduced(NamedTuple):
    """The model of one row, with the numbers as its parameters."""

    row: OneRow
    inner: Frozen | None
    """What computes the numbers. None if they are the local parameters themselves."""
    by_row: tuple[bool, ...]
    """Which of them differ between rows."""


def _reduced(likelihood: Likelihood, rows: Rows) -> _Reduced | None:
    censoring = jax.tree.map(lambda end: np.float64(end[0]), rows.censoring)
    if not _reads_x(likelihood.density):
        unread = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), rows.x)
        by_row = (True,) * (likelihood.coefficients > 0)
        by_row += (False,) * len(likelihood.shared_coordinates)
        return _Reduced(OneRow(likelihood.replace(design=None), unread, censoring), None, by_row)
    if likelihood.survival or (cut := minimum_cut(likelihood.density)) is None:
        return None
    numbers = Coordinates((real,) * len(cut.by_row))
    own = likelihood.replace(density=cut.outer, design=None, coefficients=0, coordinates=numbers)
    return _Reduced(OneRow(own, None, censoring), cut.inner, cut.by_row)


@quick_jit(lambda *_: 1)
def _extremes(likelihood: Likelihood, inner: Frozen | None, point: Array, rows: Rows) -> Array:
    """The least and the greatest of each number, over the rows."""

    def one(x: PyTree) -> Array:
        return jnp.stack(numbers_of(likelihood, inner, likelihood.row_point(point, x)))

    numbers = one(None)[None] if rows.x is None else jax.vmap(one)(rows.x)
    return jnp.stack([numbers.min(axis=0), numbers.max(axis=0)])


def _region(
    reduced: _Reduced, shared: Coordinates, extremes: Sides, rows_per_parameter: float
) -> Region | None:
    """Rounded, but for its bounds. None if quadrature fails its audit at the data."""
    row, inner, by_row = reduced
    middle, k = extremes.mean(axis=0), len(by_row)
    information = row.information(np.stack([middle, *extremes]), strict=True)
    if np.isnan(information).any():
        return None
    axes = Coordinates((real,) * k) if inner is None else _axes(row, inner, shared, extremes)
    logarithmic = axes.logarithmic
    if inner is None:
        logarithmic[k - len(shared) :] = shared.logarithmic
    slopes = np.exp(axes.log_slopes(axes.unconstrain(middle, np), np))
    units = 2 ** np.round(np.log2(np.diag(information[0]) ** -0.5 / slopes))
    units = np.where(logarithmic, np.minimum(units, _LARGEST_LOG_UNIT), units)
    count = np.clip(2 ** np.floor(np.log2(rows_per_parameter)), 1, _MOST_ROWS_PER_PARAMETER)
    bounds = axes.unconstrain(extremes, np)
    is_finite = np.isfinite([*bounds / units, units]).all()
    return Region(axes, bounds, units, logarithmic, count) if is_finite else None


def _axes(row: OneRow, inner: Frozen, shared: Coordinates, extremes: Sides) -> Coordinates:
    """A number that must stay above 0, or below 1 too, is tabulated by its log or its logit."""
    free = np.array(-np.inf), np.array(np.inf)
    box = np.array([r.low for r in shared.ranges]), np.array([r.high for r in shared.ranges])
    arguments = [free, box, *[free] * (len(inner.reads) - 2)]
    proven = bounds_of(inner.program.jaxpr, inner.constants, arguments)
    # Where interval arithmetic proves nothing, see whether the density survives a reflection.
    middle, own = extremes.mean(axis=0), np.eye(len(proven), dtype=bool)
    beyond = np.concatenate([np.where(own, -middle, middle), np.where(own, 2 - middle, middle)])
    fails_below_0, fails_above_1 = np.isnan(row.information(beyond)).any(axis=(1, 2)).reshape(2, -1)

    def axis(j: int) -> Range:
        low, high = (float(end) + 0.0 for end in proven[j])
        if low < high and (known := Range(low, high)).ends:
            return known
        if not (fails_below_0[j] and extremes[0, j] > 0):
            return real
        return Range(0.0, 1.0) if fails_above_1[j] and extremes[1, j] < 1 else positive

    return Coordinates(tuple(map(axis, range(len(proven)))))


def _table_for(row: OneRow, region: Region) -> Table | None:
    """A table may cost as much as five intervals, so first try one that like data sets share."""
    step = _COARSE_STEP * region.units
    coarse = np.round(region.bounds / step) * step
    if (table := _remembered_table((row, region._replace(bounds=coarse + 0.0)))) is not None:
        margins = table.half_widths + OUTWARDS * (table.centre - coarse)
        if np.all(OUTWARDS * (region.bounds - coarse) <= _SHARE_OF_A_MARGIN * margins):
            return table
    step = _FINE_STEP * region.units
    fine = OUTWARDS * np.ceil(OUTWARDS * region.bounds / step) * step
    return _remembered_table((row, region._replace(bounds=fine + 0.0)))


@remembered
def _remembered_table(row_and_region: tuple[OneRow, Region]) -> Table | None:
    return table_over(*row_and_region)
