"""Where a summary might be, and of which rows: guesses that are cheap to make and to reject."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from .summary_labels import Labels
from .summary_numbers import UNMATCHED, USUAL_ROWS, Figures

# Rows in one block of summaries, such as the eight of pandas' describe() and a few more.
LONGEST_BLOCK = 12
_LONGEST_GROUP = 2_000
# A count or a minimum may stand between a group and its sum or mean.
_LONGEST_LEAD = 3
# A search by group goes through the whole table for each marked row, up to this many rows in all.
_ROWS_FOR_GROUPS = 5_000_000
_GROUPING_COLUMNS = 4
# A rough chance of coincidence, above which a row without a telling label could never be proven.
_WORTH_A_LOOK = 0.01
# Loose enough for any rounding; the proof comes later.
_NEARLY_HALF = 0.01


def bases_of_marked_row(
    row: int, data: np.ndarray, figures: Figures, labels: Labels, marked_count: int
) -> dict[object, np.ndarray]:
    """Sets of the rows `data` that a marked row may summarise, each under a key."""
    bases: dict[object, np.ndarray] = {"all": data}

    def add(rows: np.ndarray) -> None:
        if 1 < len(rows) < len(data):
            bases.setdefault((len(rows), rows[0], rows[1], rows[-1]), rows)

    at = int(np.searchsorted(data, row))
    for part, step in ((data[:at][::-1], -1), (data[at:], 1)):
        near = part[: _LONGEST_GROUP if marked_count > LONGEST_BLOCK else None]
        add(near[: np.argmax(np.append(np.diff(near) != step, True)) + 1][::step])
    name = labels.named.get(row)
    if marked_count * figures.count > _ROWS_FOR_GROUPS or (
        not name and marked_count > LONGEST_BLOCK
    ):
        return bases
    add(data[:at])
    groups = labels.groups[:_GROUPING_COLUMNS]
    keys = [codes for codes, _ in groups] + list(figures.values[: _GROUPING_COLUMNS * bool(name)])
    shared = [same for key in keys if 1 < (same := key[data] == key[row]).sum() < len(data)]
    for count, same in enumerate(shared, start=1):
        add(data[same])
        add(data[np.all(shared[:count], axis=0)])
    # The means of all groups may stand together, under labels of their own.
    for codes, texts in groups if not name or not name.whole else ():
        for code in range(len(texts)) if len(texts) <= 2 * LONGEST_BLOCK else ():
            add(data[codes[data] == code])
    return bases


def _shows_sum_or_mean(
    figures: Figures, cells: np.ndarray, widths: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Whether a row's numbers do, beyond easy chance. Each array is (columns, guesses)."""
    several = counts > 1
    is_sum = several & (np.abs(cells - sums) <= np.maximum(widths, figures.slack(sums, counts)))
    is_mean = several & (np.abs(cells - sums / counts) <= widths)
    agrees = is_sum | is_mean
    scales = np.maximum(np.abs(cells) * is_sum, figures.spreads[:, None] * is_mean)
    chances = np.where(agrees, np.minimum(widths / scales, 1), 1).prod(axis=0)
    # One column may number the rows, and so not match.
    misses = np.maximum((np.isfinite(cells) & ~agrees).sum(axis=0) - 1, 0)
    return chances * UNMATCHED**misses < _WORTH_A_LOOK


def _sums_and_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if np.isfinite(sums := values.sum(axis=1)).all():
        return sums, np.full(len(values), values.shape[1])
    return np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)


@functools.cache
def _end_guesses(reach: int) -> np.ndarray:
    """Rows of: how many at the top, how many at the bottom, and one of them among the outer rows.

    A block at each end is rare, and there are many ways to choose them, so one must be short.
    """
    blocks = itertools.product(range(reach + 1), repeat=2)
    guesses = [
        (top, bottom, row)
        for top, bottom in blocks
        for row in (*range(top), *range(reach, reach + bottom))
        if min(top, bottom) <= _LONGEST_LEAD
    ]
    return np.array(guesses).T.copy()


def end_blocks(figures: Figures, rows: np.ndarray) -> list[tuple[int, int]]:
    """Numbers of first and last rows that may summarise those between them, the fewest first."""
    reach = min(LONGEST_BLOCK, len(rows) - 2)
    if reach < 1:
        return []
    values = figures.values if len(rows) == figures.count else figures.values[:, rows]
    outer = np.concatenate([rows[:reach], rows[: -reach - 1 : -1]])
    cells, (top, bottom, row) = figures.values[:, outer], _end_guesses(reach)

    def between(whole: np.ndarray, parts: np.ndarray) -> np.ndarray:
        ends = np.zeros((2, len(whole), reach + 1))
        parts.reshape(-1, 2, reach).swapaxes(0, 1).cumsum(axis=-1, out=ends[..., 1:])
        return whole[:, None] - ends[0].take(top, axis=1) - ends[1].take(bottom, axis=1)

    (totals, counts), present = _sums_and_counts(values), np.isfinite(cells)
    sums, counts = between(totals, np.where(present, cells, 0.0)), between(counts, present)
    own = cells.take(row, axis=1), figures.tolerances(outer).take(row, axis=1)
    shown = _shows_sum_or_mean(figures, *own, sums, counts)
    blocks = set(zip(top[shown].tolist(), bottom[shown].tolist(), strict=True))
    if len(rows) <= _LONGEST_GROUP:
        # Without a sum or a mean: standard deviations alone, or minima and maxima.
        blocks |= {(0, 1), (1, 0), (0, 2), (2, 0)}
    fitting = [block for block in blocks if 2 * sum(block) <= len(rows) + 1]
    return sorted(fitting, key=lambda block: (sum(block), min(block), block[0]))


def group_ends(figures: Figures, rows: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs (size, at): the row `rows[at]` may be the sum or mean of the first `size` rows."""
    done = 0
    for window in (USUAL_ROWS, _LONGEST_GROUP):
        cells, widths = figures.values[:, rows[:window]], figures.tolerances(rows[:window])
        # Row by row, the largest group first.
        at, lead = np.divmod(np.arange(cells.shape[1] * (_LONGEST_LEAD + 1)), _LONGEST_LEAD + 1)
        wanted, present = (at > lead) & (at >= done), np.isfinite(cells)
        at, size = at[wanted], (at - lead)[wanted]
        sums = np.where(present, cells, 0.0).cumsum(axis=1).take(size - 1, axis=1)
        counts = present.cumsum(axis=1, dtype=float).take(size - 1, axis=1)
        own = cells.take(at, axis=1), widths.take(at, axis=1)
        shown = _shows_sum_or_mean(figures, *own, sums, counts)
        yield from zip(size[shown].tolist(), at[shown].tolist(), strict=True)
        if len(rows) <= window:
            return
        done = window


def largest_rows(figures: Figures, rows: np.ndarray) -> set[int]:
    """Rows that hold half of a column's sum, as a total does wherever sorting has put it."""
    values = figures.values if len(rows) == figures.count else figures.values[:, rows]
    largest = np.fmax.reduce(values, axis=1)
    is_half = np.abs(_sums_and_counts(values)[0] / largest - 2) < _NEARLY_HALF
    return {int(rows[np.argmax(values[j] == largest[j])]) for j in np.flatnonzero(is_half)}
