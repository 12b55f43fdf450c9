"""The rule for which rows are summaries. docs/tables.md states it in words.

A *reading* takes some rows for summaries of the others. Each such row has a likelihood ratio: a
weight from its label, over the chance that an observation would match other rows so well. Their
product is the reading's evidence, and its most telling label says how much of that is enough.
"""

import collections
import enum
import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .summary_labels import Labels, Name
from .summary_numbers import STATISTICS, Base, Figures, Match
from .summary_search import LONGEST_BLOCK, guesses, parts_for
from .text import quoted

_FIRM, _FITTING, _UNEXPLAINED = 0.01, 0.2, 30.0
"""Chances: of a match that can vouch for another, of one that counts at all, and for no match."""
_USUAL, _PRICE_OF_ANOTHER = {"sum", "mean", "count", "sd", "min", "max", "median"}, 30.0
"""Other statistics have many definitions and few digits, so without a name they count for less."""
_EXTREMES, _BOTH_EXTREMES, _ONE_EXTREME = {"min", "max"}, 2.0, 0.2
"""Weights without a name: a sorted table begins with its minima, but a summary shows both ends."""
_TINY_BASE = 3
"""Most small numbers are some statistic of this many others."""
_CLEARLY_BETTER, _MOST_RETRIED = math.log(300), 3 * LONGEST_BLOCK
"""What a reading must gain without a weak row to be rid of it, and how many rows are tried so."""
_HOPELESS = 9.0
"""A reading is given up once its rows fall this far short of fitting, in logs: two unexplained."""
_LEAST_CHANCE = 1e-300
_MOST_PLACES = 100
"""Among which an unlabelled block between observations counts as having been chosen."""
_UNCOUNTED = "stands with summaries, which do not count it"

_Shown = set[tuple[Base | None, frozenset[str]]]
"""The base and statistic of the earlier rows' matches. To repeat one adds nothing."""


class _Label(enum.Enum):
    """What a row's label is worth. experiments/tables/summary_rows.py counts the errors.

    "Max", "N" and even "Mean" may name a subject, and small numbers agree by chance. So a name
    eases proof most for a sum that exceeds its parts.
    """

    # Whether it is a name; the evidence for a question, and for proof; the weight of a block's
    # first row, and of one that follows.
    LAST_TOTAL = (True, 0.5, 0.5, 1, 1)
    TOTAL = (True, 1, 50, 1, 1)
    NAMED_SUM = (True, 10, 1e3, 1, 1)
    NAMED = (True, 10, 1e4, 1, 1)
    ODD = (False, 12, 2e3, 0.3, 0.5)
    UNTELLING = (False, 80, 5e4, 0.01, 0.5)
    REGULAR = (False, 1e3, math.inf, 1e-3, 1e-3)

    def __init__(self, is_named: bool, *numbers: float) -> None:
        self.is_named = is_named
        self.question, self.proof, self.first, self.following = numbers


class _Summary(NamedTuple):
    chance: float = _UNEXPLAINED
    match: Match | None = None
    base: Base | None = None
    label: _Label = _Label.REGULAR
    weight: float = 1.0

    @property
    def is_weak(self) -> bool:
        return self.chance > _FITTING * self.label.following


class _Reading(dict[int, _Summary]):
    """By the position of the row, in order."""

    @functools.cached_property
    def extremes(self) -> dict[int, str]:
        kinds = {row: each.match.statistics for row, each in self.items() if each.match}
        return {row: min(kind) for row, kind in kinds.items() if kind <= _EXTREMES}

    @functools.cached_property
    def explained(self) -> set[int]:
        """The rows that fit. An extreme ties with an observation, so any match will do for it."""
        return {row for row, each in self.items() if each.chance < _FITTING} | {*self.extremes}

    def margin(self, bound: str = "question") -> float:
        """The log of the evidence over that bound."""
        evidence = sum(math.log(each.weight) - math.log(each.chance) for each in self.values())
        bounds = (getattr(each.label, bound) for each in self.values() if each.match)
        return evidence - math.log(min(bounds, default=math.inf)) if self else 0.0


