"""Where summaries may stand, and of which rows. Each search returns the blocks that it finds."""

import collections
import functools
import itertools

import numpy as np

from .summary_labels import Labels
from .summary_numbers import STATISTICS, TOTALS, Block, Group, Match, joint_chance, likely

LONGEST_BLOCK = 12
"""Rows in one block of summaries, such as the eight of pandas' describe() and a few more."""
# Without a label, a subtotal is sought below a short group, and then below a long one.
_SHORT_GROUP, _LONGEST_GROUP = 128, 2_000
# Rows, such as a count or a minimum, that may stand between a group and its sum or mean.
_LONGEST_LEAD = 3
# A search is given up once failures outnumber successes by this many. A level such as "M" gets few.
_PATIENCE, _PATIENCE_WITH_A_LEVEL = 24, 2
# Where nothing but the numbers picked a group, it counts as one of this many.
_CHOICES_OF_A_SEARCH = 100
_GROUPING_COLUMNS = 4
# Grouping by a label takes a pass over the table for each suspect, up to this many rows in all.
_ROWS_FOR_GROUPING = 5_000_000
# Below this chance a match counts as a success.
_PROMISING = 0.05
CONVINCING = 1e-3
"""Below this chance a match needs no other to show which rows it summarises."""


def by_label(values: np.ndarray, labels: Labels, rows: list[int], data: np.ndarray) -> list[Block]:
    """The matches of `rows`, whose labels stand out, with all or some of the rows `data`."""
    whole, groups, blocks = Group(values, data), {}, collections.defaultdict(list)
    failures: collections.Counter[object] = collections.Counter()
    # The last rows come first, since the search may be given up.
    for row in dict.fromkeys(rows[-LONGEST_BLOCK:] + rows):
        name = labels.named.get(row)
        allowed = name.statistics if name else STATISTICS
        is_level = labels.regular[row] and not labels.odd[row]
        if failures[allowed] > (_PATIENCE_WITH_A_LEVEL if is_level else _PATIENCE):
            continue
        parts = _parts(values, labels, row, data, len(rows))
        groups |= {key: Group(values, parts[key], len(parts)) for key in parts.keys() - groups}
        tried = [whole, *(groups[key] for key in parts)]
        matches = [match for group in tried if (match := group.match(row, allowed))]
        failures[allowed] += -1 if any(match.chance < _PROMISING for match in matches) else 1
        for match in matches:
            blocks[match.group, np.searchsorted(data, row)].append(match)
    return list(blocks.values())


def _parts(
    values: np.ndarray, labels: Labels, row: int, data: np.ndarray, suspects: int
) -> dict[bytes, np.ndarray]:
    """The runs of `data` above and below the row, and the rows that share one of its labels."""
    at, name = int(np.searchsorted(data, row)), labels.named.get(row)
    parts = []
    for side, step in ((data[:at][::-1], -1), (data[at:], 1)):
        near = side[: _LONGEST_GROUP if suspects > LONGEST_BLOCK else None]
        parts.append(near[: np.argmax(np.append(np.diff(near) != step, True)) + 1][::step])
    if suspects * len(data) <= _ROWS_FOR_GROUPING and (name or suspects <= LONGEST_BLOCK):
        factors = labels.codes[:_GROUPING_COLUMNS]
        keys = [*factors, *values[: _GROUPING_COLUMNS if name else 0]]
        shared = [same for key in keys if 1 < (same := key[data] == key[row]).sum() < len(data)]
        masks = [*shared, *itertools.accumulate(shared, np.logical_and)]
        if not name or not name.whole:
            # The means of all groups may stand together, under labels of their own.
            few = [codes[data] for codes in factors if codes.max() < 2 * LONGEST_BLOCK]
            masks += [codes == code for codes in few for code in np.unique(codes)]
        parts += [data[:at], *(data[mask] for mask in masks)]
    return {part.tobytes(): part for part in parts if 1 < len(part) < len(data)}


def may_hold_sums(values: np.ndarray) -> bool:
    """False if `subtotals` and `over_all` have nothing to try, as in most short tables."""
    count = values.shape[1]
    if count > _SHORT_GROUP:
        return True
    first, stop, at = downwards = _subtotal_guesses(count, 1)
    upwards = [count - stop, count - first, count - 1 - at]
    return bool(likely(values, np.hstack([downwards, upwards, _end_guesses(count)])))


def subtotals(values: np.ndarray, rows: np.ndarray) -> list[Block]:
    """Walk along `rows`, and find each sum or mean of the rows since the last, with its block."""
    blocks, trailing = [[]], []
    while step := _next_subtotal(values, rows, len(trailing) + 1):
        group, first, stop, at = step
        # A group's first rows may tie with the last one's extremes, so its own sum settles that.
        blocks[-1] += trailing[:first]
        following = map(group.match, rows[stop : stop + LONGEST_BLOCK].tolist())
        block = list(filter(None, itertools.takewhile(bool, following)))
        blocks.append(block[: at + 1 - stop])
        rows, trailing = rows[at + 1 :], block[at + 1 - stop :]
    # Nothing settles it after the last block, unless that ends the table.
    is_open = len(trailing) < len(rows)
    for match in trailing:
        is_weak = is_open and match.chance > _PROMISING
        blocks[-1].append(Match(match.row, match.group) if is_weak else match)
    # Groups that fill the table had few other ways to end.
    if len(blocks) > 2 and len(rows) - len(trailing) <= 1:
        for group in (block[0].group for block in blocks[1:]):
            group.choices = min(group.choices, len(group.rows))
    return blocks[1:]


