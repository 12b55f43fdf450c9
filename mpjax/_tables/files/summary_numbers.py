"""Whether a row's numbers are statistics of other rows, and how likely that is by chance."""

import collections
import dataclasses
import functools
import math
from collections.abc import Collection

import numpy as np

from .limits import SAMPLE_ROWS

# One entry for each usual definition, in the order in which `Base` computes them.
_DEFINITIONS = (
    *("sum", "mean", "count", "count", "sd", "sd", "se", "se", "variance", "variance", "range"),
    *("cv", "cv", "min", "quartile", "median", "quartile", "max"),
)
STATISTICS = tuple(dict.fromkeys(_DEFINITIONS))
_PLACES = {name: _DEFINITIONS.index(name) for name in STATISTICS}
_QUARTERS = np.linspace(0, 1, 5)[:, None]
# An ordinary observation often ties with these.
ORDER_STATISTICS = frozenset(["median", "min", "max", "quartile"])
_IN_ONE_ROW = frozenset(["sum", "mean", "count"])

# Up to this many rows, a pass over all costs no more than a look at one.
USUAL_ROWS = 128
# Relative error that summing in floating point, or a spreadsheet's ten digits, can leave.
_ROUNDING = 1e-9
_SCALES = 10.0 ** np.arange(12)
# Rounded parts need not add up to their rounded total, but they come this close to it.
_LARGEST_SLACK = 1e-3
# The least chance of a row that repeats another, since sorting brings such rows to the ends.
_TWIN = 0.02
# A statistic that agrees only when it is rounded to one digit is no evidence.
_COARSEST = 0.05
# What a coincidence's chance is multiplied by: for a value outside the others' range, for one with
# more decimals than any of them, for mixing statistics, and for a column that does not match.
_OUTSIDE, _FINER, _MIXED, UNMATCHED = 0.2, 0.05, 3.0, 30.0


def _resolution(values: np.ndarray) -> np.ndarray:
    """The place of each value's last digit: 0.01 for 6.42, 1 for a whole number, and 0 for NaN."""
    is_exact = np.rint(values[..., None] * _SCALES) / _SCALES == values[..., None]
    return is_exact.any(axis=-1) / _SCALES[is_exact.argmax(axis=-1)]


def _tolerance(values: np.ndarray) -> np.ndarray:
    """How far a statistic may be from the value that shows it."""
    return _resolution(values) / 2 * (1 + _ROUNDING) + _ROUNDING * np.abs(values)


@dataclasses.dataclass(frozen=True)
class Match:
    """`chance` is about the probability that an observation would agree so well by accident.

    `exceeds` says that the row holds a sum that is larger than each of its parts.
    """

    chance: float
    statistics: frozenset[str]
    exceeds: bool = False


