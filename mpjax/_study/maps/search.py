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

from ..rates import replicates_for
from .counts import LEAST_SHARE, Counts, merged, share_used, used
from .race import race
from .region import Units
from .surface import Surface, from_arcsine

Count = Callable[[Units, Int[np.ndarray, " points"], str], Counts]
"""From truths, how many new replicates to run at each, and the stage's name, to their counts."""

_FIRST_POINTS = {1: 65, 2: 100, 3: 160, 4: 200, 5: 240, 6: 280}
_FINER_POINTS = 321
_FIRST_BUDGET, _ROUND_BUDGET, _FINER_BUDGET, _RACE_BUDGET = 3.0, 0.75, 12.0, 2.5
"""In units of the replicates that one size needs, for one range. They grow with more ranges."""
_MOST_ROUNDS = 12
_NEARBY, _JAGGED = 0.005, 3.0
"""A size that changes by this many standard errors over so short a distance is a saw-tooth."""
_WORTH_A_ROUND, _AS_GOOD = 0.4, 0.3
"""In standard errors of a size: an expected improvement, and a shortfall that does not matter."""
_RANDOM_CANDIDATES, _NEAR_EACH_LEADER, _LEADERS = 256, 40, 4
_TRIED_FOR_EACH = 3
_POLISHING = (0.1, 0.1, 0.05, 0.05, 0.02)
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


