"""Whether a row's numbers are statistics of other rows, and how likely that is by chance."""

import functools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .limits import SAMPLE_ROWS

# One entry for each usual definition, in the order in which `Group` computes them.
_DEFINITIONS = (
    *("sum", "mean", "count", "count", "sd", "sd", "se", "se", "variance", "variance", "range"),
    *("cv", "cv", "min", "quartile", "median", "quartile", "max"),
)
STATISTICS = tuple(dict.fromkeys(_DEFINITIONS))
TOTALS = ("sum", "mean", "count")
"""One row may hold these side by side."""
ORDER_STATISTICS = frozenset(["median", "min", "max", "quartile"])
"""An ordinary observation often ties with these."""
_IS_ORDER = np.isin(_DEFINITIONS, list(ORDER_STATISTICS))[:, None]
_IS_CENTRE = np.isin(_DEFINITIONS, ["mean", "median"])[:, None]
# These have many definitions and few digits, so without its name one counts like a miss.
_RARE = frozenset(["se", "variance", "range", "cv", "quartile"])

# Relative error that summing in floating point, or a spreadsheet's ten digits, can leave.
_ROUNDING = 1e-9
# Rounded parts need not add up to their rounded total, but they come this close to it.
_SLACK_OF_A_SUM = 1e-3
# A statistic that agrees only when it is rounded to one digit is no evidence.
_COARSEST = 0.05
# The least chance of a row that repeats another, since sorting brings such rows to the ends.
_TWIN = 0.02
# What a chance is multiplied by: for a value outside the others' range, for one with more decimals
# than any of them, for mixing statistics, and for a column that does not agree.
_OUTSIDE, _FINER, _MIXED, _UNMATCHED = 0.2, 0.05, 3.0, 30.0
# The same for a row of a block that matches nothing.
_UNEXPLAINED = 100.0
# With a column that does not agree, a row is no match unless its chance is still below this.
_DESPITE_A_MISS = 0.05
# Above this rough chance a guess is not worth checking.
_WORTH_A_LOOK = 0.005
WEAK = 0.2
"""A match with this chance or more adds nothing to the evidence of others."""
_POWERS_OF_TEN = 10.0 ** np.arange(6, -12, -1)


def _last_digit(values: np.ndarray) -> np.ndarray:
    """The unit of the last digit that is not 0: 0.01 for 6.42, 100 for 700, and 0 if unrounded."""
    units = values[..., None] / _POWERS_OF_TEN
    is_whole = np.abs(units - np.rint(units)) <= 1e-15 * np.abs(units)
    return is_whole.any(axis=-1) * _POWERS_OF_TEN[is_whole.argmax(axis=-1)]


def _tolerance(values: np.ndarray) -> np.ndarray:
    """How far a statistic may be from the value that shows it."""
    return np.minimum(_last_digit(values), 1) / 2 * (1 + _ROUNDING) + _ROUNDING * np.abs(values)


