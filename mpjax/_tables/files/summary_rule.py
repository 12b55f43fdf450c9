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

_Shown = dict[tuple[Base | None, frozenset[str]], float]
"""The chances of the earlier rows' matches, by base and statistic."""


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
    ODD = (False, 20, 3e3, 0.3, 0.5)
    UNTELLING = (False, 100, 1e5, 0.01, 0.5)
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
                price /= shown.get((base, match.statistics), 1)  # A repeat adds nothing.
            chance = min(1, max(price * match.chance, _LEAST_CHANCE))
            best = _Summary(chance, match, base) if chance < best.chance else best
    return best


def _matches(figures: Figures, labels: Labels, rows: list[int], data: np.ndarray) -> _Reading:
    whole, known, shown = Base(figures, data), {}, {}
    found, deficit = _Reading(), 0.0
    for row in rows:
        parts = parts_for(row, data, figures, labels)
        known |= {key: Base(figures, parts[key]) for key in parts.keys() - known.keys()}
        bases = [whole, *(known[key] for key in parts)]
        chance, match, base, *_ = found[row] = _best_match(labels.named.get(row), row, bases, shown)
        if match and chance < _FITTING:
            shown[base, match.statistics] = max(match.chance, _LEAST_CHANCE)
        if (deficit := deficit + math.log(chance / _FITTING)) > _HOPELESS:
            return _Reading()
    return found


def _label(labels: Labels, row: int, found: _Reading, fitting: set[int]) -> _Label:
    name, (_, match, base, *_) = labels.named.get(row), found[row]
    if not (name and name.is_telling) or labels.is_level(row, fitting):
        # An observation whose gaps were filled with means has some ordinary labels.
        is_lone_mean = match and match.statistics == {"mean"} and not {row - 1, row + 1} & {*found}
        if labels.regular[row] and (is_lone_mean or not labels.odd[row]):
            return _Label.REGULAR
        return _Label.ODD if labels.odd[row] else _Label.UNTELLING
    if not (match and match.exceeds and name.plain):
        return _Label.NAMED
    ends_table = base and row + 1 == len(labels.odd) == len(base.rows) + len(found)
    if ends_table and name.is_total and name.whole and match.statistics == {"sum"}:
        return _Label.LAST_TOTAL
    return _Label.TOTAL if name.is_total else _Label.NAMED_SUM


def _weighed(figures: Figures, labels: Labels, rows: Collection[int]) -> _Reading:
    if not 0 < len(rows) < figures.count - 1:
        return _Reading()
    data = np.delete(np.arange(figures.count), [*rows])
    found = _matches(figures, labels, sorted(rows), data)
    fitting = {row for row, each in found.items() if each.chance < _FITTING}
    odd_observations = np.count_nonzero(labels.odd[data])
    counted = np.zeros(figures.count, dtype=bool)
    for base in filter(None, {found[row].base for row in fitting}):
        counted[base.rows] = True
    for row in found:
        label = _label(labels, row, found, fitting)
        weight = label.following if row - 1 in found else label.first
        if row - 1 not in found and data[0] < row < data[-1]:
            # Between observations, a block could have begun in many places.
            places = odd_observations + 1 if label is _Label.ODD else min(len(data), _MOST_PLACES)
            weight /= 1 if label.is_named else places
        # Whoever sums up some groups sums up all of them.
        weight *= 1 if label.is_named else (max(counted.sum(), 1) / len(data)) ** 3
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


def _certain(reading: _Reading) -> set[int]:
    """The blocks whose evidence is proof: their own, or that of rows with the same statistic."""
    blocks, kinds = collections.defaultdict(_Reading), collections.defaultdict(_Reading)
    for index, (row, each) in enumerate(reading.items()):
        blocks[row - index][row] = kinds[each.match and each.match.statistics][row] = each
    parts = (*blocks.values(), *kinds.values())
    rows = {row for part in parts if part.margin("proof") > 0 for row in part}
    return {row for block in blocks.values() if not rows.isdisjoint(block) for row in block}


def _does_its_part(figures: Figures, labels: Labels, reading: _Reading, row: int) -> bool:
    """Whether it is no observation that happens to stand beside the summaries."""
    own = reading[row]
    if own.label.is_named:
        name = labels.named[row]
        if name.plain or len(labels.namesakes[name.text]) > 1 or not own.is_weak:
            return True
    alike = (each.match.statistics for at, each in reading.items() if each.match and at != row)
    if own.chance < _FIRM or (own.match and not own.is_weak and own.match.statistics in alike):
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
    certain, uncounted = _certain(best), np.ones(figures.count, dtype=bool)
    proven, doubts = {}, {}
    for row, (_, match, base, label, _) in best.items():
        is_certain = row in certain and label is not _Label.REGULAR
        if match and base and is_certain and _does_its_part(figures, labels, best, row):
            proven[row] = match
            # Those would hold for other rows too.
            uncounted[base.rows] &= match.statistics <= {"count", "min", "max"}
        else:
            doubts[row] = match or _UNCOUNTED
    # What no summary counts may hold a statistic that is not known here.
    uncounted[[*best]] = False
    are_few = uncounted.sum() <= min(2 * LONGEST_BLOCK, figures.count / 3)
    for row in np.flatnonzero(uncounted).tolist() if proven else ():
        if labels.odd[row] or (not labels.regular[row] and (are_few or row in labels.named)):
            doubts[row] = _UNCOUNTED
    for row in labels.suspects([*best], proven):
        doubts[row] = f"is labelled {quoted(labels.named[row].text)}"
    return proven, {row: why for row, why in sorted(doubts.items()) if row not in proven}
