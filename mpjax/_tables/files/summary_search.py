"""Which rows might be summaries, and of which others: guesses that are cheap to make and reject."""

import functools
import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .summary_labels import Labels
from .summary_numbers import UNMATCHED, Base, Figures, are_keys, statistics_of, tolerance

# Rows in one block of summaries, such as the eight of pandas' describe() and a few more.
LONGEST_BLOCK = 12
_USUAL_GROUP, _LONGEST_GROUP = 128, 2_000
# A count or a minimum may stand between a group and its sum or mean, or above the first group.
_LONGEST_LEAD = 3
# A search by group goes through the whole table for each summary, up to this many rows in all.
_ROWS_FOR_GROUPS = 5_000_000
_GROUPING_COLUMNS = 4
# Rough chances of coincidence: of a sum or mean that is worth a look, of a row that may follow it,
# and of one that the next group is sought after.
_WORTH_A_LOOK, _WORTH_ADDING, _WORTH_FOLLOWING = 0.01, 0.02, 1e-3
_MOST_GUESSES = 24
# Loose enough for any rounding; the proof comes later.
_NEARLY_HALF = 0.01


def _parts(row: int, data: np.ndarray, figures: Figures, labels: Labels) -> Iterator[np.ndarray]:
    at, summaries = int(np.searchsorted(data, row)), figures.count - len(data)
    for part, step in ((data[:at][::-1], -1), (data[at:], 1)):
        near = part[: _LONGEST_GROUP if summaries > LONGEST_BLOCK else None]
        yield near[: np.argmax(np.append(np.diff(near) != step, True)) + 1][::step]
    is_named = row in labels.named
    if summaries * figures.count > _ROWS_FOR_GROUPS or not (is_named or labels.odd[row]):
        return
    yield data[:at]
    groups = labels.groups[:_GROUPING_COLUMNS]
    # A year may name a group, if another column is left to summarise.
    numbers = figures.values[:_GROUPING_COLUMNS] if is_named and len(figures.values) > 1 else []
    keys = [*(codes for codes, _ in groups), *numbers]
    shared = [same for key in keys if 1 < (same := key[data] == key[row]).sum() < len(data)]
    for count, same in enumerate(shared, start=1):
        yield from (data[same], data[np.all(shared[:count], axis=0)])
    # The means of all groups may stand together, under labels of their own.
    for codes, texts in groups:
        if max(summaries, len(texts)) <= 2 * LONGEST_BLOCK:
            yield from (data[codes[data] == code] for code in range(len(texts)))


def parts_for(
    row: int, data: np.ndarray, figures: Figures, labels: Labels
) -> dict[tuple[int, ...], np.ndarray]:
    """Under keys, the parts of `data` that a row may summarise: beside it, above it, or a group."""
    parts = (part for part in _parts(row, data, figures, labels) if 1 < len(part) < len(data))
    return {(len(part), part[0], part[1], part[-1]): part for part in parts}


def guesses(figures: Figures, labels: Labels, found: list[int]) -> Iterator[Collection[int]]:
    """Rows that may be summaries too, beside those that are `found`."""
    # An observation may be named Max or lack its label, so fewer marks are tried too.
    named, odd = set(labels.named), set(np.flatnonzero(labels.odd).tolist())
    plain = {row for row, name in labels.named.items() if name.plain}
    yield from (named | odd, named, odd, plain, named & odd)
    yield [row for row in odd if not labels.regular[row]]
    for namesakes in itertools.islice(labels.namesakes.values(), LONGEST_BLOCK):
        yield from (namesakes, named.difference(namesakes))
    rows = np.delete(np.arange(figures.count), found)
    yield from _after_groups(figures, rows)
    yield from _after_groups(figures, rows[::-1])
    if 3 < len(rows) <= _LONGEST_GROUP and not labels.regular[rows[[0, -1]]].all():
        yield from _short_ends(figures, rows)
    # A total holds half of a column's sum, wherever sorting has put it.
    values = figures.values.take(rows, axis=1)
    largest = np.fmax.reduce(values, axis=1)
    for j in np.flatnonzero(
        np.abs(values.sum(axis=1, where=values == values) / largest - 2) < _NEARLY_HALF
    ):
        yield [int(rows[np.argmax(values[j] == largest[j])])]


@functools.lru_cache(maxsize=256)
def _runs(count: int) -> np.ndarray:
    """Rows of start, stop and at: the row `at` may summarise those from `start` up to `stop`."""
    leads, last = range(_LONGEST_LEAD + 1), range(count - LONGEST_BLOCK, count)
    runs = {(0, at - lead, at) for at in range(min(count, _LONGEST_GROUP)) for lead in leads}
    runs |= {(start, stop, at) for start in leads for stop in last for at in range(stop, count)}
    return np.array(sorted(run for run in runs if run[1] > run[0] + 1), int).reshape(-1, 3).T


