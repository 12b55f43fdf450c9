"""Fit one data set from several starts, keep the best, and say whether they agreed."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._jaxpr.compiling import on_data, on_host, quick_jit
from .._likelihood.expectation.basis import POORLY_CONDITIONED, is_risky, with_basis
from .._likelihood.expectation.nodes import nodes_per_row
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows, covariate_columns
from .._numerics.guards import FEW_DIGITS
from .._numerics.known_maximum import known_maximum
from .._numerics.marquardt import approach
from .._numerics.quadratic import Local, Maximum
from .._status import Status
from .maximum import objective
from .multistart import from_starts
from .ranking import Ranking
from .starts import Start, generic_starts, starts_about

_STARTS = 12
_ROWS_FOR_ALL_STARTS = 2000
_SCORING_WORK, _SCORING_STEPS = 2e8, 1000
"""The most values that scoring may touch in one fit, and the most steps from one start."""


def _work(likelihood: Likelihood, y: Float[Any, "n ..."], rows: Rows, *_: object) -> int:
    values = y.size * len(likelihood.coordinates) * (len(likelihood.shared_coordinates) + 1)
    if likelihood.penalised and not likelihood.has_formula(rows):
        return values * nodes_per_row(likelihood, likelihood.resolution)
    return values * likelihood.nodes_of_a_tail(rows)


def _effort(likelihood: Likelihood, y: Float[Any, "n ..."], rows: Rows, *_: object) -> int:
    return on_data(y.size * len(likelihood.coordinates), _work(likelihood, y, rows))


_in_turn = quick_jit(_effort, activity="fitting")(from_starts)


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
        return Local(point, value, score, likelihood.rough_information(point, y, rows))

    return approach(evaluate, start, likelihood.coordinates.logarithmic, relative, steps)


class BestFit(NamedTuple):
    likelihood: Likelihood
    """In the coordinates of `maximum`."""
    maximum: Maximum
    status: Status
    notes: tuple[str, ...] = ()


class _Runs:
    """The runs so far, of which the first is from the given start, if there is one."""

    ranking: Ranking

    def __init__(
        self, likelihood: Likelihood, y: np.ndarray, rows: Rows, starts: Iterable[Start]
    ) -> None:
        self.likelihood, self._y, self._rows = likelihood, y, rows
        self.ends: list[Maximum] = []
        self.add(starts)

    def add(self, starts: Iterable[Start]) -> None:
        has_maximum = self.ends and self.ranking.regular.any()
        known = self.ends[self.ranking.first_maximum] if has_maximum else None
        self.ends += local_maxima(self.likelihood, self._y, self._rows, list(starts), known)
        stacked = jax.tree.map(lambda *leaves: np.array(leaves), *self.ends)
        self.ranking = Ranking(stacked, self._rows.n, np)

    def score(self, starts: list[Start]) -> None:
        affordable = _SCORING_WORK / _work(self.likelihood, self._y, self._rows)
        starts = starts[: int(affordable / (_SCORING_STEPS / 10))]
        data, reached = self.likelihood.padded(self._y, self._rows), []
        for number, start in enumerate(starts):
            steps = np.int64(min(_SCORING_STEPS, affordable / (len(starts) if number else 2)))
            for relative in (True, False) if number == 0 else (number % 2 == 1,):
                reached.append(np.asarray(_by_scoring(*data, start, np.bool_(relative), steps)))
        self.add(reached)

    @property
    def highest(self) -> Maximum:
        return self.ends[self.ranking.highest]

    def agree(self, has_start: bool) -> bool:
        """Whether a third of them reached the highest, with any given start, and none dissents."""
        verdict, level = self.ranking.verdict(False), self.ranking.level_with(self.ranking.highest)
        enough = 3 * level.sum() >= len(level) and (level[0] or not has_start)
        return enough and not (verdict.has_rival or verdict.beaten)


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
    runs.add(starts[given is None :])  # Without a start, the origin was the first run.
    if runs.agree(given is not None):
        return
    if given is None or not runs.ranking.regular.any():
        more = list(itertools.islice(generic, 3 * count))
        runs.add(more)
        starts += more[:count] if runs.ranking.regular.any() else more
    if simple:
        return
    runs.score(starts if given is None else [given, *starts])
    about_best = starts_about(np.asarray(runs.highest.local.point), coordinates.logarithmic)
    runs.add(itertools.islice(about_best, count))


def _nearest_twin(runs: _Runs, best: int, start: Start) -> int:
    """Where labels can swap, as in a sum of exponentials, the start says which is meant."""

    def distance(run: int) -> float:
        point = runs.likelihood.coordinates.plain(runs.ends[run].local.point)
        return round(float(np.nansum(np.abs(point - start) / (np.abs(point) + np.abs(start)))), 2)

    twins = np.flatnonzero(runs.ranking.regular & runs.ranking.level_with(best)).tolist()
    return min(twins, key=distance) if len(twins) > 1 else best


def _in_words(runs: _Runs, start: Start | None, explored: bool) -> BestFit:
    ranking, verdict = runs.ranking, runs.ranking.verdict(start is not None)
    if not ranking.regular[best := int(verdict.best)]:
        return BestFit(runs.likelihood, runs.ends[best], Status(int(runs.ends[best].status)))
    best = best if start is None else _nearest_twin(runs, best, start)
    notes, doubts, count = [], [], len(runs.ends)
    if verdict.start_misled:
        drop = ranking.values[best] - ranking.values[0]
        doubts.append(f"The start led to another maximum, lower by {drop:.3g} in log-likelihood.")
    elif np.isfinite(verdict.rival_drop):
        (doubts if verdict.has_rival else notes).append(
            "Several starts disagree. The best was kept; the next maximum is lower by "
            f"{verdict.rival_drop:.3g} in log-likelihood."
        )
    if verdict.beaten:
        doubts.append("From another start the likelihood rose higher, but not to a maximum.")
    elif explored and ranking.level_with(best).sum() == 1 and count > _STARTS:
        doubts.append(f"Only one of {count} starts reached this maximum.")
    if ranking.rounding[best] > FEW_DIGITS:
        notes.append(
            "The residuals are close to rounding error, so standard errors, tests and intervals "
            "have only one or two correct digits."
        )
    status = Status.SEVERAL_MAXIMA if doubts else Status.OK
    return BestFit(runs.likelihood, runs.ends[best], status, (*doubts, *notes))


def _rebased(runs: _Runs, y: np.ndarray, rows: Rows) -> _Runs:
    """The same runs in better coordinates, if the best of them needs those."""
    old = runs.highest
    sound = old.status == Status.OK and old.inverse.conditioning > POORLY_CONDITIONED
    if sound or runs.likelihood.coordinates.basis is not None:
        return runs
    likelihood = with_basis(runs.likelihood, old.local.point, rows, y)
    if likelihood.coordinates.basis is None:
        return runs
    again = _Runs(
        likelihood, y, rows, [likelihood.coordinates.mixed(e.local.point) for e in runs.ends]
    )
    # A design's basis is good everywhere. Another is good only near where it was made.
    return again if again.highest.status == Status.OK or likelihood.coefficients else runs


def best_fit(likelihood: Likelihood, y: np.ndarray, rows: Rows, given: Start | None) -> BestFit:
    """If the likelihood is known to be unimodal, one regular maximum is enough."""
    with np.errstate(all="ignore"):
        origin = np.zeros(len(likelihood.coordinates))
        first = origin if given is None else likelihood.coordinates.from_plain(given)
        runs = _Runs(likelihood, y, rows, [first])
        if is_risky(rows):
            runs = _rebased(runs, y, rows)
        explored = not likelihood.unimodal or runs.highest.status != Status.OK
        if explored:
            start = given if given is None else runs.likelihood.coordinates.from_plain(given)
            _explore(runs, y, rows, start, likelihood.unimodal)
        return _in_words(_rebased(runs, y, rows), given, bool(explored))
