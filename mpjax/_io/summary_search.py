"""Where a summary might be, and of which rows: guesses that are cheap to make and to reject."""

from collections.abc import Callable, Iterator

import numpy as np

from .summary_labels import Labels
from .summary_numbers import UNMATCHED, Figures, tolerance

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
    """Whether a row's numbers do, beyond easy chance. The last axis is that of the columns."""
    several = counts > 1
    is_sum = several & (np.abs(cells - sums) <= np.maximum(widths, figures.slack(sums, counts)))
    is_mean = several & (np.abs(cells - sums / counts) <= widths)
    scales = np.maximum(np.abs(cells) * is_sum, figures.spreads * is_mean)
    chances = np.where(is_sum | is_mean, np.minimum(widths / scales, 1), 1).prod(axis=-1)
    # One column may number the rows, and so not match.
    misses = np.maximum((np.isfinite(cells) & ~is_sum & ~is_mean).sum(axis=-1) - 1, 0)
    return chances * UNMATCHED**misses < _WORTH_A_LOOK


def _sums_and_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if np.isfinite(sums := values.sum(axis=1)).all():
        return sums, np.full(len(values), values.shape[1])
    return np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)


def end_blocks(figures: Figures, rows: np.ndarray) -> list[tuple[int, int]]:
    """Numbers of first and last rows that may summarise those between them, the fewest first."""
    reach = min(LONGEST_BLOCK, len(rows) - 2)
    if reach < 1:
        return []
    values = figures.values if len(rows) == figures.count else figures.values[:, rows]
    first, last = values[:, :reach].T, values[:, : -reach - 1 : -1].T

    def between(whole: np.ndarray, each: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        top, bottom = (
            np.cumsum(np.insert(each(end), 0, 0, axis=0), axis=0) for end in (first, last)
        )
        return (whole - top[:, None] - bottom[None, :])[:, :, None]

    totals, present = _sums_and_counts(values)
    sums = between(totals, np.nan_to_num)
    counts = between(present, lambda end: np.isfinite(end).astype(int))
    cells = np.vstack([first, last])
    shown = _shows_sum_or_mean(figures, cells, tolerance(cells), sums, counts)
    top, bottom, depth = np.ogrid[: reach + 1, : reach + 1, :reach]
    inside = np.concatenate(np.broadcast_arrays(depth < top, depth < bottom), axis=-1)
    blocks = {(int(t), int(b)) for t, b in np.argwhere((shown & inside).any(axis=-1))}
    if len(rows) <= _LONGEST_GROUP:
        # Without a sum or a mean: standard deviations alone, or minima and maxima.
        blocks |= {(0, 1), (1, 0), (0, 2), (2, 0)}
    # A block at each end is rare, and there are many ways to choose them.
    fitting = [
        (t, b) for t, b in blocks if 2 * (t + b) <= len(rows) + 1 and min(t, b) <= _LONGEST_LEAD
    ]
    return sorted(fitting, key=lambda block: (sum(block), min(block), block[0]))


def group_ends(figures: Figures, rows: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs (size, at): the row `rows[at]` may be the sum or mean of the first `size` rows."""
    done = 0
    for window in (50, _LONGEST_GROUP):
        cells = figures.values[:, rows[:window]].T
        sums, counts = np.nancumsum(cells, axis=0), np.cumsum(np.isfinite(cells), axis=0)
        widths, pairs = tolerance(cells), []
        for gap in range(1, min(_LONGEST_LEAD + 2, len(cells))):
            shown = _shows_sum_or_mean(
                figures, cells[gap:], widths[gap:], sums[:-gap], counts[:-gap]
            )
            pairs += [(last + 1, last + gap) for last in np.flatnonzero(shown).tolist()]
        yield from sorted((p for p in pairs if p[1] >= done), key=lambda p: (p[1], -p[0]))
        if len(rows) <= window:
            return
        done = window


def largest_rows(figures: Figures, rows: np.ndarray) -> set[int]:
    """Rows that hold half of a column's sum, as a total does wherever sorting has put it."""
    values = figures.values if len(rows) == figures.count else figures.values[:, rows]
    largest = np.fmax.reduce(values, axis=1)
    is_half = np.abs(_sums_and_counts(values)[0] / largest - 2) < _NEARLY_HALF
    return {int(rows[np.argmax(values[j] == largest[j])]) for j in np.flatnonzero(is_half)}