def _sums_and_means(figures: Figures, rows: np.ndarray) -> list[list[int]]:
    """The `_runs` in which a row's numbers are sums or means, beyond easy chance."""
    values, (start, stop, at) = figures.values.take(rows, axis=1), _runs(len(rows))
    # No run starts or stops in the middle of a long table, which is therefore summed as one.
    cuts = np.r_[
        : min(len(rows), _LONGEST_GROUP), max(len(rows) - LONGEST_BLOCK, _LONGEST_GROUP) : len(rows)
    ]
    present, running = np.isfinite(values), np.zeros((2, len(values), len(cuts) + 1))
    for own, terms in zip(running, (np.where(present, values, 0.0), present), strict=True):
        np.add.reduceat(terms, cuts, axis=1, dtype=float).cumsum(axis=1, out=own[:, 1:])
    ends = (running.take(cuts.searchsorted(end), axis=2) for end in (stop, start))
    sums, counts = np.subtract(*ends)
    cells = values.take(at, axis=1)
    widths = tolerance(values).take(at, axis=1) if len(rows) < len(at) else tolerance(cells)
    is_sum = np.abs(cells - sums) <= np.maximum(widths, figures.slack(sums, counts))
    is_mean = np.abs(cells - sums / counts) <= widths
    agrees = (is_sum | is_mean) & (counts > 1)
    scales = np.maximum(np.abs(cells) * is_sum, figures.spreads[:, None] * is_mean)
    chances = np.where(agrees, np.minimum(widths / scales, 1), 1).prod(axis=0)
    # One column may number the rows, and so not match.
    chances *= UNMATCHED ** np.maximum((np.isfinite(cells) & ~agrees).sum(axis=0) - 1, 0)
    (worth,) = np.nonzero(chances < _WORTH_A_LOOK)
    return _runs(len(rows)).T[worth[chances[worth].argsort(stable=True)[:_MOST_GUESSES]]].tolist()


def _short_ends(figures: Figures, rows: np.ndarray) -> Iterator[list[int]]:
    """One or two outer rows with no sum or mean, such as standard deviations or extremes."""
    values, ends = figures.values.take(rows, axis=1), ([0], [0, 1], [-1], [-1, -2])
    others, cells = np.array([values] * len(ends)), values.T[[end[0] for end in ends]]
    for own, end in zip(others, ends, strict=True):
        own[:, end] = np.nan
    found = statistics_of(others.reshape(-1, len(rows))).reshape(-1, *cells.shape)
    shown = (np.abs(cells - found) <= tolerance(cells)).sum(axis=2).max(axis=0)
    needed = 0.75 * np.maximum(np.isfinite(cells).sum(axis=1) - are_keys(values[:, 2:-2]).sum(), 1)
    yield from (rows[end].tolist() for end in itertools.compress(ends, shown >= needed))


class _Block(NamedTuple):
    chance: float
    end: int
    """Where the next group starts."""
    rows: list[int]


def _first_blocks(figures: Figures, rows: np.ndarray) -> Iterator[_Block]:
    """Those that may follow the first group. Most groups are short, so the start is tried first."""
    for size in sorted({min(_USUAL_GROUP, len(rows)), len(rows)} - {0}):
        for start, stop, at in _sums_and_means(figures, rows[:size]):
            base, ends_table = Base(figures, rows[start:stop]), len(rows) - stop <= LONGEST_BLOCK
            match = base.explain(int(rows[at]))
            if not match or (match.chance > _WORTH_A_LOOK and not ends_table):
                continue
            after = map(base.explain, rows[at + 1 : stop + LONGEST_BLOCK].tolist())
            fits = [
                each and each.chance < _WORTH_ADDING for each in itertools.takewhile(bool, after)
            ]
            end = at + 1 + max((j for j, fit in enumerate(fits, start=1) if fit), default=0)
            for last in {end, len(rows) if ends_table else end}:
                yield _Block(
                    match.chance, last, [*rows[:start].tolist(), *rows[stop:last].tolist()]
                )


def _after_groups(figures: Figures, rows: np.ndarray) -> Iterator[list[int]]:
    """Each block that may follow the first group, and the chain that goes on from the best."""
    blocks, chain = [*_first_blocks(figures, rows)], []
    yield from (block.rows for block in blocks)
    while blocks and (link := min(blocks)).chance < _WORTH_FOLLOWING:
        chain, rows = chain + link.rows, rows[link.end :]
        blocks = [*_first_blocks(figures, rows[:_LONGEST_GROUP])]
    yield chain