def _best_match(name: Name | None, row: int, bases: list[Base], shown: _Shown) -> _Summary:
    """`bases` begin with all the observations, and those just above the row."""
    best, used = _Summary(), {base for base, _ in shown}
    # A reading pays once for a base, and once for taking the rows just above each block.
    free = {*used, *bases[: 2 if used - {bases[0]} else 1]}
    for base in bases:
        if match := base.explain(row, name.statistics if name else STATISTICS):
            price = 1 if base in free else max(2, len(bases) - 1)
            usual = _USUAL if len(base.rows) > _TINY_BASE else {"sum", "mean", "sd"}
            if not name:
                price *= 1 if match.statistics <= usual else _PRICE_OF_ANOTHER
            # Some statistic of some rows is near almost any number, so only a name caps the price.
            least = 1 if not name and (base, match.statistics) in shown else _LEAST_CHANCE
            chance = min(1 if name else math.inf, max(price * match.chance, least))
            best = _Summary(chance, match, base) if chance < best.chance else best
    return best


def _matches(figures: Figures, labels: Labels, rows: list[int], data: np.ndarray) -> _Reading:
    whole, known, shown = Base(figures, data), {}, set()
    found, deficit = _Reading(), 0.0
    for row in rows:
        parts = parts_for(row, data, figures, labels)
        known |= {key: Base(figures, parts[key]) for key in parts.keys() - known.keys()}
        bases = [whole, *(known[key] for key in parts)]
        name = labels.named.get(row)
        found[row] = _best_match(name, row, bases, shown)
        if name and name.is_level and labels.odd[row] and not found[row].match:
            found[row] = _best_match(None, row, bases, shown)  # The total of the group "average".
        chance, match, base, *_ = found[row]
        if match and chance < _FITTING:
            shown.add((base, match.statistics))
        if (deficit := deficit + math.log(chance / _FITTING)) > _HOPELESS:
            return _Reading()
    return found


def _label(labels: Labels, row: int, found: _Reading) -> _Label:
    name, (_, match, base, *_) = labels.named.get(row), found[row]
    is_of_all = base and len(base.rows) + len(found) == len(labels.odd)
    fits_name = name and name.is_telling and (not match or match.statistics <= {*name.statistics})
    if not (name and fits_name) or labels.is_level(row, found.explained):
        # An observation whose gaps were filled with means has some ordinary labels.
        is_mean = match and match.statistics == {"mean"} and is_of_all
        is_filled_in = is_mean and row - 1 not in found and row + 1 not in found
        if labels.regular[row] and (is_filled_in or not labels.odd[row]):
            return _Label.REGULAR
        return _Label.ODD if labels.odd[row] else _Label.UNTELLING
    if not (match and match.exceeds and name.plain):
        return _Label.NAMED
    ends_table = is_of_all and row + 1 == len(labels.odd)
    if ends_table and name.is_total and name.whole and match.statistics == {"sum"}:
        return _Label.LAST_TOTAL
    return _Label.TOTAL if name.is_total else _Label.NAMED_SUM


def _share_counted(figures: Figures, reading: _Reading) -> float:
    """Of the observations, by the summaries that fit."""
    counted = np.zeros(figures.count, dtype=bool)
    for base in filter(None, {each.base for each in reading.values() if each.chance < _FITTING}):
        counted[base.rows] = True
    return max(counted.sum(), 1) / (figures.count - len(reading))


def _weighed(figures: Figures, labels: Labels, rows: Collection[int]) -> _Reading:
    if not 0 < len(rows) < figures.count - 1:
        return _Reading()
    data = np.delete(np.arange(figures.count), [*rows])
    found = _matches(figures, labels, sorted(rows), data)
    odd_observations = np.count_nonzero(labels.odd[data])
    unnamed = _share_counted(figures, found) ** 3 * math.sqrt(len(data) / figures.count)
    extremes = found.extremes
    for row in found:
        label = _label(labels, row, found)
        weight = label.following if row - 1 in found else label.first
        if row - 1 not in found and data[0] < row < data[-1]:
            # Between observations, a block could have begun in many places.
            places = odd_observations + 1 if label is _Label.ODD else min(len(data), _MOST_PLACES)
            weight /= 1 if label.is_named else places
        # Whoever sums up some groups sums up all of them, and most rows are observations.
        weight *= 1 if label.is_named else unnamed
        if not label.is_named and row in extremes:
            weight *= _BOTH_EXTREMES if {*extremes.values()} == _EXTREMES else _ONE_EXTREME
        found[row] = found[row]._replace(label=label, weight=weight)
    return found


