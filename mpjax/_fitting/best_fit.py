"""Fit one data set from several starts, keep the best, and say whether they agreed."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._expectation.basis import POORLY_CONDITIONED, is_risky, with_basis
from .._expectation.expectations import has_formula
from .._expectation.nodes import nodes_per_row
from .._likelihood.likelihood import Likelihood
from .._likelihood.rough import rough_information
from .._likelihood.rows import Rows, covariate_columns
from .._numerics.compiling import quick_jit
from .._numerics.guards import FEW_DIGITS
from .._numerics.marquardt import approach
from .._numerics.quadratic import EPSILON, Local, Maximum
from .._status import Status
from .maximum import maximum_likelihood, objective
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


compiled_fit = quick_jit(_work, activity="fitting")(maximum_likelihood)


@quick_jit(_work, activity="fitting")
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
    return EPSILON * np.max(np.abs(local.point) * np.sqrt(np.abs(np.diag(local.curvature))))


class _Runs:
    """The climbs so far, of which the first is from the given start, if there is one."""

    def __init__(self, likelihood: Likelihood, y: np.ndarray, rows: Rows) -> None:
        self.likelihood, self._y, self._rows = likelihood, y, rows
        self.ends: list[Maximum] = []

    def climb(self, starts: Iterable[Start]) -> None:
        for start in starts:
            found = compiled_fit(self.likelihood, self._y, self._rows, start)
            self.ends.append(jax.device_get(found))

    def score(self, starts: list[Start]) -> None:
        affordable = _SCORING_WORK / _work(self.likelihood, self._y, self._rows)
        starts = starts[: int(affordable / (_SCORING_STEPS / 10))]
        for number, start in enumerate(starts):
            steps = np.int64(min(_SCORING_STEPS, affordable / (len(starts) if number else 2)))
            for relative in (True, False) if number == 0 else (number % 2 == 1,):
                data = (self.likelihood, self._y, self._rows)
                self.climb([np.asarray(_by_scoring(*data, start, np.bool_(relative), steps))])

    def same(self, first: Maximum, second: Maximum) -> bool:
        slack = SAME_VALUE + 100 * np.sqrt(self._rows.n) * min(map(_rounding, (first, second)))
        return bool(abs(first.local.value - second.local.value) <= slack)

    @property
    def maxima(self) -> list[Maximum]:
        """The regular ones of distinct heights, highest first. Of equals, the first found."""
        distinct: list[Maximum] = []
        for run in self.ends:
            if run.status == Status.OK and not any(self.same(run, other) for other in distinct):
                distinct.append(run)
        return sorted(distinct, key=lambda run: -float(run.local.value))

    @property
    def highest(self) -> Maximum:
        """A regular maximum beats any failure but a supremum that is higher and finite."""

        def rank(run: Maximum) -> tuple[bool, float]:
            settled = run.status == Status.OK or float(run.step @ run.local.gradient) < _SETTLED
            settled |= run.status == Status.NOT_SMOOTH  # At a kink the slope need not vanish.
            return bool(settled and np.isfinite(run.local.value)), float(run.local.value)

        top = max(self.ends, key=rank)
        return next((run for run in self.maxima if self.same(run, top)), top)

    def times_found(self, best: Maximum) -> int:
        return sum(self.same(run, best) for run in self.ends)

    def beaten(self, best: Maximum) -> bool:
        return any(r.local.value > best.local.value and not self.same(r, best) for r in self.ends)

    @property
    def unanimous(self) -> bool:
        best = self.highest
        rivals = [run for run in self.maxima if not self.same(run, best)]
        return not rivals and not self.beaten(best) and 3 * self.times_found(best) >= len(self.ends)


def _explore(runs: _Runs, y: np.ndarray, rows: Rows, given: Start | None, simple: bool) -> None:
    """Newton's method from many starts; unless they agree, scoring from them too."""
    coordinates = runs.likelihood.coordinates
    count = _STARTS if rows.n <= _ROWS_FOR_ALL_STARTS else 2
    generic = generic_starts(coordinates.ranges, y, covariate_columns(rows))
    starts = list(itertools.islice(generic, count))
    if given is not None:
        nearby = starts_about(given, coordinates.logarithmic)
        starts = [*itertools.islice(nearby, count // 2), *starts]
    runs.climb(starts[given is None :])  # Without a start, the origin was the first climb.
    if runs.unanimous and (given is None or runs.same(runs.ends[0], runs.highest)):
        return
    if given is None or not runs.maxima:
        more = list(itertools.islice(generic, 3 * count))
        runs.climb(more)
        starts += more if not runs.maxima else more[:count]
    if simple:
        return
    runs.score(starts if given is None else [given, *starts])
    about_best = starts_about(np.asarray(runs.highest.local.point), coordinates.logarithmic)
    runs.climb(itertools.islice(about_best, count))


def _nearest_twin(runs: _Runs, best: Maximum, start: Start) -> Maximum:
    """Where labels can swap, as in a sum of exponentials, the start says which is meant."""

    def distance(run: Maximum) -> float:
        point = runs.likelihood.coordinates.plain(run.local.point)
        return round(float(np.nansum(np.abs(point - start) / (np.abs(point) + np.abs(start)))), 2)

    twins = [run for run in runs.ends if run.status == Status.OK and runs.same(run, best)]
    return min(twins, key=distance)


def _verdict(runs: _Runs, start: Start | None, explored: bool) -> BestFit:
    best, has_start = runs.highest, start is not None
    if best.status != Status.OK and has_start and runs.ends[0].status == Status.OK:
        best = runs.maxima[0]  # A start may be meant to avoid a degenerate supremum.
    if best.status != Status.OK:
        return BestFit(runs.likelihood, best, Status(int(best.status)))
    best = best if start is None else _nearest_twin(runs, best, start)
    notes, doubts = [], []
    if has_start and runs.ends[0].status == Status.OK and not runs.same(runs.ends[0], best):
        drop = best.local.value - runs.ends[0].local.value
        doubts.append(f"The start led to another maximum, lower by {drop:.3g} in log-likelihood.")
    elif len(runs.maxima) > 1:
        drop = best.local.value - runs.maxima[1].local.value
        vouched_for = has_start and runs.same(runs.ends[0], best) and drop > _RIVAL_WITHIN
        (notes if vouched_for else doubts).append(
            f"Several starts disagree. The best was kept; the next maximum is lower by {drop:.3g} "
            "in log-likelihood."
        )
    if runs.beaten(best):
        doubts.append("From another start the likelihood rose higher, but not to a maximum.")
    elif explored and runs.times_found(best) == 1 and len(runs.ends) > _STARTS:
        doubts.append(f"Only one of {len(runs.ends)} starts reached this maximum.")
    if _rounding(best) > FEW_DIGITS:
        notes.append(
            "The residuals are close to rounding error, so standard errors, tests and intervals "
            "have only one or two correct digits."
        )
    status = Status.SEVERAL_MAXIMA if doubts else Status.OK
    return BestFit(runs.likelihood, best, status, (*doubts, *notes))


def _rebased(runs: _Runs, y: np.ndarray, rows: Rows) -> _Runs:
    """The same climbs in better coordinates, if the best of them needs those."""
    old = runs.highest
    sound = old.status == Status.OK and old.inverse.conditioning > POORLY_CONDITIONED
    if sound or runs.likelihood.coordinates.basis is not None:
        return runs
    likelihood = with_basis(runs.likelihood, old.local.point, rows, y)
    if likelihood.coordinates.basis is None:
        return runs
    again = _Runs(likelihood, y, rows)
    again.climb(likelihood.coordinates.mixed(run.local.point) for run in runs.ends)
    # A design's basis is good everywhere. Another is good only near where it was made.
    return again if again.highest.status == Status.OK or likelihood.coefficients else runs


def best_fit(
    likelihood: Likelihood, y: np.ndarray, rows: Rows, given: Start | None, unimodal: bool
) -> BestFit:
    """If the likelihood is known to be `unimodal`, one regular maximum is enough."""
    runs = _Runs(likelihood, y, rows)
    with np.errstate(all="ignore"):
        origin = np.zeros(len(likelihood.coordinates))
        runs.climb([origin if given is None else likelihood.coordinates.from_plain(given)])
        if is_risky(rows):
            runs = _rebased(runs, y, rows)
        explored = not unimodal or bool(runs.highest.status != Status.OK)
        if explored:
            start = given if given is None else runs.likelihood.coordinates.from_plain(given)
            _explore(runs, y, rows, start, unimodal)
        return _verdict(_rebased(runs, y, rows), given, explored)