def _next_subtotal(
    values: np.ndarray, rows: np.ndarray, starts: int
) -> tuple[Group, int, int, int] | None:
    for reach in sorted({min(len(rows), _SHORT_GROUP), min(len(rows), _LONGEST_GROUP)}):
        guesses = likely(values[:, rows[:reach]], _subtotal_guesses(reach, starts))
        for first, stop, at in guesses[:_PATIENCE]:
            group = Group(values, rows[first:stop], _CHOICES_OF_A_SEARCH)
            total = group.match(rows[at], TOTALS)
            # A count holds for any rows of that number.
            is_firm = total and total.chance < CONVINCING and total.statistics != {"count"}
            if is_firm and all(map(group.match, rows[stop:at])):
                return group, first, stop, at
    return None


def _subtotal_guesses(count: int, starts: int) -> np.ndarray:
    """Guesses for `likely`: row by row, with groups that begin at one of `starts` rows."""
    at, lead, first = np.indices((count, _LONGEST_LEAD + 1, starts)).reshape(3, -1)
    return np.array([first, at - lead, at])[:, at - lead - first > 1]


def over_all(values: np.ndarray, rows: np.ndarray, by_sums: bool) -> list[Block]:
    """Those of `rows` that may summarise all the others. `by_sums` is from `may_hold_sums`."""
    own = values[:, rows] if len(rows) < values.shape[1] else values
    blocks = [_at_the_ends(values, rows, own, by_sums)]
    # Wherever sorting has put a total, it holds half of its column's sum.
    largest = np.fmax.reduce(own, axis=1)
    halves = np.flatnonzero(np.abs(own.sum(axis=1, where=own == own) / largest - 2) < 0.01)
    for row in {int(rows[np.argmax(own[j] == largest[j])]) for j in halves}:
        others = Group(values, rows[rows != row], min(len(rows), _CHOICES_OF_A_SEARCH))
        blocks += [[match]] if (match := others.match(row, TOTALS)) else []
    return blocks


def _at_the_ends(values: np.ndarray, rows: np.ndarray, own: np.ndarray, by_sums: bool) -> Block:
    """The first and last of `rows`, whose values are `own`, that match best."""
    count = len(rows)
    guesses = likely(own, _end_guesses(count)) if by_sums else []
    sizes = list(dict.fromkeys((first, count - stop) for first, stop, _ in guesses))
    blocks = []
    for top, bottom in sizes[:_PATIENCE] + _tied_ends(own):
        choices = _CHOICES_OF_A_SEARCH if top and bottom else 1
        group = Group(values, rows[top : count - bottom], choices)
        outer = [*rows[:top].tolist(), *rows[count - bottom :].tolist()]
        blocks.append([group.match(row) or Match(row, group) for row in outer])
    # A further row must make the block three times less likely by chance.
    return min(blocks, key=lambda b: b[0].group.choices * joint_chance(b) * 3 ** len(b), default=[])


@functools.lru_cache(maxsize=256)
def _end_guesses(count: int) -> np.ndarray:
    """Guesses for `likely`, the fewest rows first. Blocks at both ends must be short."""
    guesses = [
        (top, count - bottom, at)
        for top, bottom in sorted(itertools.product(range(LONGEST_BLOCK + 1), repeat=2), key=sum)
        if 2 * (top + bottom) <= count + 1 and top * bottom <= LONGEST_BLOCK
        for at in (*range(top), *range(count - bottom, count))
    ]
    return np.array(guesses).T


def _tied_ends(own: np.ndarray) -> list[tuple[int, int]]:
    """Sizes of blocks to try if an end row may hold the others' minima, medians or maxima."""
    if len(own) < 2 or not 3 < own.shape[1] <= _LONGEST_GROUP:
        return []
    n = np.isfinite(own).sum(axis=1)
    ranked = np.sort(own)[np.arange(len(own)), [0 * n + 1, (n - 1) // 2, n // 2, n - 2]]
    ties = 4 * (ranked[..., None] == own[:, [0, 1, -2, -1]]).sum(axis=1) >= 3 * len(own)
    low, high = ties[0].reshape(2, 2), ties[-1].reshape(2, 2)
    pairs = (low & high[:, ::-1]).any(axis=1)
    # One row alone must tie with few others.
    shares = ((own[..., None] == own[:, None, [0, -1]]).sum(axis=1) - 1) / n[:, None]
    alone = ties[:, [0, -1]].any(axis=0) & (shares.prod(axis=0) < 2 * CONVINCING)
    return list(itertools.compress([(1, 0), (0, 1), (2, 0), (0, 2)], [*alone, *pairs]))
