"""Which rows are summaries, and which may be. docs/tables.md states the rule.

A row is proven only if its numbers are statistics of other rows, and an observation would hardly
be so by accident. How unlikely that must be depends on its label. Less evidence is a doubt.
"""

import collections
import itertools
import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from . import summary_search as search
from .summary_labels import Labels
from .summary_numbers import WEAK, Block, Group, Match, joint_chance
from .text import quoted


class _Bounds(NamedTuple):
    """The chances below which a row is left out, and is asked about."""

    proof: float
    doubt: float


# "Max", "N" and even "Mean" may name a subject, and small numbers agree by chance, so a name
# lowers the bar for a question. It lowers that for proof only on a sum that exceeds its parts.
_LAST_TOTAL = _Bounds(math.inf, math.inf)
_TOTAL = _Bounds(0.02, 0.1)
_NAMED_SUM = _Bounds(1e-3, 0.1)
_NAMED = _Bounds(1e-4, 0.1)
_ODD = _Bounds(1e-4, 0.01)
_UNTELLING = _Bounds(1e-7, 1e-4)
_UNTELLING_TIES = _Bounds(0, 1e-3)
_REGULAR = _Bounds(0, 1e-6)
_UNCOUNTED = "stands with summaries, which do not count it"


class _Kind:
    """The `best` match of each row with one name, or else one statistic, out of `tried` rows."""

    def __init__(self, best: dict[int, Match], tried: int) -> None:
        self.best, self.tried, self.is_usual = best, tried, 2 * len(best) > tried
        # Rows with the same group are one coincidence.
        chances = {match.group: match.chance_of_any for match in best.values()}
        choices = min(math.comb(max(tried, len(best)), len(best)), 1e300)
        self.chance = choices * math.prod(chances.values())


