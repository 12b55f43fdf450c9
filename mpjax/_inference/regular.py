"""The analysis of a fit with a finite, regular maximum, by the compiled search."""

import functools
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InferenceError
from .._fitting.constrained import constrained_fit
from .._fitting.maximum import Fitted, maximum_likelihood
from .._fitting.ranking import LEAST_GAIN
from .._jaxpr.compiling import on_data, on_host, quick_jit
from .._likelihood.expectation.information import redrawn
from .._likelihood.expectation.resolution import MOVING_SUPPORT, finer, has_moving_support, resolve
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.quadratic import Maximum
from .._numerics.shapes import Scalar
from .._priors.interest import Target
from .._priors.matching_equation import System
from .._status import Status, advice_to_try, gravest
from .analysis import Analysis, Ending
from .fallback import CHECKED_AT, doubt_of
from .limits import Found, find_limit, has_gap, may_have_gap
from .methods.base import Remarks, Statistic
from .search import Limit, first_guess
from .statistics import Plan, prepare

_REFINED_WORK, _FEWEST_EVALUATIONS = 1e6, 12
"""The values that a search with finer nodes may touch, and the trials that it gets anyway."""
_NO_NEARER = 0.9
_WITHIN_REACH = 0.5
"""A statistic that came this near its quantile may get there with finer nodes."""
_MAY_BE_THE_TABLES = (
    Status.INACCURATE_EXPECTATION,
    Status.LEFT_PARAMETER_SPACE,
    Status.LIMIT_NOT_FOUND,
    Status.STEP_LIMIT,
)
"""The failures that leaving a table's box can end in. The nodes then have the last word."""
_NULL_FIT_AT_AN_EDGE = (
    "With the interest held at that value, another parameter runs to the end of its range, so the "
    "tail formula has no value. Declare a wider range, if the model has one."
)
_BEYOND_THE_NODES = (
    "The density passes its checks at the estimate, but out there it is too spread out or too "
    "noisy for its expectations to be accurate."
)


def work_of(likelihood: Likelihood, rows: Rows, plan: Plan) -> int:
    """Roughly how many values one pass of a test touches."""
    values = rows.length * len(likelihood.coordinates)
    if plan.needs_nodes(likelihood, rows):
        values = likelihood.values_per_data_set(rows)
    tails = rows.length * len(likelihood.coordinates) * likelihood.nodes_of_a_tail(rows)
    values = max(values, tails)
    return values * max(plan.methods[0].traits.breadth, plan.methods[0].traits.draws)


def _work(fitted: Fitted, plan: Plan) -> int:
    return work_of(fitted.system.likelihood, fitted.system.rows, plan)


def _effort(fitted: Fitted, plan: Plan, *_: Any) -> int:
    return on_data(fitted.y.size * len(fitted.point), _work(fitted, plan))


@quick_jit(_effort, activity="searching")
def _run(fitted: Fitted, plan: Plan, value: Scalar, trials: Scalar) -> Float[Array, " numbers"]:
    """The limit for the quantile `value`; or, with one trial, the test at psi = `value`.

    It is a flat `Found`, the estimate and its error, since each array that comes back costs a step.
    """
    fitted = fitted.settled()
    start = jnp.where(trials > 1, first_guess(fitted, value), value)
    found = find_limit(fitted, plan, prepare(fitted, plan), value, start, trials)
    return jnp.array(jax.tree.leaves((found, fitted.declared())), dtype=float)


def _as_found(row: np.ndarray) -> Found:
    psi, status, own_psi, own_status, *numbers, last_status, shortfall, beaten_at = row[:-2]
    last = Statistic._make([*numbers, int(last_status)])
    own = Limit._make([own_psi, int(own_status), last, shortfall, beaten_at])
    return Found._make([psi, int(status), own])


_may_have_gap = quick_jit(lambda _: 1)(may_have_gap)


