"""Search a region for each method's highest and lowest size, and measure them afresh.

Replicates are first spread over the whole region. Then, round by round, more go wherever the
smoothed surface promises the most expected improvement (Jones, Schonlau and Welch, 1998) on an
extreme. The highest of many noisy rates is biased upwards, so the sizes that are reported come from
new replicates at the truths that the search chose.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .counts import Counts, rejected, used
from .region import Units
from .surface import Surface, from_arcsine

Count = Callable[[Units, Int[np.ndarray, " points"], str], Counts]
"""From truths, how many new replicates to run at each, and the stage's name, to their counts."""

LEAST_SHARE = 0.5
"""Where fewer replicates than this have a result, a rate among them is no size."""

_FIRST_POINTS = {1: 65, 2: 100, 3: 160, 4: 200, 5: 240, 6: 280}
_FIRST_BUDGET, _ROUND_BUDGET = 2.0, 0.75
"""In units of the replicates that one size needs, for one range. They grow with more ranges."""
_MOST_ROUNDS = 12
_WORTH_A_ROUND, _AS_GOOD = 0.4, 0.3
"""In standard errors of a size: an expected improvement, and a shortfall that does not matter."""
_RANDOM_CANDIDATES, _NEAR_EACH_LEADER, _LEADERS = 256, 40, 4
_TRIED_FOR_EACH = 3
_OVERHANG = 0.08
"""Points are spread this far beyond the cube and moved back, since extremes favour its faces."""


class Goal(NamedTuple):
    method: int
    side: int
    """In `ALTERNATIVES`."""
    sign: int
    """1 for the highest size, and -1 for the lowest."""


class Found(NamedTuple):
    units: Units
    counts: Counts
    """Of the search."""
    extremes: dict[Goal, tuple[Float[np.ndarray, " ranges"], Counts]]
    """The truth, and one method's fresh counts there."""


def spread_over_the_cube(count: int, ranges: int, rng: np.random.Generator) -> Units:
    """With its corners."""
    if ranges == 1:
        return np.linspace(0, 1, count)[:, None]
    # Roberts' (2018) additive sequence, which is even at any length.
    root = max(np.roots([1, *[0] * (ranges - 1), -1, -1]).real)
    steps = np.arange(max(count - 2**ranges, 0))[:, None] * root ** -np.arange(1.0, ranges + 1)
    inside = (steps + rng.uniform(size=ranges)) % 1 * (1 + 2 * _OVERHANG) - _OVERHANG
    corners = list(itertools.product((0.0, 1.0), repeat=ranges))
    return np.unique(np.vstack([corners, inside.clip(0, 1)]), axis=0)


def nearest(known: Units, units: Units) -> Int[np.ndarray, " points"]:
    return np.argmin(np.sum(known**2, axis=1) - 2 * units @ known.T, axis=1)


def arcsine_error(alpha: float, se: float) -> float:
    """A standard error of a rate near `alpha`, on the arcsine scale."""
    return se / (2 * math.sqrt(alpha * (1 - alpha)))