def _best_reading(figures: Figures, labels: Labels) -> _Reading:
    """Guesses are added while they raise the evidence. Then rows that clearly lower it go."""
    weighed, best, before = functools.partial(_weighed, figures, labels), _Reading(), None
    while best is not before:
        wider = {tuple(sorted({*best, *more})) for more in guesses(figures, labels, [*best])}
        before = best
        best = max([best, *map(weighed, sorted(wider - {tuple(best)}))], key=_Reading.margin)
    for row in [row for row, each in best.items() if each.is_weak][:_MOST_RETRIED]:
        if (without := weighed(best.keys() - {row})).margin() > best.margin() + _CLEARLY_BETTER:
            best = without
    return best


def _certain(labels: Labels, reading: _Reading) -> set[int]:
    """The blocks whose evidence is proof: their own, or that of rows with the same statistic."""
    blocks, kinds = collections.defaultdict(_Reading), collections.defaultdict(_Reading)
    for index, (row, each) in enumerate(reading.items()):
        kind = labels.named[row] if each.label.is_named else each.match
        blocks[row - index][row] = kinds[kind and frozenset(kind.statistics)][row] = each
    parts = (*blocks.values(), *kinds.values()) if reading.margin("proof") > 0 else ()
    rows = {row for part in parts if part.margin("proof") > 0 for row in part}
    return {row for block in blocks.values() if not rows.isdisjoint(block) for row in block}


def _does_its_part(figures: Figures, labels: Labels, reading: _Reading, row: int) -> bool:
    """Whether it is no observation that happens to stand beside the summaries."""
    own = reading[row]
    if not own.match or own.label is _Label.REGULAR:
        return False
    if own.label.is_named:
        name = labels.named[row]
        if name.plain or len(labels.namesakes[name.text]) > 1 or not own.is_weak:
            return True
    alike = (each.match.statistics for at, each in reading.items() if each.match and at != row)
    if own.chance < _FIRM or (not own.is_weak and own.match.statistics in alike):
        return True
    # A weak match will do if a firm one of the same rows would fail with this row counted in.
    near = (at for at in range(row - LONGEST_BLOCK, row + LONGEST_BLOCK) if at in reading)
    firm = ((at, reading[at].base) for at in near if reading[at].chance < _FIRM)
    return any(
        base and base.explain(row) and not Base(figures, np.append(base.rows, row)).explain(at)
        for at, base in firm
    )


def verdicts(figures: Figures, labels: Labels) -> tuple[dict[int, Match], dict[int, Match | str]]:
    """The rows that are proven, and the doubts: what a row may hold, or else a reason in words."""
    best = _best_reading(figures, labels) if len(figures.values) else _Reading()
    certain = {row for row in _certain(labels, best) if _does_its_part(figures, labels, best, row)}
    # With rows to set aside at will, some statistic of the rest matches any number.
    if len(certain) < len(best) or 2 * _share_counted(figures, best) < 1:
        certain = {row for row in certain if best[row].label.is_named}
    uncounted, beside = np.ones(figures.count, dtype=bool), np.zeros(figures.count, dtype=bool)
    beside[[at for row in best for at in (row - 1, row + 1) if 0 <= at < figures.count]] = True
    proven, doubts = {}, {}
    for row, (_, match, base, *_) in best.items():
        if match and base and row in certain:
            proven[row] = match
            # Those would hold too if a row beside the summaries were one of them.
            is_blunt = match.statistics <= {"count", *_EXTREMES}
            uncounted[base.rows] &= is_blunt and (beside & labels.odd)[base.rows]
        else:
            doubts[row] = match or _UNCOUNTED
    # What no summary counts may hold a statistic that is not known here.
    uncounted[[*best]] = False
    are_few = uncounted.sum() <= min(2 * LONGEST_BLOCK, figures.count / 3)
    for row in np.flatnonzero(uncounted).tolist() if proven else ():
        is_named, is_irregular = row in labels.named, not labels.regular[row]
        if (
            labels.odd[row]
            or (is_irregular and are_few)
            or (is_named and (is_irregular or beside[row]))
        ):
            doubts[row] = _UNCOUNTED
    for row in labels.suspects([*best], [row for row in proven if best[row].label.is_named]):
        doubts[row] = f"is labelled {quoted(labels.named[row].text)}"
    return proven, {row: why for row, why in sorted(doubts.items()) if row not in proven}
