"""Whether a row's numbers are statistics of other rows, and how likely that is by chance."""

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
# An ordinary observation often ties with these.
ORDER_STATISTICS = frozenset(["median", "min", "max", "quartile"])
_IN_ONE_ROW = frozenset(["sum", "mean", "count"])

# Relative error that summing in floating point, or a spreadsheet's ten digits, can leave.
_ROUNDING = 1e-9
_DECIMALS = np.arange(12)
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
    scales = 10.0**_DECIMALS
    is_exact = np.rint(values[..., None] * scales) / scales == values[..., None]
    return is_exact.any(axis=-1) / scales[is_exact.argmax(axis=-1)]


def tolerance(values: np.ndarray) -> np.ndarray:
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
            while (
                step >= 1 and np.mean(sample % (10 * step) == 0) > 0.5 and step < abs(sample).max()
            ):
                step *= 10
            steps.append(step)
            spreads.append(sample[len(sample) * 9 // 10] - sample[len(sample) // 10])
        self.steps, self.spreads = np.array(steps), np.array(spreads)

    def resembles_neighbour(self, row: int) -> bool:
        """Whether it shares half its values with a row beside it, as in a sorted grid."""
        beside = [at for at in (row - 1, row + 1) if 0 <= at < self.count]
        shared = (self.values[:, beside] == self.values[:, [row]]).sum(axis=0)
        return bool(np.any(2 * shared >= len(self.values)))

    def slack(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """How far a total of unrounded values may be from the sum of the rounded ones."""
        return np.minimum(self.steps * np.sqrt(counts), _LARGEST_SLACK * np.abs(sums))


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
        n = np.isfinite(values).sum(axis=1)
        total = np.nansum(values, axis=1)
        mean = total / n
        variances = np.nansum((values - mean[:, None]) ** 2, axis=1) / [n - 1, n]
        sds, columns = np.sqrt(variances), np.arange(len(values))
        places = np.outer([0, 0.25, 0.5, 0.75, 1], np.maximum(n - 1, 0))
        below, above = (values[columns, to(places).astype(int)] for to in (np.floor, np.ceil))
        quantiles = below + places % 1 * (above - below)
        found = [total, mean, n, np.full(len(n), len(self.rows)), *sds, *sds / np.sqrt(n)]
        found += [*variances, quantiles[-1] - quantiles[0], sds[0] / mean, 100 * sds[0] / mean]
        return np.where(n > 1, np.array([*found, *quantiles]), np.nan)

    @functools.cached_property
    def _keys(self) -> np.ndarray:
        """The columns that number the rows or their group, which nobody would summarise."""
        gaps = np.diff(self._sorted[:, :SAMPLE_ROWS], axis=1)
        return (gaps == 0).all(axis=1) | (gaps == 1).all(axis=1) | np.isnan(self._statistic("sum"))

    def _statistic(self, name: str) -> np.ndarray:
        return self._statistics[_DEFINITIONS.index(name)]

    def explain(self, row: int, allowed: Collection[str] = STATISTICS) -> Match | None:
        """The best account of the row as one statistic, or as sums, means and counts."""
        if (key := (row, tuple(allowed))) not in self._explained:
            self._explained[key] = self._explain(row, allowed)
        return self._explained[key]

    def _explain(self, row: int, allowed: Collection[str]) -> Match | None:
        if len(self.rows) < 2:
            return None
        cells = self._figures.values[:, row]
        gaps, widths = np.abs(cells - self._statistics), tolerance(cells)
        widths = np.tile(widths, (len(gaps), 1))
        slack = self._figures.slack(cells, self._statistic("count"))
        widths[0] = np.where(gaps[0] > widths[0], np.fmax(widths[0], slack), widths[0])
        shown = gaps <= widths
        if not shown.any():
            return None
        needed = np.isfinite(cells) & ~self._keys
        present = {_DEFINITIONS[index] for index in np.flatnonzero(shown.any(axis=1)).tolist()}
        sizes = np.where(cells == 0, 1, cells)
        relative = (
            np.column_stack([self._statistic("mean"), self._statistic("sd")]) / sizes[:, None]
        )
        shapes = [f"{mean:.9g} {sd:.9g}" for mean, sd in relative.tolist()]
        matches = []
        for names in [{name} for name in allowed] + [_IN_ONE_ROW.intersection(allowed)]:
            if present.isdisjoint(names):
                continue
            chosen = [index for index, name in enumerate(_DEFINITIONS) if name in names]
            agrees = shown[chosen].any(axis=0)
            matched, unmatched = int(agrees.sum()), int(np.count_nonzero(needed & ~agrees))
            # A row of totals often has a rate or a share that is neither a sum nor a mean.
            has_sum = "sum" in names and shown[0].any()
            if not matched or unmatched * (1 if has_sum else 3) > matched:
                continue
            # Columns that are multiples of each other are one piece of evidence.
            columns = {shapes[j]: j for j in np.flatnonzero(agrees).tolist()}
            best = [
                min(
                    (self._chance(_DEFINITIONS[i], j, cells[j], widths[i, j]), _DEFINITIONS[i])
                    for i in chosen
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
        left, right = np.searchsorted(values, [value - width, value + width]).tolist()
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