class Search:
    """Making one runs the first replicates, all over the cube."""

    def __init__(
        self,
        count: Count,
        ranges: int,
        alpha: float,
        se: float,
        rng: np.random.Generator,
        reduced: Callable[[Units], Units] = lambda units: units,
    ) -> None:
        """If the size is known to depend on fewer coordinates, `reduced` gives those."""
        self._count, self._ranges, self._alpha, self._se, self._rng = count, ranges, alpha, se, rng
        self._reduced, dimensions = reduced, reduced(np.zeros((1, ranges))).shape[1]
        self._budget = replicates_for(alpha, se) * (1 + dimensions) / 2
        self._surfaces: dict[tuple[int, int], Surface] = {}
        self._raced: dict[Goal, tuple[np.ndarray, float]] = {}
        first = spread_over_the_cube(_FIRST_POINTS[ranges], ranges, rng)
        self.units, self.counts = self._shared(first, _FIRST_BUDGET, "mapping")

    def _shared(self, units: Units, budget: float, stage: str) -> tuple[Units, Counts]:
        """A truth that comes up twice gets twice the replicates."""
        units, times = np.unique(units, axis=0, return_counts=True)
        replicates = np.ceil(self._budget * budget * times / times.sum()).astype(int)
        return units, self._count(units, replicates, stage)

    def _add(self, units: Units, budget: float, stage: str) -> None:
        added = self._shared(units, budget, stage)
        self.units, self.counts = merged((self.units, self.counts), added)

    def _smooth(self, goals: Sequence[Goal]) -> None:
        units = self._reduced(self.units)
        for method, side in dict.fromkeys(goal[:2] for goal in goals):
            own, before = self.counts[:, method], self._surfaces.get((method, side))
            surface = Surface(units, own, side, self._alpha, self._se, before and before.logs)
            self._surfaces[method, side] = surface

    def _shares(self, method: int, units: Units) -> np.ndarray:
        """Of the replicates that have a result, at the nearest truth that was tried."""
        return share_used(self.counts[:, method])[nearest(self.units, units)]

    def _scores(self, goal: Goal, units: Units) -> np.ndarray:
        """The smoothed size, signed so that the goal is its maximum, where there is a size."""
        mean = self._surfaces[goal[:2]].predict(self._reduced(units)).mean
        shares = self._shares(goal.method, units)
        has_size = shares >= min(LEAST_SHARE, 0.8 * self._shares(goal.method, self.units).max())
        return np.where(has_size, goal.sign * from_arcsine(mean), -1.0)

    def _candidates(self, goal: Goal) -> Units:
        """The truths so far, some at random, and some near the best at every distance."""
        leaders = self.units[np.argsort(-self._scores(goal, self.units))[:_LEADERS]]
        shape = (_NEAR_EACH_LEADER, *leaders.shape)
        radii = 10 ** self._rng.uniform(-3 + self._ranges / 4, -0.3, (*shape[:2], 1))
        near = (leaders + radii * self._rng.normal(size=shape)).reshape(-1, self._ranges)
        anywhere = self._rng.uniform(-0.2, 1.2, (_RANDOM_CANDIDATES, self._ranges))
        return np.unique(np.vstack([self.units, near, anywhere]).clip(0, 1), axis=0)

    def _worth_trying(self, goal: Goal) -> list[np.ndarray]:
        """The best truth so far and its likeliest rivals, or none if it is settled."""
        from scipy.special import ndtr

        surface, units = self._surfaces[goal[:2]], self._candidates(goal)
        found = surface.predict(at := self._reduced(units))
        scores = self._scores(goal, units)
        best = int(np.argmax(scores))
        # The slope of the size on the arcsine scale carries an error over to it.
        error = surface.error_of_gaps(at, found, best) * np.abs(np.sin(2 * found.mean)) + 1e-12
        lead = (scores - scores[best]) / error
        gains = error * (lead * ndtr(lead) + np.exp(-(lead**2) / 2) / math.sqrt(2 * math.pi))
        # In more dimensions more rivals lie unseen, so a smaller gain from one is worth a round.
        if gains.max() < _WORTH_A_ROUND * self._se / at.shape[1] ** 0.5:
            return []
        chosen = [best]
        for _ in range(_TRIED_FOR_EACH):
            chosen.append(rival := int(np.argmax(gains)))
            # A truth that moves with this one is tried along with it.
            apart = surface.error_of_gaps(at, found, rival) * np.abs(np.sin(2 * found.mean))
            gains = gains * np.minimum(apart / error[rival], 1.0)
        return list(units[chosen])

    def _race(self, goal: Goal) -> tuple[np.ndarray, float]:
        def count(units: Units) -> tuple[Units, Counts]:
            units, counts = self._shared(units, _RACE_BUDGET, "searching")
            return units, counts[:, goal.method]

        return race(count, self.units, self.counts[:, goal.method], *goal[1:], self._rng)

    def explore(self, goals: Sequence[Goal], is_discrete: bool = False) -> list[Goal]:
        """Returns the goals whose method has a result anywhere. Only discrete data make teeth."""
        goals = [goal for goal in goals if used(self.counts[:, goal.method]).any()]
        self._smooth(goals)
        teeth = {goal: self._surfaces[goal[:2]].variation_over(_NEARBY) for goal in goals}
        if jagged := [goal for goal in goals if is_discrete and teeth[goal] > _JAGGED * self._se]:
            finer = spread_over_the_cube(_FINER_POINTS, self._ranges, self._rng)
            self._add(finer, _FINER_BUDGET, "mapping")
        self._raced = {goal: self._race(goal) for goal in jagged}
        unsettled = smooth = [goal for goal in goals if goal not in jagged]
        for _ in range(_MOST_ROUNDS):
            wanted = {goal: self._worth_trying(goal) for goal in unsettled}
            if not (unsettled := [goal for goal in unsettled if wanted[goal]]):
                break
            units = np.array([unit for goal in unsettled for unit in wanted[goal]])
            self._add(units, _ROUND_BUDGET * len(unsettled) ** 0.5, "searching")
            self._smooth(smooth)
        return goals

    def worst(self, goals: Sequence[Goal]) -> dict[Goal, tuple[np.ndarray, float]]:
        """For each goal, the truth and the smoothed size there. A truth serves all that it can."""
        goals = [goal for goal in goals if goal not in self._raced]
        units = np.unique(
            np.vstack([self.units, *(self._best_candidate(goal) for goal in goals)]), axis=0
        )
        scores = {goal: self._scores(goal, units) for goal in goals}
        chosen = dict(self._raced)
        while scores:
            shortfalls = np.array([own.max() - own for own in scores.values()]) / self._se
            serves = shortfalls <= _AS_GOOD
            pick = np.argmax(np.sum(serves * (1 - shortfalls), axis=0))
            for goal in itertools.compress(list(scores), serves[:, pick]):
                chosen[goal] = units[pick], abs(scores.pop(goal)[pick])
        return chosen

    def _best_candidate(self, goal: Goal) -> np.ndarray:
        """The smoothed surface's own extreme, which need not be at a truth that was tried."""
        units = self._candidates(goal)
        for radius in _POLISHING:
            best = units[np.argmax(self._scores(goal, units))]
            steps = radius * self._rng.normal(size=(_NEAR_EACH_LEADER, self._ranges))
            units = np.vstack([best, best + steps]).clip(0, 1)
        return units[np.argmax(self._scores(goal, units))]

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