class Figures:
    """A table's columns of numbers, one to a row of `values`, with NaN where there is none.

    Attributes:
        steps: The usual gap between a column's possible values, such as 0.1 or 1000.
        spreads: The width of the middle of each column's values.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.count = values, values.shape[1]
        steps, spreads = [], []
        for column in values[:, :: 1 + self.count // SAMPLE_ROWS]:
            sample = np.sort(column[np.isfinite(column) & (column != 0)])
            sample = sample if sample.size else np.ones(1)
            step = np.sort(_resolution(sample))[len(sample) // 2]
            largest = max(-sample[0], sample[-1])
            while 1 <= step < largest and 2 * np.count_nonzero(sample % (10 * step)) < len(sample):
                step *= 10
            steps.append(step)
            spreads.append(sample[len(sample) * 9 // 10] - sample[len(sample) // 10])
        self.steps, self.spreads = np.array(steps), np.array(spreads)

    @functools.cached_property
    def _all_tolerances(self) -> np.ndarray:
        return _tolerance(self.values)

    def tolerances(self, rows: np.ndarray | int) -> np.ndarray:
        if self.count <= USUAL_ROWS:
            return self._all_tolerances[:, rows]
        return _tolerance(self.values[:, rows])

    def resembles_neighbour(self, row: int) -> bool:
        """Whether it shares half its values with a row beside it, as in a sorted grid."""
        beside = [at for at in (row - 1, row + 1) if 0 <= at < self.count]
        shared = (self.values[:, beside] == self.values[:, [row]]).sum(axis=0)
        return bool(np.any(2 * shared >= len(self.values)))

    def slack(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """How far a total of unrounded values may be from the sum of the rounded ones."""
        steps = self.steps if sums.ndim == 1 else self.steps[:, None]
        return np.minimum(steps * np.sqrt(counts), _LARGEST_SLACK * np.abs(sums))


class Base:
    """Rows that another row may summarise."""

    def __init__(self, figures: Figures, rows: np.ndarray) -> None:
        self._figures, self.rows = figures, rows
        self._explained: dict[tuple[int, tuple[str, ...]], Match | None] = {}

    @functools.cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self._figures.values[:, self.rows], axis=1)

    @functools.cached_property
    def _statistics(self) -> np.ndarray:
        """A row for each of `_DEFINITIONS`, and NaN for a column with fewer than two values."""
        values = self._sorted
        present = values == values
        n = present.sum(axis=1, dtype=float)
        total = values.sum(axis=1, where=present)
        mean = total / n
        squares = np.square(values - mean[:, None]).sum(axis=1, where=present)
        variances = np.array([squares / (n - 1), squares / n])
        sds, columns = np.sqrt(variances), np.arange(len(values))
        shares, places = np.modf(_QUARTERS * np.maximum(n - 1, 0))
        places = places.astype(int)
        below, above = values[columns, places], values[columns, places + (shares > 0)]
        quantiles, cv = below + shares * (above - below), sds[0] / mean
        first = [total, mean, n, 0 * n + len(self.rows)]
        spreads = [quantiles[-1] - quantiles[0], cv, 100 * cv]
        found = np.concatenate([first, sds, sds / np.sqrt(n), variances, spreads, quantiles])
        return np.where(n > 1, found, np.nan)

    @functools.cached_property
    def _keys(self) -> np.ndarray:
        """The columns that number the rows or their group, which nobody would summarise."""
        some = self._sorted[:, :SAMPLE_ROWS]
        gaps = some[:, 1:] - some[:, :-1]
        return (gaps == 0).all(axis=1) | (gaps == 1).all(axis=1) | np.isnan(self._statistic("sum"))

    def _statistic(self, name: str) -> np.ndarray:
        return self._statistics[_PLACES[name]]

    def explain(self, row: int, allowed: Collection[str] = STATISTICS) -> Match | None:
        """The best account of the row as one statistic, or as sums, means and counts."""
        if (key := (row, tuple(allowed))) not in self._explained:
            self._explained[key] = self._explain(row, allowed)
        return self._explained[key]

    def _explain(self, row: int, allowed: Collection[str]) -> Match | None:
        if len(self.rows) < 2:
            return None
        cells = self._figures.values[:, row]
        gaps, usual = np.abs(cells - self._statistics), self._figures.tolerances(row)
        slack = self._figures.slack(cells, self._statistic("count"))
        for_sums = np.where(gaps[0] > usual, np.fmax(usual, slack), usual)
        shown = gaps <= usual
        shown[0] = gaps[0] <= for_sums
        # For each definition that some cell shows, the columns in which one does.
        showing = collections.defaultdict(list)
        for i, j in zip(*(axis.tolist() for axis in shown.nonzero()), strict=True):
            showing[i].append(j)
        present = {_DEFINITIONS[i] for i in showing}
        if present.isdisjoint(allowed):
            return None
        needed = np.isfinite(cells) & ~self._keys
        own, widths = cells.tolist(), (for_sums.tolist(), usual.tolist())
        needed_columns, matches = set(needed.nonzero()[0].tolist()), []
        for names in [{name} for name in allowed] + [_IN_ONE_ROW.intersection(allowed)]:
            if present.isdisjoint(names):
                continue
            chosen = [i for i in showing if _DEFINITIONS[i] in names]
            agreeing = sorted({j for i in chosen for j in showing[i]})
            matched, unmatched = len(agreeing), len(needed_columns.difference(agreeing))
            # A row of totals often has a rate or a share that is neither a sum nor a mean.
            has_sum = "sum" in names and 0 in showing
            if unmatched * (1 if has_sum else 3) > matched:
                continue
            # Columns that are multiples of each other are one piece of evidence.
            columns = {self._shape(j, own[j]): j for j in agreeing}
            best = [
                min(
                    (self._chance(name, j, own[j], widths[i > 0][j]), name)
                    for i, name in ((i, _DEFINITIONS[i]) for i in chosen)
                    if shown[i, j]
                )
                for j in columns.values()
            ]
            matches.append(_combined(best, unmatched))
        match = min(filter(None, matches), key=lambda match: match.chance, default=None)
        if match and match.statistics <= ORDER_STATISTICS:
            # Ties in several columns are one coincidence if a single observation has them all.
            twins = (self._figures.values[:, self.rows] == cells[:, None])[needed].all(axis=0)
            least = max(float(twins.mean()), _TWIN * bool(twins.any()))
            return dataclasses.replace(match, chance=max(match.chance, least))
        if match and "sum" in match.statistics:
            exceeds = np.any(shown[0] & (cells > self._statistic("max")))
            return dataclasses.replace(match, exceeds=bool(exceeds))
        return match

    def _shape(self, j: int, value: float) -> str:
        mean, sd = (self._statistic(name)[j] / (value or 1) for name in ("mean", "sd"))
        return f"{mean:.9g} {sd:.9g}"

    def _chance(self, name: str, j: int, value: float, width: float) -> float:
        """The chance that an observation in column `j` would be so near this statistic."""
        low, high, mean, sd, n = (
            self._statistic(s)[j] for s in ("min", "max", "mean", "sd", "count")
        )
        # The centre point of a designed experiment is at the mean by design.
        is_balanced = n > 2 and abs((low + high) / 2 - mean) <= _ROUNDING * sd
        if name in ("mean", "median") and is_balanced:
            return 1.0
        is_exact = abs(self._statistic(name)[j] - value) <= _ROUNDING * abs(value)
        if width > _COARSEST * abs(value) and not is_exact and name not in ORDER_STATISTICS:
            return 1.0
        step, values = self._figures.steps[j], self._sorted[j, : int(n)]
        if name == "count":
            width = min(width, step / 2) or width
        if step > 1 and value % step == 0:
            width = max(width, step / 2)
        chance = 2 * width / max(math.sqrt(2 * math.pi) * sd, 2 * abs(value - mean), width)
        left, right = values.searchsorted([value - width, value + width]).tolist()
        if right == 0 or left == n:
            chance *= _OUTSIDE
        elif (
            4 * width < step and 4 * width < _resolution(values[:: 1 + int(n) // SAMPLE_ROWS]).min()
        ):
            chance *= _FINER
        elif left == right:
            # Where values crowd together, the nearest ones say more than the spread does.
            chance = max(chance, 2 * width / (values[right] - values[left - 1]) / n)
        return float(min(1.0, max(chance, (right - left) / n)))


def _combined(columns: list[tuple[float, str]], unmatched: int) -> Match | None:
    statistics = frozenset(name for chance, name in columns if chance < 1)
    statistics = statistics or frozenset([columns[0][1]])
    mixing = _MIXED if len(statistics) > 1 else 1
    chance = math.prod(min(1, mixing * each) for each, _ in columns) * UNMATCHED**unmatched
    return Match(min(chance, 1), statistics) if chance < 1 or not unmatched else None
