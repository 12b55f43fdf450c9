"""Choose q from a pool of traced replicates, with a penalty that held-out replicates choose.

A pass over the replicates is the costly part. So each pass makes the log of every rate linear in q,
as in the Gauss-Newton method, and optax minimises the goal for that small model. It does so for
each fold and each penalty too, which makes the cross-validation all but free.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._jaxpr.compiling import quick_jit
from ..._numerics.record import Record, static
from ..tuning.descent import minimise
from .family import Family
from .ladders import LOG_SPAN, Ladders, Margins, no_margins
from .rates import FOLDS, Pool, Rates, targets

Goal = Literal["level", "length"]

_FIRST_PENALTY, _PENALTY_RANGE = 30.0, {"level": (0.1, 3000.0), "length": (3.0, 100.0)}
"""Held-out replicates judge a bound on the size poorly: their noise alone breaks it."""
_PENALTY_FACTORS = 10.0 ** np.arange(1.0, -1.1, -0.5)
"""By which one training may change the penalty. A linear model can judge none further off."""
_PASSES, _STEPS, _SETTLED = 10, 60, 0.01
_TRUSTED = 0.8
"""The change in the log of any rate up to which a linear model of it is trusted at first."""
_DAMPINGS = (0.0, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
_EVERY_FOLD = np.ones(FOLDS, dtype=bool)
_TAIL_WEIGHTS = np.repeat([1.0, 0.15, 0.05], 2)
"""The two-sided test is the goal. The other tails only keep the p-values sensible."""
_MISFIT = 0.03
"""A relative error in a size that no smooth Z will remove, however many replicates show it."""
_LARGE_ERROR, _CAUTION = 0.08, 0.025
"""Beyond this in the log of a two-sided size, the loss grows steeply, so that the worst counts.
It does so sooner above the level, since rejecting too often is the graver fault."""
_ALLOWANCES = np.repeat([0.0, 0.1, 0.25], 2)
"""For the shortest intervals, how far the log of each tail's size may exceed that of its level."""
_WORTH_OF_LENGTH = 0.04
"""Of the mean log length, beside the mean squared excess of a log size. A size then exceeds its
level by about a fiftieth where that shortens the intervals."""
_COST_OF_TURNING = 100.0
"""Of each squared margin by which a p-value comes too near to turning back."""
_CLEARLY_BETTER = {"level": 6.0, "length": 2.0}
"""A rougher Z must lower the held-out loss, a chi-square, by this much."""


class Linearised(Record):
    """The goal, for replicates whose log rates are linear in the step from the current q."""

    errors: Float[Any, "groups tails"]
    """The log of each smoothed size over its target."""
    slopes: Float[Any, "groups tails q"]
    weights: Float[Any, "groups tails"]
    length: Float[Any, ""]
    """The mean log length, up to a constant, times its weight."""
    length_slope: Float[Any, " q"]
    margins: Margins
    goal: Goal = static()

    def loss(self, step: Any, xp: Any = jnp) -> Any:
        errors = self.errors + self.slopes @ step
        margins = self.margins.values + self.margins.slopes @ step
        turning = _COST_OF_TURNING * xp.sum(xp.minimum(margins, 0) ** 2)
        if self.goal == "level":
            two_sided = (errors[:, :1] + errors[:, 1:2]) / 2 + _CAUTION
            worst = self.weights[:, :2] * two_sided**2 * (two_sided / _LARGE_ERROR) ** 4
            return turning + xp.sum(self.weights * errors**2) + xp.sum(worst)
        excess = xp.maximum(errors - _ALLOWANCES, 0)
        return turning + xp.sum(self.weights * excess**2) + self.length + self.length_slope @ step

    def change(self, step: np.ndarray) -> float:
        """The largest, in the log of a tail of the two-sided test."""
        return np.max(np.abs(self.slopes[:, :2] @ step))

    def curvature(self) -> Float[np.ndarray, "q q"]:
        broken = self.margins.slopes[self.margins.values < 0]
        of_sizes = np.einsum("gt,gtp,gtq->pq", self.weights, self.slopes, self.slopes)
        return of_sizes + _COST_OF_TURNING * broken.T @ broken


class _Pass(NamedTuple):
    """All that is known at one q."""

    rates: Rates
    margins: Margins


