"""The course of learning: map the size, descend, search for the worst truths, and map it again.

One kernel traces every replicate. Z's weights are its data, so no step compiles. Each replicate
first measures the prior of its time, and afterwards serves to train the next.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._arguments import ALTERNATIVES
from ..._jaxpr.compiling import quick_jit
from ..._likelihood.domains import is_discrete
from ..._priors.learned import InitialValues, Learned
from ..._priors.matching_equation import System
from ..._priors.validation import Validation, log_scale, signature
from ..driver import Driver
from ..engine import Engine, Segment
from ..indices import FIRST_FOR_LEARNING
from ..maps.counts import Counts
from ..maps.region import Region, Units
from ..maps.search import Found, Search, every_goal, nearest, spread_over_the_cube
from ..rates import replicates_for
from ..tally import Arrays, Tally
from ..tuning.reweighting import Sample
from .family import Family, directions_that_matter
from .ladders import RUNGS, Ladders, distances
from .rates import FOLDS, Pool, near_enough, sample_of
from .result import method_with
from .symmetries import Symmetries
from .training import Goal, Training

_ROUNDS = 2
_EVERYWHERE, _AT_THE_WORST, _FOR_LENGTH = 3.5, 3.0, 0.5
"""Replicates for each round, in units of those that one size needs."""
_LADDERS_AT_EACH = 40
_COARSER = 2.0
"""The standard error of a search between descents, over that of the final map."""
_GROUPS_FOR_ONE_DIRECTION, _CANDIDATES = 20, 2000
_BEYOND = np.array([1.5, 2.4, 4.0])
_SMALLEST_SHARE = 0.02
"""Of a standard deviation's range. Truths below it are much like 0."""
_RARE = 2e-4
"""The share of all estimates that may lie beyond each bound of the validation."""
_KEPT_ESTIMATES = 2000

_signature = quick_jit(lambda *_: 1)(signature)


class _Traced(NamedTuple):
    """The replicates of one truth, without those that could never reject."""

    unit: np.ndarray | None
    """None for a rung of the ladders that measure length."""
    sample: Sample
    folds: np.ndarray
    results: np.ndarray
    """How many of each fold have a result."""


def _farthest_apart(points: np.ndarray, count: int) -> list[int]:
    chosen = [int(np.argmax(np.sum((points - points.mean(axis=0)) ** 2, axis=1)))]
    gaps = np.sum((points - points[chosen[0]]) ** 2, axis=1)
    while len(chosen) < count and gaps.max() > 0:
        chosen.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, np.sum((points - points[chosen[-1]]) ** 2, axis=1))
    return chosen


def _with_ridges(values: InitialValues, like: InitialValues) -> InitialValues:
    """Padded with flat ridges to the kernel's shapes."""
    return jax.tree.map(
        lambda own, shape: np.concatenate([own, 0 * shape[len(own) :]]), values, like
    )