class Search:
    def __init__(
        self, count: Count, ranges: int, alpha: float, se: float, rng: np.random.Generator
    ) -> None:
        self._count, self._ranges, self._alpha, self._se, self._rng = count, ranges, alpha, se, rng
        self._budget = alpha * (1 - alpha) / se**2 * (1 + ranges) / 2
        self._surfaces: dict[tuple[int, int], Surface] = {}
        self.units, self.counts = np.zeros((0, ranges)), np.zeros((0, 0, 0), dtype=int)

    def _run(self, units: Units, budget: float, stage: str) -> None:
        """A truth that comes up twice gets twice the replicates."""
        units, times = np.unique(units, axis=0, return_counts=True)
        counts = self._count(units, np.ceil(budget * times / times.sum()).astype(int), stage)
        counts = np.concatenate([self.counts.reshape(-1, *counts.shape[1:]), counts])
        self.units, owner = np.unique(np.vstack([self.units, units]), axis=0, return_inverse=True)
        self.counts = np.zeros((len(self.units), *counts.shape[1:]), dtype=int)
        np.add.at(self.counts, owner.ravel(), counts)

    def _smooth(self, goals: Sequence[Goal]) -> None:
        least = arcsine_error(self._alpha, self._se) / 2
        for method, side in dict.fromkeys(goal[:2] for goal in goals):
            own, before = self.counts[:, method], self._surfaces.get((method, side))
            rates = rejected(own)[:, side], used(own)
            self._surfaces[method, side] = Surface(
                self.units, *rates, least, before and before.logs
            )

    def _shares(self, method: int, units: Units) -> np.ndarray:
        """Of the replicates that have a result, at the nearest truth that was tried."""
        own = self.counts[:, method]
        return (used(own) / used(own, failed_too=True))[nearest(self.units, units)]

    def _scores(self, goal: Goal, units: Units, mean: np.ndarray) -> np.ndarray:
        """The smoothed size, signed so that the goal is its maximum, where there is a size."""
        shares = self._shares(goal.method, units)
        has_size = shares >= min(LEAST_SHARE, 0.8 * self._shares(goal.method, self.units).max())
        return np.where(has_size, goal.sign * from_arcsine(mean), -1.0)

    def _predicted(self, goal: Goal, units: Units) -> np.ndarray:
        return self._scores(goal, units, self._surfaces[goal[:2]].predict(units).mean)

    def _candidates(self, goal: Goal) -> Units:
        """The truths so far, some at random, and some near the best at every distance."""
        leaders = self.units[np.argsort(-self._predicted(goal, self.units))[:_LEADERS]]
        shape = (_NEAR_EACH_LEADER, *leaders.shape)
        radii = 10 ** self._rng.uniform(-3 + self._ranges / 4, -0.3, (*shape[:2], 1))
        near = (leaders + radii * self._rng.normal(size=shape)).reshape(-1, self._ranges)
        anywhere = self._rng.uniform(-0.2, 1.2, (_RANDOM_CANDIDATES, self._ranges))
        return np.unique(np.vstack([self.units, near, anywhere]).clip(0, 1), axis=0)

    def _worth_trying(self, goal: Goal) -> list[np.ndarray]:
        """The best truth so far and its likeliest rivals, or none if it is settled."""
        from scipy.special import ndtr

        surface, units = self._surfaces[goal[:2]], self._candidates(goal)
        found = surface.predict(units)
        scores = self._scores(goal, units, found.mean)
        best = int(np.argmax(scores))
        # The slope of the size on the arcsine scale carries an error over to it.
        error = surface.error_of_gaps(units, found, best) * np.abs(np.sin(2 * found.mean)) + 1e-12
        lead = (scores - scores[best]) / error
        gains = error * (lead * ndtr(lead) + np.exp(-(lead**2) / 2) / math.sqrt(2 * math.pi))
        if gains.max() < _WORTH_A_ROUND * self._se:
            return []
        chosen = [best]
        for _ in range(_TRIED_FOR_EACH):
            chosen.append(rival := int(np.argmax(gains)))
            # A truth that moves with this one is tried along with it.
            apart = surface.error_of_gaps(units, found, rival) * np.abs(np.sin(2 * found.mean))
            gains = gains * np.minimum(apart / error[rival], 1.0)
        return list(units[chosen])

    def explore(self, goals: Sequence[Goal]) -> list[Goal]:
        """Returns the goals whose method has a result anywhere."""
        first = spread_over_the_cube(_FIRST_POINTS[self._ranges], self._ranges, self._rng)
        self._run(first, _FIRST_BUDGET * self._budget, "mapping")
        goals = [goal for goal in goals if used(self.counts[:, goal.method]).any()]
        unsettled = goals
        for _ in range(_MOST_ROUNDS):
            self._smooth(unsettled)
            wanted = {goal: self._worth_trying(goal) for goal in unsettled}
            if not (unsettled := [goal for goal in unsettled if wanted[goal]]):
                break
            units = np.array([unit for goal in unsettled for unit in wanted[goal]])
            self._run(units, _ROUND_BUDGET * self._budget * len(unsettled) ** 0.5, "searching")
        self._smooth(goals)
        return goals

    def worst(self, goals: Sequence[Goal]) -> dict[Goal, tuple[np.ndarray, float]]:
        """For each goal, the truth and the smoothed size there. A truth serves all that it can."""
        units = np.unique(
            np.vstack([self.units, *(self._best_candidate(goal) for goal in goals)]), axis=0
        )
        scores = {goal: self._predicted(goal, units) for goal in goals}
        chosen: dict[Goal, tuple[np.ndarray, float]] = {}
        while scores:
            shortfalls = np.array([own.max() - own for own in scores.values()]) / self._se
            serves = shortfalls <= _AS_GOOD
            pick = np.argmax(np.sum(serves * (1 - shortfalls), axis=0))
            for goal in itertools.compress(list(scores), serves[:, pick]):
                chosen[goal] = units[pick], abs(scores.pop(goal)[pick])
        return chosen

    def _best_candidate(self, goal: Goal) -> np.ndarray:
        units = self._candidates(goal)
        return units[np.argmax(self._predicted(goal, units))]

    def measure(self, goals: Sequence[Goal]) -> Found:
        """With enough fresh replicates at each goal's truth for the standard error."""
        if not (worst := self.worst(goals)):
            return Found(self.units, self.counts, {})
        units, owners = np.unique([u for u, _ in worst.values()], axis=0, return_inverse=True)
        wanted = np.zeros(len(units))
        for (goal, (unit, size)), owner in zip(worst.items(), owners.ravel(), strict=True):
            variance = max(size * (1 - size), self._alpha * (1 - self._alpha) / 2)
            share = max(self._shares(goal.method, unit[None])[0], LEAST_SHARE / 2)
            wanted[owner] = max(wanted[owner], variance / self._se**2 / share)
        fresh = self._count(units, np.ceil(wanted).astype(int), "measuring")
        pairs = zip(worst, owners.ravel(), strict=True)
        extremes = {goal: (units[owner], fresh[owner, goal.method]) for goal, owner in pairs}
        return Found(self.units, self.counts, extremes)


def every_goal(methods: int, sides: Sequence[int]) -> list[Goal]:
    return [Goal(*each) for each in itertools.product(range(methods), sides, (1, -1))]
