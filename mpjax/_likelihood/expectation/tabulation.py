"""Decide whether a problem's information can be tabulated, in which numbers, and where."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._jaxpr.bounds import bounds_of
from ..._jaxpr.compiling import quick_jit
from ..._jaxpr.frozen import Frozen, remembered
from ..._jaxpr.programs import inputs_used
from ..._jaxpr.tracing import eagerly
from ..coordinates import Coordinates
from ..domains import Counts, Range, positive, real
from ..joint import JointLikelihood
from ..likelihood import Likelihood
from ..minimum_cut import minimum_cut
from ..rows import Rows
from ..table import Table
from .box import Region, Sides, table_over
from .expectations import has_formula
from .nodes import is_enumerated, nodes_per_row
from .one_row import OneRow
from .tabulated import numbers_of

_MOST_AXES, _MOST_NODES = 6, 2**10
_LARGEST_LOG_UNIT, _STEPS_IN_A_UNIT, _MOST_ROWS_EACH = 1.0, 2, 16
_SHARE_OF_A_MARGIN, _MOST_KEPT = 0.4, 32
_SIDES = np.array([[-1.0], [1.0]])


@remembered
def _table(row_and_region: tuple[OneRow, Region]) -> Table | None:
    return table_over(*row_and_region)


@remembered
def _made_for(row_and_axes: tuple[OneRow, Coordinates]) -> list[tuple[Region, Table | None]]:
    return []


def _serves(old: Region, table: Table | None, new: Region, extremes: Sides) -> bool:
    """Whether the rows lie about where they did for that table, or for that failure to make one."""
    room = np.stack([old.units, old.units]) / 2
    if table is not None:
        room = _SHARE_OF_A_MARGIN * (table.half_widths + _SIDES * (table.centre - old.core))
    return old.rows_each <= new.rows_each and bool(np.all(_SIDES * (extremes - old.core) <= room))


def _any_table(row: OneRow, region: Region, extremes: Sides) -> Table | None:
    """A table may cost as much as five intervals, so like data sets share the first."""
    made = _made_for((row, region.axes))
    for old, table in made:
        if _serves(old, table, region, extremes):
            return table
    table = table_over(row, region)
    made += [(region, table)] * (len(made) < _MOST_KEPT)
    return table


def _reads_x(function: Frozen | None) -> bool:
    return function is not None and any(inputs_used(function.program.jaxpr)[3:])


def _is_censored_alike(rows: Rows) -> bool:
    """An event at the deadline has its censoring time one float later."""
    ends = jax.tree.leaves(rows.censoring)
    return all(end.min() == end.max() or np.allclose(end, end[0], 1e-14, 0) for end in ends)


def _generous(likelihood: Likelihood, rows: Rows) -> Likelihood:
    """The box reaches further than the data, and its nodes are paid for only once."""
    support = likelihood.support
    least = 2 if isinstance(support, Counts) or rows.censoring else int(isinstance(support, Range))
    return likelihood.replace(resolution=max(likelihood.resolution, least))


def _suits_a_table(likelihood: Likelihood, rows: Rows) -> bool:
    if isinstance(likelihood, JointLikelihood) or has_formula(likelihood, rows):
        return False
    if likelihood.draws or likelihood.ends or likelihood.coordinates.nonnegative.any():
        return False
    if is_enumerated(likelihood) or nodes_per_row(likelihood, likelihood.resolution) > _MOST_NODES:
        return False
    return _is_censored_alike(rows) and not _reads_x(likelihood.survival)


@quick_jit(lambda *_: 1)
def _extremes(likelihood: Likelihood, inner: Frozen | None, point: Array, rows: Rows) -> Array:
    def one(x: PyTree) -> Array:
        return jnp.stack(numbers_of(likelihood, inner, likelihood.row_point(point, x)))

    numbers = one(None)[None] if rows.x is None else jax.vmap(one)(rows.x)
    return jnp.stack([numbers.min(axis=0), numbers.max(axis=0)])


def _axes(row: OneRow, extremes: Sides, inner: Frozen, shared: Coordinates) -> Coordinates:
    """A number that must stay above 0, or below 1 too, is tabulated by its log or its logit."""
    jaxpr, free = inner.program.jaxpr, (np.array(-np.inf), np.array(np.inf))
    box = np.array([r.low for r in shared.ranges]), np.array([r.high for r in shared.ranges])
    proven = bounds_of(jaxpr, inner.constants, [free, box, *[free] * (len(jaxpr.invars) - 2)])
    middle, own = extremes.mean(axis=0), np.eye(len(proven), dtype=bool)
    beyond = np.concatenate([np.where(own, -middle, middle), np.where(own, 2 - middle, middle)])
    no_less, no_more = np.isnan(row.information(beyond)).any(axis=(1, 2)).reshape(2, -1)

    def axis(j: int) -> Range:
        low, high = (float(end) + 0.0 for end in proven[j])
        if low < high and (known := Range(low, high)).ends:
            return known
        if not (no_less[j] and extremes[0, j] > 0):
            return real
        return Range(0.0, 1.0) if no_more[j] and extremes[1, j] < 1 else positive

    return Coordinates(tuple(map(axis, range(len(proven)))))


def _table_near(
    row: OneRow,
    likelihood: Likelihood,
    inner: Frozen | None,
    rows: Rows,
    point: Float[Any, " d"],
    reproducible: bool,
) -> Table | None:
    extremes = np.asarray(_extremes(likelihood, inner, point, rows.uncensored().padded()[1]))
    middle, size, shared = extremes.mean(axis=0), extremes.shape[1], likelihood.shared_coordinates
    at_hand = row.information(np.stack([middle, *extremes]), strict=True)
    if np.isnan(at_hand).any():
        return None
    axes = Coordinates((real,) * size) if inner is None else _axes(row, extremes, inner, shared)
    logarithmic = axes.logarithmic
    if inner is None:
        logarithmic[size - len(shared) :] = shared.logarithmic
    slopes = np.exp(axes.log_slopes(axes.unconstrain(middle, np), np))
    # Round numbers, so that the last bits of an estimate do not choose the table.
    units = 2 ** np.round(np.log2(np.diag(at_hand[0]) ** -0.5 / slopes))
    units = np.where(logarithmic, np.minimum(units, _LARGEST_LOG_UNIT), units)
    low, high = axes.unconstrain(extremes, np) / units * _STEPS_IN_A_UNIT
    core = np.stack([np.floor(low), np.ceil(high)]) * units / _STEPS_IN_A_UNIT + 0.0
    rows_each = np.clip(2 ** np.floor(np.log2(rows.n / len(point))), 1, _MOST_ROWS_EACH)
    if not np.isfinite(core).all():
        return None
    region = Region(axes, core, units, logarithmic, rows_each)
    if reproducible:
        return _table((row, region))
    return _any_table(row, region, axes.unconstrain(extremes, np))


def tabulate(
    likelihood: Likelihood, rows: Rows, point: Float[Any, " d"], *, reproducible: bool = True
) -> Table | None:
    """For the points near this one. It holds only numbers, until `with_table` puts it to use.

    Unless it must be `reproducible` to the last bit, it may be one that was made for other data.
    """
    likelihood = _generous(likelihood, rows)
    if not _suits_a_table(likelihood, rows):
        return None
    bare = likelihood.replace(sampler=None, information=None, slack=None, penalised=False)
    censoring = jax.tree.map(lambda end: np.float64(end[0]), rows.censoring)
    if _reads_x(bare.density):
        if bare.survival or (found := minimum_cut(bare.density)) is None:
            return None
        inner, by_row = found.inner, found.by_row
        numbers = Coordinates((real,) * len(by_row))
        own = bare.replace(density=found.outer, design=None, coefficients=0, coordinates=numbers)
        row = OneRow(own, None, censoring)
    else:
        inner, by_row = None, (True,) * (bare.coefficients > 0)
        by_row += (False,) * len(bare.shared_coordinates)
        unread = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), rows.x)
        row = OneRow(bare.replace(design=None), unread, censoring)
    if len(by_row) > _MOST_AXES:
        return None
    with eagerly(), np.errstate(all="ignore"):
        table = _table_near(row, bare, inner, rows, point, reproducible)
    return table and table.for_rows(by_row)


def with_table(likelihood: Likelihood, table: Table | None, *, backed: bool) -> Likelihood:
    """`table` may have been made in another process."""
    if table is None:
        return likelihood
    found = minimum_cut(likelihood.density) if _reads_x(likelihood.density) else None
    inner = found and found.inner
    return likelihood.replace(table=dataclasses.replace(table, inner=inner, backed=backed))