@dataclasses.dataclass
class Learner:
    driver: Driver
    engine: Engine
    """Its method has the `prior`, which is as yet the default."""
    prior: Learned
    method: str
    region: Region
    alpha: float
    se: float
    symmetries: Symmetries

    def __post_init__(self) -> None:
        self._rng, self._next = np.random.default_rng(self.engine.request.seed), FIRST_FOR_LEARNING
        self._traced: list[_Traced] = []
        self._estimates: list[np.ndarray] = []
        self._goals = every_goal(1, range(len(ALTERNATIVES)))
        self._may_be_zero = self.engine.request.model.parameters.coordinates.nonnegative

    def _sample(self, records: Arrays) -> Sample:
        with np.errstate(all="ignore"):
            feet = log_scale(self.region.domains, records["feet"], np)
            return sample_of(records, feet, self.prior.values)

    def _keep(self, unit: np.ndarray | None, records: Arrays) -> None:
        has_result, near = ~np.isnan(records["z"][:, 0, 0]), near_enough(records, self.alpha)
        folds = np.arange(len(near)) % FOLDS
        self._estimates.append(records["parameters"][has_result][:_KEPT_ESTIMATES])
        sample = self._sample({name: values[near] for name, values in records.items()})
        results = np.bincount(folds[has_result], minlength=FOLDS)
        self._traced.append(_Traced(unit, sample, folds[near], results))

    def _segments(self, units: Units, replicates: Any) -> list[Segment]:
        """Of replicates that have not been drawn before."""
        counts = np.broadcast_to(np.ceil(replicates), len(units))
        ends = self._next + np.cumsum([0, *counts], dtype=int)
        truths, self._next = self.region.points(units), int(ends[-1])
        return [Segment(*each) for each in zip(truths, ends, ends[1:], strict=False)]

    def _count(self, units: Units, replicates: Any, stage: str) -> Counts:
        tallies = self.driver.tallies(self.engine, self._segments(units, replicates), stage)
        for unit, tally in zip(units, tallies, strict=True) if self.engine.request.keep else ():
            self._keep(unit, tally.records)
        return np.array([tally.sums["counts"] for tally in tallies])

    def _ladders(self, centres: Units, data_sets: float) -> list[Arrays]:
        """For each rung, the records of the same data sets. Half look up, and half down."""
        segments = self._segments(centres.repeat(2, axis=0), data_sets / len(centres) / 2)
        sides = np.resize([1.0, -1.0], len(segments))
        rungs = np.column_stack([side * distances(self._rng.uniform()) for side in sides])
        every = [
            s._replace(distance=d) for rung in rungs for s, d in zip(segments, rung, strict=True)
        ]
        tallies = self.driver.tallies(self.engine, every, "learning")
        parts = (tallies[j : j + len(segments)] for j in range(0, len(every), len(segments)))
        return [functools.reduce(Tally.add, part).records for part in parts]

    def _monotone_over(self, family: Family, centres: Units) -> Ladders | None:
        if self.method == "posterior":
            return None
        rungs = self._ladders(centres, _LADDERS_AT_EACH * len(centres))
        samples = [self._sample(r)._replace(usable=~np.isnan(r["z"][:, 0, 0])) for r in rungs]
        return Ladders(family, jax.tree.map(lambda *parts: np.stack(parts), *samples))

    def _search(self, stage: str, se: float) -> Search:
        def count(units: Units, replicates: np.ndarray, _: str) -> Counts:
            return self._count(units, replicates, stage)

        return Search(count, len(self.region.ranged), self.alpha, se, self._rng, self._reduced)

    def size_map(self, stage: str, se: float, keep: bool) -> Found:
        """Of the prior as it now is. If its replicates are kept, they are learned from next."""
        self.engine = Engine(self.engine.request.replace(keep=keep))
        search = self._search(stage, se)
        return search.measure(
            search.explore(self._goals, is_discrete(self.engine.request.model.support))
        )

    def _use(self, values: InitialValues) -> None:
        padded = _with_ridges(values, self.prior.values)
        self.prior = dataclasses.replace(self.prior, values=padded)
        methods = {"after": method_with(self.method, self.prior)}
        self.engine = Engine(self.engine.request.replace(methods=methods))

    def _positions(self, directions: np.ndarray, units: Units) -> np.ndarray:
        """Of truths, along those directions."""
        floors = _SMALLEST_SHARE * self.region.ends[:, 1] * self._may_be_zero
        thetas = self.region.thetas(units) + floors
        return log_scale(self.region.domains, thetas, np) @ directions.T

    def _reduced(self, units: Units) -> Units:
        """A smaller cube, without the symmetries. A search then pools what they make equal."""
        directions = directions_that_matter(self.region, self.symmetries, ())
        if len(directions) in (0, units.shape[1]):
            return units[:, : max(len(directions), 1)]
        corners = self._positions(directions, self.region.centre_and_corners())
        return (self._positions(directions, units) - corners.min(axis=0)) / np.ptp(corners, axis=0)

    def _beyond(self, centres: Units) -> Units:
        """Truths above the top of a standard deviation's range, at which the size must hold too.

        Otherwise the shortest intervals would come from a prior that rules larger values out.
        """
        may_be_zero = self._may_be_zero[list(self.region.ranged)]
        highest = centres[np.argsort(-centres @ may_be_zero)[: len(_BEYOND) * any(may_be_zero)]]
        return np.where(may_be_zero, _BEYOND[: len(highest), None], highest)

    def _pool_up(self, pool: Pool, group_of: Callable[[Units], np.ndarray], groups: int) -> None:
        traced, self._traced = self._traced, []
        own = [groups - 1 if t.unit is None else group_of(t.unit[None])[0] for t in traced]
        results = np.zeros((groups, FOLDS))
        np.add.at(results, own, [each.results for each in traced])
        cells = np.concatenate([t.folds * groups + g for t, g in zip(traced, own, strict=True)])
        order = np.argsort(cells, kind="stable")
        sample = jax.tree.map(
            lambda *parts: np.concatenate(parts)[order], *(t.sample for t in traced)
        )
        pool.add(sample, cells[order], results.T)

    def learn(self, directions: np.ndarray, goal: Goal) -> tuple[InitialValues, dict[str, float]]:
        """Z, with facts about it. The default prior's map must have been made, and kept."""
        feet = [
            each.sample.null_foot.reshape(-1, directions.shape[1])[:500] for each in self._traced
        ]
        family = Family.spanning(
            self.region,
            directions,
            np.concatenate(feet) @ directions.T,
            self._positions(directions, self.region.centre_and_corners()),
        )
        positions = functools.partial(self._positions, family.directions)
        candidates = spread_over_the_cube(_CANDIDATES, len(self.region.ranged), self._rng)
        count = round(_GROUPS_FOR_ONE_DIRECTION * len(directions) ** 0.75)
        inside = candidates[_farthest_apart(positions(candidates), count)]
        centres = np.vstack([inside, self._beyond(inside)])
        pool, each = Pool(len(centres) + 1, self.alpha), replicates_for(self.alpha, self.se)
        training = Training(pool, family, self.alpha, goal, self._monotone_over(family, centres))
        signs = (1, -1) if goal == "level" else (1,)
        for number in range(_ROUNDS + 1):
            if number:
                search = self._search("searching", _COARSER * self.se)
                worst = search.worst([g for g in search.explore(self._goals) if g.sign in signs])
                units = np.array([unit for unit, _ in worst.values()]).reshape(-1, centres.shape[1])
                self._count(units, _AT_THE_WORST * each / max(len(units), 1), "learning")
            self._count(centres, _EVERYWHERE * each / len(centres), "learning")
            if goal == "length":
                for records in self._ladders(inside, _FOR_LENGTH * each / RUNGS):
                    self._keep(None, records)
            self._pool_up(
                pool, lambda u: nearest(positions(centres), positions(u)), len(centres) + 1
            )
            training.advance()
            self._use(family.values(training.q))
        fresh = self._monotone_over(family, centres)
        turning = 0.0 if fresh is None else fresh.turning_share(training.q)
        return family.values(training.q), {"penalty": training.penalty, "turning": turning}

    def validation(self) -> Validation:
        """A symmetry carries the region along with it if it moves a value that the region holds."""
        region, request, size = self.region, self.engine.request, len(self.region.names)
        may_be_zero = self._may_be_zero
        contrasts, is_held = np.eye(size), ~np.isin(np.arange(size), region.ranged) & ~may_be_zero
        for moved in self.symmetries:
            for j in np.flatnonzero(moved & is_held)[:1]:
                contrasts[:, j] -= moved
        estimates = np.concatenate(self._estimates)
        with np.errstate(all="ignore"):
            found = log_scale(region.domains, estimates, np) @ contrasts.T
        low, high = np.nanquantile(found, [_RARE, 1 - _RARE], axis=0)
        system, theta = self.engine.job.system, estimates[np.argmax(np.all(estimates != 0, axis=1))]
        typical = System(system.likelihood, self.engine.rows, system.interest)
        is_random = [False, False, callable(request.observation), False, callable(request.x)]
        own = np.where(is_random, np.nan, _signature(typical, theta))
        return Validation(
            theta, own, contrasts, np.array([np.where(may_be_zero, -np.inf, low), high])
        )