@quick_jit(lambda *_: 1)
def whitened_minimum(
    model: Linearised, q: Array, penalty: Array, damping: Array, whitening: Array
) -> Array:
    def penalised(white: Array) -> Array:
        step = whitening @ white
        return model.loss(step) + (q + step) @ penalty @ (q + step) + step @ damping @ step

    return whitening @ minimise(penalised, jnp.zeros_like(q), _STEPS)


def _best_step(model: Linearised, q: np.ndarray, penalty: np.ndarray, trusted: float) -> np.ndarray:
    """With the least damping that keeps it within what is trusted, as Levenberg's method does."""
    curvature, step = model.curvature() + penalty, 0 * q
    for damping in _DAMPINGS:
        whitening = np.linalg.inv(np.linalg.cholesky(2 * (1 + damping) * curvature)).T
        step = np.asarray(whitened_minimum(model, q, penalty, damping * curvature, whitening))
        if model.change(step) <= trusted:
            break
    return step


@dataclass
class Training:
    pool: Pool
    family: Family
    alpha: float
    goal: Goal
    ladders: Ladders | None = None

    def __post_init__(self) -> None:
        self.q, self.penalty = np.zeros(self.family.size), _FIRST_PENALTY
        self._form = self.family.penalty()

    def _pass(self, q: np.ndarray) -> _Pass:
        margins = no_margins(len(q)) if self.ladders is None else self.ladders.margins(q)
        return _Pass(self.pool.rates(self.family, q), margins)

    def _model(self, known: _Pass, folds: np.ndarray = _EVERY_FOLD) -> Linearised:
        """From those folds. The weights are those of all the folds, so that penalties compare."""
        target, every = targets(self.alpha), known.rates.results.sum(axis=0)[:-1, None]
        results, rejections, slopes = (part[folds].sum(axis=0) for part in known.rates)
        # One expected rejection is added, so that a group with none has a log.
        found, expected = rejections[:-1] + 1, results[:-1, None] * target + 1
        weights = _TAIL_WEIGHTS * every * target / (1 + _MISFIT**2 * every * target)
        # A rung is rejected less often by as much as the log of a limit's distance grows.
        worth = _WORTH_OF_LENGTH * weights[:, 0].sum()
        unit = -worth * LOG_SPAN / max(results[-1], 1)
        length = unit * rejections[-1, :2].sum(), unit * slopes[-1, :2].sum(axis=0)
        sizes = np.log(found / expected), slopes[:-1] / found[..., None], weights
        return Linearised(*sizes, *length, known.margins, self.goal)

    def _value(self, known: _Pass, q: np.ndarray) -> float:
        return self._model(known).loss(0 * q, np) + self.penalty * q @ self._form @ q

    def _descend(self, known: _Pass) -> _Pass:
        """From what is known at the current q, to that at the last."""
        trusted = _TRUSTED
        for _ in range(_PASSES):
            model = self._model(known)
            step = _best_step(model, self.q, self.penalty * self._form, trusted)
            if model.change(step) < _SETTLED:
                break
            following = self._pass(self.q + step)
            if self._value(following, self.q + step) < self._value(known, self.q):
                self.q, known, trusted = self.q + step, following, min(2 * trusted, _TRUSTED)
            else:
                trusted = model.change(step) / 3
        return known

    def _held_out_penalty(self, known: _Pass) -> float:
        """The heaviest whose loss on held-out replicates is about as low as any."""
        penalties = np.clip(self.penalty * _PENALTY_FACTORS, *_PENALTY_RANGE[self.goal])
        losses = np.zeros(len(penalties))
        for held in np.eye(FOLDS, dtype=bool):
            kept, held_out = self._model(known, ~held), self._model(known, held)
            steps = [_best_step(kept, self.q, each * self._form, _TRUSTED) for each in penalties]
            losses += np.array([held_out.loss(step, np) for step in steps]) / FOLDS
        return float(penalties[np.argmax(losses <= np.min(losses) + _CLEARLY_BETTER[self.goal])])

    def advance(self) -> None:
        """Learn from the pool as it now is."""
        known = self._pass(self.q)
        if not self.q.any():  # Penalties are compared near a minimum.
            known = self._descend(known)
        self.penalty = self._held_out_penalty(known)
        self._descend(known)
