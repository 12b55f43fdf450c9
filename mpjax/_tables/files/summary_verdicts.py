"""Which rows are summaries, and which may be.

A row is proven only if its numbers are statistics of other rows, and an observation would hardly
be so by accident. How unlikely that must be depends on its label. Less evidence is a doubt.
"""

import collections
import dataclasses
import enum
import itertools
import math
from collections.abc import Iterator

import numpy as np

from .limits import SAMPLE_ROWS
from .summary_labels import Labels, Name
from .summary_numbers import ORDER_STATISTICS, STATISTICS, Base, Figures, Match
from .summary_search import LONGEST_BLOCK, bases_of_marked_row, end_blocks, group_ends, largest_rows
from .text import quoted

# Guesses that may fail before a search is given up.
_PATIENCE = 24
# A chance is multiplied by this where the rows could have been picked in many ways.
_PRICE_OF_A_GUESS = 100.0
# Below this chance a match is promising, so that the search goes on.
_PROMISING = 0.05
# Rows of one kind pool their evidence, but each must bring some of its own.
_WORTH_POOLING = 0.2
# Other statistics have many definitions and few digits, so they count only by name or beside these.
_USUAL = ("sum", "mean", "count", "sd", "se", "min", "max", "median")
_UNCOUNTED = "stands with summaries, which do not count it"


class _Label(enum.Enum):
    """For each kind of label, the chances below which a row is proven, and is doubted.

    "Max", "N" and even "Mean" may name a subject, and small numbers agree by chance, so a name
    lowers the bar for a question. It lowers that for proof only on a sum that exceeds its parts.
    A row is odd if some label breaks a pattern, and only odd if no other label follows one.
    """

    TOTAL = (0.02, 0.1)
    NAMED_SUM = (1e-3, 0.1)
    NAMED = (1e-4, 0.1)
    ODD = (1e-4, 1e-3)
    ONLY_ODD = (1e-4, 0.01)
    ODD_TIE = (1e-5, 0.05)
    UNTELLING = (1e-7, 1e-4)
    REGULAR = (0.0, 1e-6)

    def __init__(self, proof: float, doubt: float) -> None:
        self.proof, self.doubt = proof, doubt


def _only_ties(match: Match) -> bool:
    return match.statistics <= ORDER_STATISTICS


def _chance_of_other_extreme(row: int, found: dict[int, tuple[Match, object]]) -> float:
    """A row of minima and one of maxima, of the same rows, vouch for each other."""
    match, key = found[row]
    for other, other_key in (found[at] for at in (row - 1, row + 1) if at in found):
        if other_key == key and other.statistics ^ match.statistics == {"min", "max"}:
            return other.chance
    return 1.0


