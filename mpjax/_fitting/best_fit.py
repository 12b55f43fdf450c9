"""Fit one data set from several starts, keep the best, and say whether they agreed."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from .._jaxpr.compiling import on_data, on_host, quick_jit
from .._likelihood.expectation.basis import POORLY_CONDITIONED, is_risky, with_basis
from .._likelihood.expectation.expectations import has_formula
from .._likelihood.expectation.nodes import nodes_per_row
from .._likelihood.likelihood import Likelihood
from .._likelihood.rough import rough_information
from .._likelihood.rows import Rows, covariate_columns
from .._numerics.guards import FEW_DIGITS
from .._numerics.known_maximum import KnownMaximum, known_maximum
from .._numerics.marquardt import approach
from .._numerics.quadratic import EPSILON, Local, Maximum, unfitted
from .._status import Status
from .maximum import blank_extra, maximum_likelihood, objective
from .starts import Start, generic_starts, starts_about

_STARTS = 12
_ROWS_FOR_ALL_STARTS = 2000
_SCORING_WORK, _SCORING_STEPS = 2e8, 1000
"""The most values that scoring may touch in one fit, and the most steps from one start."""
SAME_VALUE = 1e-4
"""Log-likelihoods this close are of one maximum, or of its mirror images."""
_SETTLED = 1e-6
"""A squared Newton decrement under which a failed run has all but reached a supremum."""
_RIVAL_WITHIN = 10.0
"""A maximum further below the best is outside every confidence set in common use."""


def _work(likelihood: Likelihood, y: Float[Any, "n ..."], rows: Rows, *_: object) -> int:
    values = y.size * len(likelihood.coordinates) * (len(likelihood.shared_coordinates) + 1)
    if likelihood.penalised and not has_formula(likelihood, rows):
        return values * nodes_per_row(likelihood, likelihood.resolution)
    return values * likelihood.nodes_of_a_tail(rows)


def _effort(likelihood: Likelihood, y: Float[Any, "n ..."], rows: Rows, *_: object) -> int:
    return on_data(y.size * len(likelihood.coordinates), _work(likelihood, y, rows))


@quick_jit(_effort, activity="fitting")
def _in_turn(
    likelihood: Likelihood, y: Array, rows: Rows, starts: Array, count: Array, known: KnownMaximum
) -> Maximum:
    """The climbs from the first `count` starts. Each may join the `known` maximum."""

    likelihood = likelihood.replace(unimodal=True)  # These starts stand in for its own.

    def one(j: Array, ends: Maximum) -> Maximum:
        end = maximum_likelihood(likelihood, y, rows, starts[j], known)
        return jax.tree.map(lambda column, value: column.at[j].set(value), ends, end)

    blank = jax.vmap(lambda start: unfitted(start, blank_extra(likelihood)))(starts)
    return jax.lax.fori_loop(0, count, one, blank)


def local_maxima(
    likelihood: Likelihood,
    y: np.ndarray,
    rows: Rows,
    starts: Sequence[Start],
    known: Maximum | None = None,
) -> Iterator[Maximum]:
    """One for each start. `known` is a regular maximum, at which those that come near it end."""
    size = len(likelihood.coordinates)
    data = likelihood.padded(y, rows)
    mark = known_maximum(size, likelihood.penalised, known)
    for first in range(0, len(starts), _STARTS):
        some = starts[first : first + _STARTS]
        padded, count = np.resize(some, (_STARTS, size)), np.int64(len(some))
        columns, structure = jax.tree.flatten(on_host(_in_turn(*data, padded, count, mark)))
        yield from (structure.unflatten([c[j] for c in columns]) for j in range(count))


@quick_jit(_effort, activity="fitting")
def _by_scoring(
    likelihood: Likelihood, y: Array, rows: Rows, start: Array, relative: Array, steps: Array
) -> Array:
    """Damped Fisher scoring. With normal errors it is Levenberg and Marquardt's least squares."""

    def evaluate(point: Array) -> Local:
        value, score = objective(likelihood, point, y, rows)[1:3]
        return Local(point, value, score, rough_information(likelihood, point, y, rows))

    return approach(evaluate, start, likelihood.coordinates.logarithmic, relative, steps)