def _sum_tolerance(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.maximum(usual, _SLACK_OF_A_SUM * np.abs(values))


@functools.cache
def _readings(allowed: Collection[str]) -> np.ndarray:
    """Masks of `_DEFINITIONS`: a row is read as one statistic, or as `TOTALS`."""
    readings = [[name] for name in allowed] + [[name for name in TOTALS if name in allowed]]
    return np.array([np.isin(_DEFINITIONS, names) for names in readings])


class Match(NamedTuple):
    """A row's agreement with statistics of a group.

    Attributes:
        chance: About the probability that an observation would agree so well.
        exceeds: Whether it holds a sum that is larger than each of its parts.
    """

    row: int
    group: "Group"
    statistics: frozenset[str] = frozenset()
    chance: float = 1.0
    exceeds: bool = False

    @property
    def chance_of_any(self) -> float:
        """The chance of such a match with any of the groups that could have been picked."""
        return min(1, self.group.choices * self.chance)

    @property
    def only_ties(self) -> bool:
        return self.statistics <= ORDER_STATISTICS


Block = list[Match]
"""Rows that stand together, and summarise one group."""


class Group:
    """Rows that another row may summarise, picked from `choices` such sets.

    `values` is the whole table, as (columns, rows).
    """

    def __init__(self, values: np.ndarray, rows: np.ndarray, choices: int = 1) -> None:
        self._values, self.rows, self.choices = values, rows, choices
        own = np.sort(values[:, rows], axis=1)
        self._sample = own[:, :: 1 + len(rows) // SAMPLE_ROWS].copy()
        present = own == own
        n = present.sum(axis=1, dtype=float)
        total = own.sum(axis=1, where=present)
        mean = total / n
        variances = np.square(own - mean[:, None]).sum(axis=1, where=present) / [n - 1, n]
        sds, columns = np.sqrt(variances), np.arange(len(own))
        shares, ranks = np.modf(np.arange(5)[:, None] / 4 * np.maximum(n - 1, 0))
        below, above = (own[columns, ranks.astype(int) + up] for up in (0, shares > 0))
        quantiles, cv = below + shares * (above - below), sds[0] / mean
        totals = [total, mean, n, np.full_like(n, len(rows))]
        spreads = [quantiles[-1] - quantiles[0], cv, 100 * cv]
        found = np.concatenate([totals, sds, sds / np.sqrt(n), variances, spreads, quantiles])
        self._statistics = np.where(n > 1, found, np.nan)
        # Nobody would summarise a column that numbers the rows or their group.
        gaps = np.diff(own[:, :SAMPLE_ROWS])
        self._is_measured = (n > 1) & (gaps != 0).any(axis=1) & (gaps != 1).any(axis=1)

    def _get(self, *names: str) -> np.ndarray:
        return self._statistics[[_DEFINITIONS.index(name) for name in names]]

    def match(self, row: int, allowed: tuple[str, ...] = STATISTICS) -> Match | None:
        """The reading of the row as statistics of this group that is least likely by chance."""
        cells = self._values[:, row]
        gaps, widths = np.abs(cells - self._statistics), _tolerance(cells)
        agrees = gaps <= widths
        agrees[0] = gaps[0] <= _sum_tolerance(cells, widths)
        readings = _readings(allowed)
        matched = readings @ agrees
        misses = (np.isfinite(cells) & self._is_measured & ~matched).sum(axis=1)
        # A row of sums often has a rate or a share that is neither a sum nor a mean.
        weights = np.where(readings[:, 0] & agrees[0].any(), 1, 3)
        viable = np.flatnonzero(matched.sum(axis=1) >= np.maximum(weights * misses, 1))
        if not viable.size:
            return None
        chances = np.where(agrees, self._chances(cells, gaps, widths), np.inf)
        is_named = allowed != STATISTICS
        found = (self._combined(row, chances, readings[i], misses[i], is_named) for i in viable)
        return min(filter(None, found), key=lambda match: match.chance, default=None)

    @functools.cached_property
    def _digits(self) -> tuple[np.ndarray, np.ndarray]:
        """For each column, the finest last digit and the usual one."""
        digits = np.sort(np.where(np.abs(self._sample) > 0, _last_digit(self._sample), np.inf))
        middle = np.isfinite(digits).sum(axis=1) // 2
        return digits[:, 0], digits[np.arange(len(digits)), middle]

    def _chances(self, cells: np.ndarray, gaps: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """For each statistic and column, the chance that an observation would be as near."""
        low, high, mean, sd, n = self._get("min", "max", "mean", "sd", "count")
        (finest, step), is_exact = self._digits, gaps <= _ROUNDING * np.abs(cells)
        is_coarse = (widths > _COARSEST * np.abs(cells)) & ~is_exact & ~_IS_ORDER
        # The centre point of a designed experiment is at the mean by design.
        is_balanced = (n > 2) & (np.abs((low + high) / 2 - mean) <= _ROUNDING * sd) & _IS_CENTRE
        # An exact 700 is one of the column's possible values, be those hundreds or tenths.
        on_grid = np.maximum(step / 2, widths * ~is_exact.any(axis=0))
        widths = np.where(_last_digit(cells) >= step, on_grid, widths)
        is_outside = (cells + widths < low) | (cells - widths > high)
        factor = np.where(is_outside, _OUTSIDE, np.where(4 * widths < finest, _FINER, 1))
        # By the normal density at its peak, or a lower one far from the mean.
        spread = np.maximum(math.sqrt(2 * math.pi) * sd, 2 * np.abs(cells - mean))
        chances = factor * np.minimum(2 * np.maximum(widths, gaps) / spread, 1)
        near = np.abs(self._sample - cells[:, None]) <= widths[:, None]
        share = near.sum(axis=1) / np.isfinite(self._sample).sum(axis=1)
        return np.where(is_coarse | is_balanced, 1, np.maximum(chances, share))

    def _combined(
        self, row: int, chances: np.ndarray, reading: np.ndarray, misses: int, is_named: bool
    ) -> Match | None:
        cells, chances = self._values[:, row], np.where(reading[:, None], chances, np.inf)
        best, names = chances.min(axis=0), [_DEFINITIONS[i] for i in chances.argmin(axis=0)]
        # Columns that are multiples of each other are one piece of evidence.
        shapes = (self._get("mean", "sd") / np.where(cells, cells, 1)).astype(np.float32).T
        columns = {shapes[j].tobytes(): j for j in np.flatnonzero(best <= 1)}.values()
        statistics = frozenset([names[j] for j in columns if best[j] < 1] or [names[best.argmin()]])
        mixing = _MIXED if len(statistics) > 1 else 1
        chance = math.prod(min(1, mixing * best[j]) for j in columns) * _UNMATCHED**misses
        if misses and chance > _DESPITE_A_MISS:
            return None
        if statistics <= _RARE and not is_named:
            chance = min(1, _UNMATCHED * chance)
        if statistics <= ORDER_STATISTICS:
            # Ties in several columns are one coincidence if a single observation has them all.
            is_same = self._values[:, self.rows] == cells[:, None]
            twins = is_same[np.isfinite(cells) & self._is_measured].all(axis=0)
            chance = max(chance, twins.mean(), _TWIN * twins.any())
        exceeds = "sum" in statistics and np.any((chances[0] <= 1) & (cells > self._get("max")))
        return Match(row, self, statistics, float(chance), bool(exceeds))


def joint_chance(block: Block) -> float:
    """The chance of rows that summarise one group. Ties count only where there is nothing else."""
    telling = [match for match in block if match.chance < WEAK and not match.only_ties] or block
    chance = math.prod({match.statistics: match.chance for match in telling}.values())
    return chance * _UNEXPLAINED ** sum(not match.statistics for match in block)


def likely(values: np.ndarray, guesses: np.ndarray) -> list[list[int]]:
    """The guesses (first, stop, at) in which the row `at` shows a statistic of `first` to `stop`.

    This is a rough and quick form of `Group.match`, for counts, sums, means and deviations.
    """
    if not guesses.size:
        return []
    # Running sums are needed only at the rows that some guess names.
    rank = np.zeros(values.shape[1] + 1, dtype=np.int32)
    rank[guesses] = rank[0] = rank[-1] = 1
    used, present = np.flatnonzero(rank)[:-1], np.isfinite(values)
    rank[used], rank[-1] = np.arange(len(used)), len(used)
    first, stop, at = rank.take(guesses).astype(np.intp)
    filled = values if present.all() else np.where(present, values, 0)
    parts = [np.add.reduceat(x, used, axis=1, dtype=float) for x in (present, filled, filled**2)]
    running = np.zeros((3, len(values), len(used) + 1))
    np.cumsum(parts, axis=-1, out=running[..., 1:])
    n, total, squares = running.take(stop, axis=-1) - running.take(first, axis=-1)
    mean = total / n
    variance = (squares - total * mean) / (n - 1)
    cells, widths = (x.take(at, axis=1) for x in (values[:, used], _tolerance(values[:, used])))
    size, distance, sd = np.abs(cells), np.abs(cells - mean), np.sqrt(variance)
    gaps = np.minimum(np.abs(cells - total), np.where(cells == n, 0, np.inf))
    is_total = gaps <= _sum_tolerance(cells, widths)
    agrees = is_total | (np.minimum(distance, np.abs(cells - sd)) <= widths)
    is_telling = (n > 1) & (is_total | (agrees & (widths <= _COARSEST * size)))
    widths = np.where(is_total, _OUTSIDE * np.maximum(widths, gaps), widths)
    chances = np.fmin(widths / np.fmax(distance, 3 * sd), 1)
    # The variance shows a column that numbers the rows or their group.
    is_missed = np.isfinite(cells) & ~agrees & (variance > 0) & (variance != n * (n + 1) / 12)
    chances = np.where(is_telling, chances, np.where(is_missed, _UNMATCHED, 1)).prod(axis=0)
    return guesses[:, chances < _WORTH_A_LOOK].T.tolist()