class Verdicts:
    """`proven` and `doubts` hold what is found, by the position of the row.

    A doubt is the statistics that the row may hold, or else a reason in words.
    """

    def __init__(self, values: np.ndarray, labels: Labels) -> None:
        self._values, self._labels = values, labels
        self.proven: dict[int, Match] = {}
        self.doubts: dict[int, Match | str] = {}
        self._counted = np.zeros(len(labels.odd), dtype=bool)
        self._namesakes = collections.Counter(name.text for name in labels.named.values())
        named = self._mask(labels.named)
        if len(values):
            self._search_by_labels(named)
            self._search_by_numbers()
        self._question_labels(named | labels.odd | self._mask([*self.proven, *self.doubts]))

    def _mask(self, rows: Iterable[int]) -> np.ndarray:
        mask = np.zeros(len(self._counted), dtype=bool)
        mask[list(rows)] = True
        return mask

    def _search_by_labels(self, named: np.ndarray) -> None:
        odd = self._labels.odd
        plain = self._mask(row for row, name in self._labels.named.items() if name.plain)
        # A true observation may be named Max or lack its label, so fewer suspects are tried too.
        masks = (named | odd, named, plain | odd, plain, named & odd)
        for marked in {mask.tobytes(): mask for mask in masks if mask.any()}.values():
            left = ~self._mask(self.proven)
            rows, data = np.flatnonzero(marked & left).tolist(), np.flatnonzero(~marked & left)
            if rows and len(data) > 1:
                self._judge(search.by_label(self._values, self._labels, rows, data), len(rows))

    def _search_by_numbers(self) -> None:
        by_sums = bool(self.proven or self.doubts) or search.may_hold_sums(self._values)
        for step in (1, -1) if by_sums else ():
            rows = np.flatnonzero(~self._mask(self.proven))
            self._judge(search.subtotals(self._values, rows[::step]))
        # A grand total shows once its subtotals are gone, be they proven or not.
        for gone in dict.fromkeys(map(frozenset, (self.proven, self.proven | self.doubts))):
            if len(rows := np.flatnonzero(~self._mask(gone))) > 2:
                self._judge(search.over_all(self._values, rows, by_sums))

    def _kind(self, match: Match) -> Hashable:
        name = self._labels.named.get(match.row)
        return name.text if name and name.tells else match.statistics

    def _kinds(self, matches: list[Match], suspects: int) -> dict[Hashable, _Kind]:
        """`matches` come with the least likely first."""
        best = collections.defaultdict(dict)
        for match in matches:
            best[self._kind(match)].setdefault(match.row, match)
        named = self._labels.named
        left = collections.Counter(
            name.text for row, name in named.items() if row not in self.proven
        )
        return {kind: _Kind(rows, left[kind] or suspects) for kind, rows in best.items()}

    def _judge(self, blocks: list[Block], suspects: int = 1) -> None:
        """Give each row its verdict. That many `suspects` were tried for their labels."""
        found = [(match, block) for block in blocks for match in block]
        if not found:
            return
        found.sort(key=lambda each: each[0].chance_of_any)
        kinds = self._kinds([match for match, _ in found], suspects)
        proven, proven_kinds = {}, set()
        for match, block in found:
            row, kind = match.row, kinds[self._kind(match)]
            alone = kind.tried * match.chance_of_any
            if kind.best[row] is match and kind.is_usual and match.chance_of_any < WEAK:
                alone = min(alone, kind.chance)
            together = min(alone, kind.tried * match.group.choices * joint_chance(block))
            bounds = self._bounds(match, block, kind)
            beside = [other for other in block if proven.get(other.row) is other]
            is_vouched_for = together < bounds.proof or (beside and bounds.proof >= _ODD.proof)
            has_kin = kind in proven_kinds and (match.chance < WEAK or self._labels.odd[row])
            is_doubtful = beside or has_kin or together <= bounds.doubt
            if not match.statistics:
                if is_doubtful and bounds is not _REGULAR and not self._counted[row]:
                    self.doubts.setdefault(row, _UNCOUNTED)
            elif alone < bounds.proof or (is_vouched_for and self._is_apart(match, block, beside)):
                proven.setdefault(row, match)
                proven_kinds.add(kind)
            elif is_doubtful and not (match.only_ties and self._counted[row]):
                self.doubts.setdefault(row, match)
        # A row that a proven summary counts cannot be left out without a question.
        for group in {match.group for match in proven.values() if not match.only_ties}:
            self._counted[group.rows] = True
        for row, match in proven.items():
            (self.doubts if self._counted[row] else self.proven)[row] = match

    def _bounds(self, match: Match, block: Block, kind: _Kind) -> _Bounds:
        """Those for the row's label."""
        name, is_odd = self._labels.named.get(match.row), self._labels.odd[match.row]
        if name and name.tells:
            count = self._namesakes[name.text]
            if name.plain and match.exceeds and kind.is_usual:
                if not name.is_total:
                    return _NAMED_SUM
                is_last = name.whole and count == 1 and match.row == len(self._counted) - 1
                return _LAST_TOTAL if is_last and match.statistics == {"sum"} else _TOTAL
            # One coincidence fills a row with the count: a subject "N" who answers 4 to everything.
            is_alone = count == len(block) == 1 and not self.proven
            if match.statistics == {"count"} and not name.plain and is_alone:
                return _NAMED._replace(proof=0)
            # "average" may be a level, and some of its rows are bound to be near some mean.
            is_no_level = is_odd or "sum" in match.statistics
            if len(kind.best) == kind.tried or (kind.is_usual and is_no_level):
                return _NAMED
        # An observation whose gaps were filled with means has some ordinary labels.
        may_be_imputed = len(block) == 1 and match.statistics <= {"mean", "median"}
        if self._labels.regular[match.row] and (may_be_imputed or not is_odd):
            return _REGULAR
        if is_odd:
            return _ODD
        return _UNTELLING_TIES if all(other.only_ties for other in block) else _UNTELLING

    def _is_apart(self, match: Match, block: Block, proven: Block) -> bool:
        """Whether the row is no observation that only happens to stand beside summaries."""
        name, is_odd = self._labels.named.get(match.row), self._labels.odd[match.row]
        are_extremes = all(other.statistics <= {"min", "max"} for other in block)
        bound = WEAK if are_extremes or (name and name.tells) else search.CONVINCING
        if match.chance < bound or (name and match.only_ties and len(block) > 2):
            return True
        # Otherwise some summary must fail if it counts the row.
        firm = [m for m in block if m in proven or m.chance < search.CONVINCING]
        if not name and not is_odd:
            # A count holds for any rows of that number.
            firm = [m for m in firm if m.statistics != {"count"}]
        wider = Group(self._values, np.append(match.group.rows, match.row))
        return not all(wider.match(m.row, tuple(m.statistics)) for m in firm if not m.only_ties)

    def _question_labels(self, marked: np.ndarray) -> None:
        """Doubt the rows that only a label, or a summary beside them, marks."""
        labels = self._labels
        first, last = int(np.argmin(marked)), len(marked) - 1 - int(np.argmin(marked[::-1]))
        summarising = {name.text for row, name in labels.named.items() if row in self.proven}
        for row, name in labels.named.items():
            at_end, lone = not first < row < last, self._namesakes[name.text] == 1
            if name.plain and name.whole:
                # "total" and "average" may be levels, and then they occur in other rows too.
                suspect = lone or not labels.regular[row] or "sub" in name.text.lower()
            elif name.plain:
                suspect = lone and at_end and len(self._namesakes) <= search.LONGEST_BLOCK
            else:
                stands_out = at_end and lone if labels.regular[row] else at_end or labels.odd[row]
                suspect = name.tells and stands_out
            if suspect or name.text in summarising or labels.is_paired_extreme(row):
                self.doubts[row] = f"is labelled {quoted(name.text)}"
        # Beside summaries, a row may hold a statistic that is not known here.
        for row, step in itertools.product(self.proven, (-1, 1)):
            for other in range(row + step, row + step * search.LONGEST_BLOCK, step):
                if not 0 <= other < len(marked) or not marked[other]:
                    break
                is_beyond = other > row > last or other < row < first
                if is_beyond or not (labels.regular[other] or self._counted[other]):
                    self.doubts.setdefault(other, _UNCOUNTED)