class BestFit(NamedTuple):
    likelihood: Likelihood
    """In the coordinates of `maximum`."""
    maximum: Maximum
    status: Status
    notes: tuple[str, ...] = ()


def _rounding(run: Maximum) -> float:
    local = run.local
    return EPSILON * float((abs(local.point) * abs(local.curvature.diagonal()) ** 0.5).max())


class _Run(NamedTuple):
    """The end of a climb, and what it is compared by."""

    end: Maximum
    height: float
    regular: bool
    settled: bool
    """Whether its height is that of a finite supremum."""
    slack: float

    @classmethod
    def of(cls, end: Maximum, n: int) -> Self:
        height, status = float(end.local.value), int(end.status)
        # At a kink the slope need not vanish.
        settled = status in (Status.OK, Status.NOT_SMOOTH)
        settled = settled or float(end.step @ end.local.gradient) < _SETTLED
        slack = SAME_VALUE + 100 * math.sqrt(n) * _rounding(end)
        return cls(end, height, status == Status.OK, settled and math.isfinite(height), slack)

    def is_level_with(self, other: "_Run") -> bool:
        return abs(self.height - other.height) <= min(self.slack, other.slack)


class _Runs:
    """The climbs so far, of which the first is from the given start, if there is one."""

    def __init__(self, likelihood: Likelihood, y: np.ndarray, rows: Rows) -> None:
        self.likelihood, self._y, self._rows = likelihood, y, rows
        self.all: list[_Run] = []
        self.maxima: list[_Run] = []
        """The regular ones of distinct heights, highest first. Of equals, the first found."""

    def climb(self, starts: Iterable[Start]) -> None:
        known = self.maxima[0].end if self.maxima else None
        for end in local_maxima(self.likelihood, self._y, self._rows, list(starts), known):
            self.all.append(run := _Run.of(end, self._rows.n))
            if run.regular and not any(map(run.is_level_with, self.maxima)):
                self.maxima = sorted([*self.maxima, run], key=lambda one: -one.height)

    def score(self, starts: list[Start]) -> None:
        affordable = _SCORING_WORK / _work(self.likelihood, self._y, self._rows)
        starts = starts[: int(affordable / (_SCORING_STEPS / 10))]
        data, reached = self.likelihood.padded(self._y, self._rows), []
        for number, start in enumerate(starts):
            steps = np.int64(min(_SCORING_STEPS, affordable / (len(starts) if number else 2)))
            for relative in (True, False) if number == 0 else (number % 2 == 1,):
                reached.append(np.asarray(_by_scoring(*data, start, np.bool_(relative), steps)))
        self.climb(reached)

    @property
    def highest(self) -> _Run:
        """A regular maximum beats any failure but a supremum that is higher and finite."""
        top = max(self.all, key=lambda run: (run.settled, run.height))
        return next(filter(top.is_level_with, self.maxima), top)

    def times_found(self, best: _Run) -> int:
        return sum(map(best.is_level_with, self.all))

    def beaten(self, best: _Run) -> bool:
        return any(run.height > best.height and not run.is_level_with(best) for run in self.all)

    @property
    def unanimous(self) -> bool:
        best = self.highest
        alone = all(map(best.is_level_with, self.maxima))
        return alone and not self.beaten(best) and 3 * self.times_found(best) >= len(self.all)


