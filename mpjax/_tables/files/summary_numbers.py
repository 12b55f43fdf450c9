"""Whether a row's numbers are statistics of other rows, and how likely that is by chance."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .limits import SAMPLE_ROWS

# One entry for each usual definition, in the order of computation. Ties go to the first.
_DEFINITIONS = np.array(
    [
        *("sum", "mean", "count", "count", "min", "max", "median", "quartile", "quartile"),
        *("sd", "sd", "se", "se", "variance", "variance", "range", "cv", "cv"),
    ]
)
STATISTICS = tuple(dict.fromkeys(_DEFINITIONS.tolist()))
_IN_CHANCES = [np.argmax(name == _DEFINITIONS) for name in ("count", "mean", "sd", "min", "max")]
_QUARTERS = np.array([0, 1, 0.5, 0.25, 0.75])[:, None]
# An ordinary observation often ties with these.
_ORDER_STATISTICS = ("median", "min", "max", "quartile")
_IN_ONE_ROW = ("sum", "mean", "count")

# Relative error that summing in floating point, or a spreadsheet's ten digits, can leave.
_ROUNDING = 1e-9
_SCALES = 10.0 ** np.arange(12)
# Rounded parts need not add up to their rounded total, but they come this close to it.
_LARGEST_SLACK = 1e-3
# The least chance of a row that repeats another, since sorting brings such rows to the ends.
_TWIN = 0.02
# A statistic that agrees only when it is rounded to one digit is no evidence.
_COARSEST = 0.05
# In a lattice: the most steps in the least gap, and what share of a step single precision may lose.
_FINEST_LATTICE, _OFF_LATTICE = 24, 3e-3
# What a coincidence's chance is multiplied by: for a value outside the others' range, for one with
# more decimals than any of them, for mixing statistics, and for a column that does not match.
_OUTSIDE, _FINER, _MIXED, UNMATCHED = 0.2, 0.05, 3.0, 30.0


def _resolution(values: np.ndarray) -> np.ndarray:
    """The place of each value's last digit: 0.01 for 6.42, 1 for a whole number, and 0 for NaN."""
    is_exact = np.rint(values[..., None] * _SCALES) / _SCALES == values[..., None]
    return is_exact.any(axis=-1) / _SCALES[is_exact.argmax(axis=-1)]


def _hidden_lattice(ordered: np.ndarray, places: np.ndarray) -> float:
    """The step of which all gaps are multiples, if several values have far more digits; or 0."""
    gaps = np.diff(ordered)
    gaps = gaps[gaps > _ROUNDING * np.abs(ordered).max()]
    steps = gaps.min(initial=np.inf) / np.arange(1, _FINEST_LATTICE + 1)
    multiples = gaps / steps[:, None]
    fits = np.all(np.abs(multiples - np.rint(multiples)) < _OFF_LATTICE, axis=1)
    step = steps[fits].max(initial=0) if gaps.size else 0.0
    return step if np.sum(places < step / 100) > 1 else 0.0


def tolerance(values: np.ndarray) -> np.ndarray:
    """How far a statistic may be from the value that shows it."""
    return _resolution(values) / 2 * (1 + _ROUNDING) + _ROUNDING * np.abs(values)


@functools.cache
def _among(names: tuple[str, ...]) -> np.ndarray:
    return np.isin(_DEFINITIONS, names)[:, None]


class Match(NamedTuple):
    chance: float
    """About the probability that an observation would agree so well by accident."""
    statistics: frozenset[str]
    exceeds: bool
    """Whether the row holds a sum that is larger than each of its parts."""