@quick_jit(lambda fitted, *_: fitted.y.size * len(fitted.point))
def _has_gap(fitted: Fitted, limits: Array, quantile: Array) -> Array:
    return has_gap(fitted.settled(), limits, quantile)


@quick_jit(lambda fitted, _: fitted.y.size * len(fitted.point), activity="fitting")
def _from_constrained_fit(fitted: Fitted, psi: Array) -> Maximum:
    system, start = fitted.system, constrained_fit(fitted.settled(), psi).local.point
    return maximum_likelihood(system.likelihood, fitted.y, system.rows, start)


_scale = quick_jit(lambda *_: 1)(lambda fitted: (fitted.psi, fitted.se))


def restart_note(likelihood: Likelihood, best: Maximum, gain: float) -> str:
    values = ", ".join(f"{v:.6g}" for v in likelihood.coordinates.constrain(best.local.point, np))
    return (
        f"This result is from a maximum that is {gain:.3g} higher in log-likelihood than the fit's "
        f"own. A constrained fit led to it, and its parameters are {values}."
    )


class RegularAnalysis(Analysis):
    """It repairs what compiled code cannot: it adds nodes, and moves to a higher maximum."""

    def __init__(
        self, fitted: Fitted, target: Target, label: str, plan: Plan, own_density: bool
    ) -> None:
        super().__init__(target, label)
        self._fitted, self._plan, self._own_density = fitted, plan, own_density

    def remarks(self, statistic: Statistic) -> Remarks:
        own = self._plan.methods[0].remarks(statistic, None)
        return own._replace(notes=(*own.notes, *self._restart_notes))

    @property
    def _restart_notes(self) -> tuple[str, ...]:
        fitted = self._fitted
        return (
            (restart_note(fitted.system.likelihood, fitted.best, self.gain),) if self.gain else ()
        )

    def _flagged(self, status: Status) -> Status:
        return gravest(status, Status.SEVERAL_MAXIMA) if self.gain else status

    def _restarts_from(self, psi: float) -> bool:
        """A constrained fit that beats the maximum is proof of a higher one. Move there."""
        old = self._fitted
        best = on_host(_from_constrained_fit(old, np.float64(psi)))
        gain = float(best.local.value - old.best.local.value)
        if higher := best.status == Status.OK and gain > LEAST_GAIN:
            self._fitted = Fitted(old.system, old.y, best)
            self.gain += gain
        return bool(higher)

    def _with(self, likelihood: Likelihood) -> Fitted:
        old = self._fitted
        return Fitted(System(likelihood, old.system.rows, old.system.interest), old.y, old.best)

    def _once(self, fitted: Fitted, plan: Plan, value: float, is_limit: bool) -> Found:
        wanted = np.inf if is_limit else 1
        if is_limit and fitted is not self._fitted:
            wanted = max(_FEWEST_EVALUATIONS, _REFINED_WORK / _work(fitted, plan))
        row = np.asarray(_run(fitted, plan, np.float64(value), np.float64(wanted)))
        found, (self.estimate, self.se) = _as_found(row), row[-2:].tolist()
        own, system = found.own, fitted.system
        beaten_at = float(own.beaten_at)
        if not np.isnan(beaten_at) and self._restarts_from(beaten_at):
            return self._once(self._with(system.likelihood), plan, value, is_limit)
        own = own if is_limit else own._replace(status=own.statistic.status)
        if self._drops_table(fitted, int(own.status)):
            return self._once(self._fitted, plan, value, is_limit)
        return found._replace(own=own)

    def _drops_table(self, fitted: Fitted, status: int) -> bool:
        """Whether the table may have caused that failure. If so, go on without it."""
        system = fitted.system
        if system.likelihood.table is None or status not in _MAY_BE_THE_TABLES:
            return False
        plain = resolve(system.without_table().likelihood, system.rows, [fitted.point])
        self._fitted = self._with(plain)
        return True

    def _refined(self, found: Found, value: float, is_limit: bool) -> Found:
        """Try inaccurate expectations again with more nodes, while that is cheap and helps."""
        likelihood = self._fitted.system.likelihood
        while found.own.status == Status.INACCURATE_EXPECTATION:
            if not (likelihood := finer(likelihood)):
                break
            before, fitted = found.own.shortfall, self._with(likelihood)
            found = self._once(fitted, self._plan, value, is_limit)
            costly = _work(fitted, self._plan) * _FEWEST_EVALUATIONS > _REFINED_WORK / 2
            if costly or (is_limit and found.own.shortfall > _NO_NEARER * before):
                break
        return found

    @functools.cached_property
    def others(self) -> list[Analysis]:  # pyright: ignore[reportIncompatibleMethodOverride]
        likelihood, rows = self._fitted.system.likelihood, self._fitted.system.rows
        if not likelihood.draws or not self._plan.needs_nodes(likelihood, rows):
            return []
        fits = [self._with(other) for other in redrawn(likelihood)]
        return [
            type(self)(fitted, self.target, self.label, self._plan, self._own_density)
            for fitted in fits
        ]

    def doubt(self) -> int:
        def checked() -> Statistic:
            psi, se = on_host(_scale(self._fitted))
            found = [self._once(self._fitted, self._plan, psi + k * se, False) for k in CHECKED_AT]
            return Statistic._make(np.transpose([each.own.statistic for each in found]))

        return int(doubt_of(self._plan.methods[0].traits, None, checked, np))

    def statistic(self, null: float) -> Statistic:
        psi = self.target.psi("null", null)
        own = self._refined(self._once(self._fitted, self._plan, psi, False), psi, False).own
        return own.statistic._replace(status=self._flagged(Status(int(own.status))))

    def root(self, quantile: float) -> Ending:
        self._plan.check_tail(NormalDist().cdf(-abs(quantile)))
        found = self._once(self._fitted, self._plan, quantile, True)
        if found.status != Status.UNBOUNDED or found.own.shortfall < _WITHIN_REACH:
            refined = self._refined(found, quantile, True)
            # A search with finer nodes is cut short, and may miss that there is no limit.
            keeps_verdict = found.status == Status.UNBOUNDED and Status(int(refined.status)).failed
            found = found if keeps_verdict else refined
        status, own = Status(int(found.status)), Status(int(found.own.status))
        if status.failed:
            side = "lower" if quantile > 0 else "upper"
            raise self.failure(status, f"Cannot find the {side} limit for {self.target.name}.")
        notes = self._restart_notes
        if own.failed:
            notes += (
                f"Far out the method failed ({own}), and the signed root has no limit there.",
            )
        elif status != Status.UNBOUNDED:
            notes = self.remarks(found.own.statistic).notes
        return Ending(self.target.value(found.psi), self._flagged(status), notes)

    def failure(self, status: Status, detail: str) -> InferenceError:
        if status == Status.NO_FINITE_MLE:
            other = advice_to_try(("signed-root",), self.tried)
            return InferenceError(status, detail, _NULL_FIT_AT_AN_EDGE + other)
        likelihood, rows = self._fitted.system.likelihood, self._fitted.system.rows
        if self._own_density and has_moving_support(likelihood, rows, self._fitted.point):
            return InferenceError(status, detail, MOVING_SUPPORT)
        if status == Status.INACCURATE_EXPECTATION:
            other = advice_to_try(("signed-root", "bootstrap"), self.tried)
            return InferenceError(status, detail, _BEYOND_THE_NODES + other)
        return super().failure(status, detail)

    def has_gap(self, low: float, high: float, quantile: float) -> bool:
        with np.errstate(divide="ignore"):
            limits = self.target.range.unconstrain(np.array([low, high]), np)
        # The first two conditions only save compiling the third.
        if not np.isinf(limits).any() or not _may_have_gap(self._fitted):
            return False
        return bool(_has_gap(self._fitted, limits, np.float64(quantile)))