def _explore(runs: _Runs, y: np.ndarray, rows: Rows, given: Start | None, simple: bool) -> None:
    """Newton's method from many starts; unless they agree, scoring from them too."""
    coordinates = runs.likelihood.coordinates
    count = _STARTS if rows.length <= _ROWS_FOR_ALL_STARTS else 2
    y, rows = rows.thinned(y)
    generic = generic_starts(coordinates.ranges, y, covariate_columns(rows))
    starts = list(itertools.islice(generic, count))
    if given is not None:
        nearby = starts_about(given, coordinates.logarithmic)
        starts = [*itertools.islice(nearby, count // 2), *starts]
    runs.climb(starts[given is None :])  # Without a start, the origin was the first climb.
    if runs.unanimous and (given is None or runs.all[0].is_level_with(runs.highest)):
        return
    if given is None or not runs.maxima:
        more = list(itertools.islice(generic, 3 * count))
        runs.climb(more)
        starts += more if not runs.maxima else more[:count]
    if simple:
        return
    runs.score(starts if given is None else [given, *starts])
    about_best = starts_about(np.asarray(runs.highest.end.local.point), coordinates.logarithmic)
    runs.climb(itertools.islice(about_best, count))


def _nearest_twin(runs: _Runs, best: _Run, start: Start) -> _Run:
    """Where labels can swap, as in a sum of exponentials, the start says which is meant."""

    def distance(run: _Run) -> float:
        point = runs.likelihood.coordinates.plain(run.end.local.point)
        return round(float(np.nansum(np.abs(point - start) / (np.abs(point) + np.abs(start)))), 2)

    twins = [run for run in runs.all if run.regular and run.is_level_with(best)]
    return min(twins, key=distance) if len(twins) > 1 else best


def _verdict(runs: _Runs, start: Start | None, explored: bool) -> BestFit:
    best, first, has_start = runs.highest, runs.all[0], start is not None
    if not best.regular and has_start and first.regular:
        best = runs.maxima[0]  # A start may be meant to avoid a degenerate supremum.
    if not best.regular:
        return BestFit(runs.likelihood, best.end, Status(int(best.end.status)))
    best = best if start is None else _nearest_twin(runs, best, start)
    notes, doubts = [], []
    if has_start and first.regular and not first.is_level_with(best):
        drop = best.height - first.height
        doubts.append(f"The start led to another maximum, lower by {drop:.3g} in log-likelihood.")
    elif len(runs.maxima) > 1:
        drop = best.height - runs.maxima[1].height
        vouched_for = has_start and first.is_level_with(best) and drop > _RIVAL_WITHIN
        (notes if vouched_for else doubts).append(
            f"Several starts disagree. The best was kept; the next maximum is lower by {drop:.3g} "
            "in log-likelihood."
        )
    if runs.beaten(best):
        doubts.append("From another start the likelihood rose higher, but not to a maximum.")
    elif explored and runs.times_found(best) == 1 and len(runs.all) > _STARTS:
        doubts.append(f"Only one of {len(runs.all)} starts reached this maximum.")
    if _rounding(best.end) > FEW_DIGITS:
        notes.append(
            "The residuals are close to rounding error, so standard errors, tests and intervals "
            "have only one or two correct digits."
        )
    status = Status.SEVERAL_MAXIMA if doubts else Status.OK
    return BestFit(runs.likelihood, best.end, status, (*doubts, *notes))


def _rebased(runs: _Runs, y: np.ndarray, rows: Rows) -> _Runs:
    """The same climbs in better coordinates, if the best of them needs those."""
    old = runs.highest.end
    sound = runs.highest.regular and old.inverse.conditioning > POORLY_CONDITIONED
    if sound or runs.likelihood.coordinates.basis is not None:
        return runs
    likelihood = with_basis(runs.likelihood, old.local.point, rows, y)
    if likelihood.coordinates.basis is None:
        return runs
    again = _Runs(likelihood, y, rows)
    again.climb(likelihood.coordinates.mixed(run.end.local.point) for run in runs.all)
    # A design's basis is good everywhere. Another is good only near where it was made.
    return again if again.highest.regular or likelihood.coefficients else runs


def best_fit(likelihood: Likelihood, y: np.ndarray, rows: Rows, given: Start | None) -> BestFit:
    """If the likelihood is known to be unimodal, one regular maximum is enough."""
    runs, unimodal = _Runs(likelihood, y, rows), likelihood.unimodal
    with np.errstate(all="ignore"):
        origin = np.zeros(len(likelihood.coordinates))
        runs.climb([origin if given is None else likelihood.coordinates.from_plain(given)])
        if is_risky(rows):
            runs = _rebased(runs, y, rows)
        explored = not unimodal or not runs.highest.regular
        if explored:
            start = given if given is None else runs.likelihood.coordinates.from_plain(given)
            _explore(runs, y, rows, start, unimodal)
        return _verdict(_rebased(runs, y, rows), given, explored)