class Verdicts:
    """`proven` and `doubts` hold what is found, by the position of the row.

    A doubt is the statistics that the row may hold, or else a reason in words.
    """

    def __init__(self, figures: Figures, labels: Labels) -> None:
        self._figures, self._labels = figures, labels
        self.proven: dict[int, Match] = {}
        self.doubts: dict[int, Match | str] = {}
        self._counted = np.zeros(figures.count, dtype=bool)
        self._ends: dict[int, list[tuple[int, int, Base]]] = {}
        self._every_row = np.arange(figures.count)
        self._namesakes = collections.defaultdict(list)
        for row, name in labels.named.items():
            self._namesakes[name.text].append(row)
        named, plain = np.zeros((2, figures.count), dtype=bool)
        named[list(labels.named)] = True
        plain[[row for row, name in labels.named.items() if name.plain]] = True
        if len(figures.values):
            # A true observation may be named Max or lack its label, so fewer marks are tried too.
            marks = (named | labels.odd, named, plain, named & labels.odd)
            for marked in {each.tobytes(): each for each in marks}.values():
                self._try_marked(marked)
            self._try_unmarked()
        for row in [row for row, match in self.proven.items() if _only_ties(match)]:
            if self._counted[row]:
                self.doubts[row] = self.proven.pop(row)
        self._question_labels(named | labels.odd)

    def _remaining(self) -> np.ndarray:
        if not self.proven and not self.doubts:
            return self._every_row
        left = np.ones(self._figures.count, dtype=bool)
        left[[*self.proven, *self.doubts]] = False
        return np.flatnonzero(left)

    def _label(self, row: int, match: Match | None = None) -> _Label:
        regular = self._labels.regular[row]
        # An observation whose gaps were filled with means has some ordinary labels.
        if regular and match and match.statistics <= {"mean", "median"}:
            return _Label.REGULAR
        if self._labels.odd[row]:
            return _Label.ODD
        return _Label.REGULAR if regular else _Label.UNTELLING

    def _judge(self, row: int, match: Match, chance: float, label: _Label) -> bool:
        """Record the verdict on a row, and say whether it is anything but an observation."""
        if chance < label.proof:
            self.proven[row] = match
        elif chance <= label.doubt:
            self.doubts[row] = match
        return chance <= label.doubt

    def _try_marked(self, marked: np.ndarray) -> None:
        """Explain the rows whose labels stand out by those whose labels do not."""
        rows = [row for row in np.flatnonzero(marked).tolist() if row not in self.proven]
        if not rows:
            return
        marked = marked.copy()
        marked[list(self.proven)] = True
        data, failures = np.flatnonzero(~marked), 0
        bases: dict[object, Base] = {}
        found: dict[int, tuple[Match, object]] = {}
        chosen_rows: dict[object, np.ndarray] = {}
        # The last and the named rows come first, since the search may be given up.
        named = [row for row in rows if row in self._labels.named]
        for row in dict.fromkeys(rows[-LONGEST_BLOCK:] + named + rows):
            name, matches = self._labels.named.get(row), []
            choices = bases_of_marked_row(row, data, self._figures, self._labels, len(rows))
            for key, chosen in choices.items():
                base = bases.setdefault(key, Base(self._figures, chosen))
                if match := base.explain(row, name.statistics if name else _USUAL):
                    price = 1 if key == "all" else len(choices) - 1
                    # Among small groups, one is bound to have as many rows as some cell says.
                    if (
                        key != "all"
                        and match.statistics == {"count"}
                        and not (name and name.statistics == ("count",))
                    ):
                        price *= _PRICE_OF_A_GUESS
                    matches.append(
                        (dataclasses.replace(match, chance=min(1, price * match.chance)), key)
                    )
                    if match.chance < _Label.UNTELLING.proof:
                        break
            if matches:
                _, key = found[row] = min(matches, key=lambda each: each[0].chance)
                chosen_rows[key] = choices[key]
            failures += -1 if matches and found[row][0].chance < _PROMISING else 1
            if failures > _PATIENCE:
                break
            bases = bases if len(bases) < _PATIENCE else {"all": bases["all"]}
        self._judge_marked(found, len(rows))
        for row, (match, key) in found.items():
            if row in self.proven and not _only_ties(match):
                self._try_beside(row, Base(self._figures, chosen_rows[key]), marked)

    def _try_beside(self, row: int, base: Base, marked: np.ndarray) -> None:
        """Beside a proven summary of `base`, a weak match is enough if it is named or uncounted."""
        self._counted[base.rows] = True
        beside = list(self._marked_beside(row, marked))
        witnesses = [at for at in (row, *beside) if at in self.proven and base.explain(at)]
        is_sure = any(self.proven[at].chance < _Label.ODD.doubt for at in witnesses)
        for other in beside:
            name = self._labels.named.get(other)
            is_level = self._labels.regular[other] and not self._labels.odd[other]
            if other in self.proven or is_level:
                continue
            match = base.explain(other, name.statistics if name else STATISTICS)
            if match is None or not (name or is_sure):
                continue
            is_named_match = name and match.chance < _Label.NAMED_SUM.proof
            if is_named_match or self._is_uncounted(other, base, witnesses):
                self.proven[other] = match

    def _is_uncounted(self, row: int, base: Base, witnesses: list[int]) -> bool:
        """Whether some summary of `base` would be wrong if the row were an observation."""
        # Leaving out a high row and a low one can leave a mean as it is.
        unproven = np.delete(self._every_row, [*{*self.proven, *witnesses}])
        wider = (Base(self._figures, rows) for rows in (np.append(base.rows, row), unproven))
        return not any(all(map(each.explain, witnesses)) for each in wider)

    def _marked_beside(self, row: int, marked: np.ndarray) -> Iterator[int]:
        for step in (-1, 1):
            others = range(row + step, row + step * LONGEST_BLOCK, step)
            yield from itertools.takewhile(lambda at: 0 <= at < len(marked) and marked[at], others)

    def _judge_marked(self, found: dict[int, tuple[Match, object]], tried: int) -> None:
        # Rows with one name are judged together, and so are unnamed ones with one statistic.
        kinds = collections.defaultdict(list)
        for row, (match, _) in found.items():
            name = self._labels.named.get(row)
            kinds[name.text if name else match.statistics].append(row)
        for kind, rows in kinds.items():
            peers = len(self._namesakes[kind]) if isinstance(kind, str) else tried
            together = 2 * len(rows) > peers
            # Rows with one base are one coincidence.
            weakest_last = sorted((found[row] for row in rows), key=lambda each: each[0].chance)
            distinct = {key: max(match.chance, math.ulp(0)) for match, key in weakest_last}
            choices = math.log(math.comb(peers, len(rows)))
            joint = math.exp(min(0, sum(map(math.log, distinct.values())) + choices))
            for row in rows:
                match, key = found[row]
                if key == "all" and self._is_footer(row, match):
                    self.proven[row] = match
                    continue
                is_vouched_for = together and match.chance < _WORTH_POOLING
                chance = min(match.chance * peers, joint if is_vouched_for else 1)
                if not together or not self._judge_by_name(row, match, chance, len(rows) == peers):
                    alone = match.chance * peers * _chance_of_other_extreme(row, found)
                    self._judge_by_pattern(row, match, alone if _only_ties(match) else chance)

    def _is_footer(self, row: int, match: Match) -> bool:
        """A lone "Total" that ends the table and adds up is one, however few digits it has."""
        name = self._labels.named.get(row)
        if not (name and name.whole and name.is_total and match.exceeds):
            return False
        is_last = row == self._figures.count - 1
        return is_last and match.statistics == {"sum"} and self._is_lone(name)

    def _is_lone(self, name: Name) -> bool:
        return len(self._namesakes[name.text]) == 1

    def _is_paired_extreme(self, row: int) -> bool:
        """Whether it is one of two adjacent rows "Min" and "Max" that are not levels."""
        named = self._labels.named
        pairs = ((named[row], named[at]) for at in (row - 1, row + 1) if at in named)
        return not self._labels.regular[row] and any(
            a.whole and b.whole and {*a.statistics, *b.statistics} == {"min", "max"}
            for a, b in pairs
        )

    def _judge_by_name(self, row: int, match: Match, chance: float, unanimous: bool) -> bool:
        """False if the row has no name that could settle it."""
        name, is_odd = self._labels.named.get(row), self._labels.odd[row]
        if not name or name.blends_in or not (name.whole or name.plain):
            return False
        # "average" may be a level, and some of its rows are bound to be near some mean.
        may_be_level = len(self._namesakes[name.text]) > 1 and "sum" not in match.statistics
        may_be_level = may_be_level and not is_odd
        if (may_be_level and not unanimous) or not (name.whole or match.statistics - {"count"}):
            return False
        label = _Label.NAMED
        if name.plain and match.exceeds:
            label = _Label.TOTAL if name.is_total else _Label.NAMED_SUM
        # One coincidence fills a row with the count: a subject "N" who answers 4 to everything.
        if not name.plain and match.statistics == {"count"} and self._is_lone(name):
            chance = max(chance, label.proof)
        self._judge(row, match, chance, label)
        return True

    def _judge_by_pattern(self, row: int, match: Match, chance: float) -> None:
        label = self._label(row, match)
        if label is _Label.ODD and not self._labels.regular[row]:
            label = _Label.ONLY_ODD
        if not _only_ties(match):
            self._judge(row, match, chance, label)
            return
        may_be_sorted = self._labels.regular[row] and self._figures.resembles_neighbour(row)
        if self._labels.odd[row] and len(self._figures.values) > 1 and not may_be_sorted:
            self._judge(row, match, chance, _Label.ODD_TIE)

    def _try_unmarked(self) -> None:
        self._try_ends(wholly=True)
        self._try_groups(self._remaining())
        self._try_groups(self._remaining()[::-1])
        self._try_ends(wholly=False)
        rows = self._remaining()
        for row in largest_rows(self._figures, rows) if len(rows) > 2 else ():
            if match := Base(self._figures, rows[rows != row]).explain(row, ("sum", "mean")):
                price = min(len(rows), _PRICE_OF_A_GUESS)
                self._judge(row, match, match.chance * price, self._label(row))

    def _judge_block(self, block: list[int], base: Base, price: float) -> bool:
        """Judge rows that stand together outside `base`, whatever their labels."""
        matches = {row: match for row in block if (match := base.explain(row))}
        matches = {row: m for row, m in matches.items() if m.chance < 1 or _only_ties(m)}
        usual = {row: m for row, m in matches.items() if m.statistics <= set(_USUAL) - {"se"}}
        anchors = [row for row, match in usual.items() if not _only_ties(match)]
        chances = {matches[row].statistics: matches[row].chance for row in anchors or usual}
        chance = price * math.prod(chances.values())
        chance *= _PRICE_OF_A_GUESS ** min(2, len(block) - len(matches))
        if not anchors:
            # Ties prove nothing, but those in several columns at once are worth a question.
            suspect = chance <= _Label.ODD.doubt and len(self._figures.values) > 1
            suspect = suspect and not all(map(self._figures.resembles_neighbour, block))
            if suspect := suspect and not self._labels.regular[block].any():
                self.doubts.update(matches)
            return suspect
        labels = {
            row: self._label(row, matches.get(row) if len(matches) == 1 else None) for row in block
        }
        if all(chance > labels[row].doubt for row in anchors):
            return False
        counted = {row: self._counted[row] for row in block}
        witnesses = [row for row in anchors if matches[row].chance < _Label.ODD.proof]
        # A count holds for any rows of that number, so it vouches for none.
        witnesses = [row for row in witnesses if matches[row].statistics != {"count"}]
        for row in block:
            # A weak match is enough only if a strong one would fail with this row counted in.
            is_shown = row in witnesses or self._is_uncounted(row, base, witnesses)
            is_shown = is_shown and not counted[row]
            if row in matches and is_shown and chance < labels[row].proof:
                self.proven[row] = matches[row]
                self._counted[base.rows] = True
            elif row in matches or labels[row] is not _Label.REGULAR:
                self.doubts.setdefault(row, matches.get(row, _UNCOUNTED))
        return True

    def _try_ends(self, wholly: bool) -> None:
        """Try blocks at the top and bottom: `wholly` explained ones, or any."""
        rows = self._remaining()
        # The rows only ever get fewer, and in most tables they stay the same for both tries.
        if len(rows) not in self._ends:
            self._ends = {
                len(rows): [
                    (top, bottom, Base(self._figures, rows[top : len(rows) - bottom]))
                    for top, bottom in end_blocks(self._figures, rows)[:_PATIENCE]
                ]
            }
        for top, bottom, base in self._ends[len(rows)]:
            block = [*rows[:top].tolist(), *rows[len(rows) - bottom :].tolist()]
            # A long table's sorted values would fill the memory.
            base = base if len(rows) <= SAMPLE_ROWS else Base(self._figures, base.rows)
            if wholly and not all(map(base.explain, block)):
                continue
            if self._judge_block(block, base, _PRICE_OF_A_GUESS if top and bottom else 1):
                return

    def _try_groups(self, rows: np.ndarray) -> None:
        """Follow groups and their summaries from the start of `rows`."""
        chain: list[tuple[list[int], Base, float]] = []
        while link := self._next_group(rows):
            chain.append(link)
            rows = rows[len(link[0]) + len(link[1].rows) :]
        # Groups that each end in a summary, right to the end of the table, vouch for each other.
        complete = len(chain) > 1 and len(rows) <= 1
        joint = math.prod(min(1, chance * len(base.rows)) for _, base, chance in chain)
        for block, base, chance in chain:
            price = min(_PRICE_OF_A_GUESS, joint / chance) if complete else _PRICE_OF_A_GUESS
            self._judge_block(block, base, price)

    def _next_group(self, rows: np.ndarray) -> tuple[list[int], Base, float] | None:
        for size, at in itertools.islice(group_ends(self._figures, rows), _PATIENCE):
            base = Base(self._figures, rows[:size])
            match = base.explain(int(rows[at]), ("sum", "mean", "count"))
            if match is None or match.chance > _Label.ODD.doubt:
                continue
            if not all(base.explain(row) for row in rows[size:at].tolist()):
                continue
            block = rows[size : at + 1].tolist()
            for row in rows[at + 1 : at + LONGEST_BLOCK].tolist():
                further = base.explain(row)
                if further is None or further.chance >= _Label.TOTAL.proof:
                    break
                block.append(row)
            return block, base, max(match.chance, math.ulp(0))
        return None

    def _question_labels(self, marked: np.ndarray) -> None:
        """Doubt the rows that only a label marks as summaries."""
        labels = self._labels
        marked[[*self.proven, *self.doubts]] = True
        first, last = int(np.argmin(marked)), len(marked) - 1 - int(np.argmin(marked[::-1]))
        for text, rows in self._namesakes.items():
            summarising = any(row in self.proven for row in rows)
            for row in rows:
                name, at_end, lone = labels.named[row], not first < row < last, len(rows) == 1
                if name.plain and name.whole:
                    # "total" and "average" may be levels, and then they occur in other rows too.
                    suspect = lone or not labels.regular[row] or "sub" in text.lower()
                elif name.plain:
                    suspect = lone and at_end and len(self._namesakes) <= LONGEST_BLOCK
                else:
                    stands_out = (
                        at_end and lone if labels.regular[row] else at_end or labels.odd[row]
                    )
                    suspect = name.whole and stands_out and not name.blends_in
                if summarising or suspect or self._is_paired_extreme(row):
                    self.doubts[row] = f"is labelled {quoted(text)}"
        # Beside summaries, a row may hold a statistic that is not known here.
        for end in (range(first - 1, -1, -1), range(last + 1, len(marked))):
            beyond = list(itertools.dropwhile(lambda row: row not in self.proven, end))
            for row in beyond[: 2 * LONGEST_BLOCK]:
                self.doubts.setdefault(row, _UNCOUNTED)
        for row in self.proven:
            for other in self._marked_beside(row, marked):
                if not labels.regular[other] and not self._counted[other]:
                    self.doubts.setdefault(other, _UNCOUNTED)