class Figures:
    """A table's columns of numbers, one to a row of `values`, with NaN where there is none.

    Attributes:
        steps: The usual gap between a column's possible values, such as 0.1 or 1000.
        spreads: The width of the middle of each column's values.
        lattices: The gap that many digits hide, as in centred whole numbers or hours from minutes.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.count = values, values.shape[1]
        steps, spreads, lattices = [], [], []
        for column in values[:, :: 1 + self.count // SAMPLE_ROWS]:
            sample = np.sort(column[np.isfinite(column) & (column != 0)])
            sample = sample if sample.size else np.ones(1)
            places = np.sort(_resolution(sample))
            step = places[len(sample) // 2]
            largest = max(-sample[0], sample[-1])
            while 1 <= step < largest and 2 * np.count_nonzero(sample % (10 * step)) < len(sample):
                step *= 10
            steps.append(step)
            spreads.append(sample[len(sample) * 9 // 10] - sample[len(sample) // 10])
            lattices.append(_hidden_lattice(sample, places))
        self.steps, self.spreads, self.lattices = map(np.array, (steps, spreads, lattices))

    def slack(self, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """How far a total of unrounded values may be from the sum of the rounded ones."""
        return np.minimum((self.steps * np.sqrt(counts).T).T, _LARGEST_SLACK * np.abs(sums))


def statistics_of(values: np.ndarray) -> np.ndarray:
    """For each of `_DEFINITIONS` and each column. NaN for a column with fewer than two values."""
    values = np.sort(values, axis=1)
    present = values == values
    n, total = present.sum(axis=1, dtype=float), values.sum(axis=1, where=present)
    mean = total / n
    squares = np.square(values - mean[:, None]).sum(axis=1, where=present)
    variances = np.array([squares / (n - 1), squares / n])
    sds, columns = np.sqrt(variances), np.arange(len(values))
    shares, places = np.modf(_QUARTERS * np.maximum(n - 1, 0))
    places = places.astype(int)
    below, above = values[columns, places], values[columns, places + (shares > 0)]
    quantiles, cv = below + shares * (above - below), sds[0] / mean
    first = [total, mean, n, 0 * n + values.shape[1]]
    spreads = [quantiles[1] - quantiles[0], cv, 100 * cv]
    found = np.concatenate([first, quantiles, sds, sds / np.sqrt(n), variances, spreads])
    return np.where(n > 1, found, np.nan)


def are_keys(values: np.ndarray) -> np.ndarray:
    """The columns that number the rows or their group, which nobody would summarise."""
    gaps = np.diff(np.sort(values))
    return (gaps == 0).all(axis=1) | (gaps == 1).all(axis=1)


class Base:
    """Rows that another row may summarise."""

    def __init__(self, figures: Figures, rows: np.ndarray) -> None:
        self._figures, self.rows = figures, rows
        self._statistics = statistics_of(figures.values.take(rows, axis=1))
        self._n, self._mean, self._sd, self._low, self._high = self._statistics[_IN_CHANCES]
        self._is_key = are_keys(figures.values.take(rows[:SAMPLE_ROWS], axis=1)) | np.isnan(self._n)

    def explain(self, row: int, allowed: tuple[str, ...] = STATISTICS) -> Match | None:
        """The best account of the row as one statistic, or as sums, means and counts."""
        cells = self._figures.values[:, row]
        gaps, widths = np.abs(cells - self._statistics), tolerance(cells)
        shown, slack = gaps <= widths, self._figures.slack(cells, self._n)
        by_slack = ~shown[0] & (gaps[0] <= slack)
        shown[0] |= by_slack
        shown &= _among(allowed)
        needed, accounts = np.isfinite(cells) & ~self._is_key, []
        present = dict.fromkeys(_DEFINITIONS[shown.any(axis=1)].tolist())
        for names in [*((name,) for name in present), _IN_ONE_ROW]:
            own = shown & _among(names)
            agreeing = own.any(axis=0)
            unmatched = int(np.sum(needed & ~agreeing))
            # So many columns must agree for each that does not. Totals often stand beside a rate.
            price = 3 if not own[0].any() else 2 if allowed == STATISTICS else 1
            if agreeing.any() and price * unmatched <= np.sum(needed & agreeing):
                accounts.append((own, unmatched))
        if not accounts:
            return None
        values = self._figures.values.take(self.rows, axis=1)
        chances = self._chances(values, cells, gaps, np.where(by_slack, slack, widths))
        matches = (self._match(cells, np.where(own, chances, np.inf), k) for own, k in accounts)
        match = min(filter(None, matches), key=lambda match: match.chance, default=None)
        if match and match.statistics.issubset(_ORDER_STATISTICS):
            # Ties in several columns are one coincidence if a single observation has them all.
            twins = (values == cells[:, None])[needed].all(axis=0)
            return match._replace(chance=max(match.chance, twins.mean(), _TWIN * twins.any()))
        return match

    def _chances(
        self, values: np.ndarray, cells: np.ndarray, gaps: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """For each statistic and column, that an observation would be so near to it."""
        is_exact, steps = gaps <= _ROUNDING * np.abs(cells), self._figures.steps
        is_coarse = (widths > _COARSEST * np.abs(cells)) & ~is_exact & ~_among(_ORDER_STATISTICS)
        # A design's centre point is at the mean, and a short key has no spread to speak of.
        is_balanced = abs((self._low + self._high) / 2 - self._mean) <= _ROUNDING * self._sd
        by_design = is_balanced & (self._n > 2) & _among(("mean", "median"))
        by_design |= self._is_key & (self._sd <= 1) & ~_among(("sum", "count"))

        offsets = values - cells[:, None]
        ties = np.sum(abs(offsets) < widths[:, None], axis=1)
        # After Good and Turing: a lone value is likely to recur only if others do.
        recurring = (np.sum(np.diff(np.sort(values)) == 0, axis=1) + 1) / self._n
        ties = np.where(ties == 1, np.minimum(2 * recurring, 1), ties) / self._n
        on_grid = ((steps > 1) & (cells % steps == 0)) | (is_exact.any(axis=0) & (steps < widths))
        widths = np.where(on_grid & (steps > 0), steps / 2, widths)
        widths = np.fmax(widths, self._figures.lattices / 2)
        spread = np.fmax(math.sqrt(2 * math.pi) * self._sd, 2 * abs(cells - self._mean))
        usual = 2 * widths / np.fmax(spread, widths)
        is_outside = abs(cells.clip(self._low, self._high) - cells) > widths
        places = _resolution(values[:, :: 1 + len(self.rows) // SAMPLE_ROWS])
        is_finer = 4 * widths < np.fmin(steps, places.min(axis=1, initial=1, where=places > 0))
        # Where values crowd together, the nearest ones say more than the spread does.
        gap = sum(np.min(s * offsets, 1, initial=np.inf, where=s * offsets > 0) for s in (1, -1))
        crowded = np.fmax(usual, 2 * widths / gap / self._n)
        chances = np.select([is_outside, is_finer], [_OUTSIDE * usual, _FINER * usual], crowded)
        return np.where(is_coarse | by_design, 1.0, np.fmin(np.fmax(chances, ties), 1.0))

    def _match(self, cells: np.ndarray, chances: np.ndarray, unmatched: int) -> Match | None:
        """`chances` are infinite where a cell does not show the statistic."""
        least, names = chances.min(axis=0), _DEFINITIONS[chances.argmin(axis=0)]
        # Columns that are multiples of each other are one piece of evidence, and so are all zeros.
        shapes = np.transpose([self._mean, self._sd] / cells)
        distinct = {f"{m:.9g} {sd:.9g}": j for j, (m, sd) in enumerate(shapes) if least[j] <= 1}
        statistics = frozenset(names[least < 1].tolist() or names[least <= 1][:1].tolist())
        mixing = _MIXED if len(statistics) > 1 else 1
        chance = math.prod(min(1, mixing * least[j]) for j in distinct.values())
        chance *= UNMATCHED**unmatched
        exceeds = "sum" in statistics and bool(np.any((chances[0] <= 1) & (cells > self._high)))
        return Match(min(chance, 1), statistics, exceeds) if chance < 1 or not unmatched else None
