"""The analysis of a fit with a finite, regular maximum, by the compiled search."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InferenceError
from .._fitting.constrained import constrained_fit
from .._fitting.maximum import Fitted, maximum_likelihood
from .._fitting.searches import SAME_VALUE
from .._jaxpr.compiling import on_data, on_host, quick_jit
from .._likelihood.expectation.expectations import values_per_data_set
from .._likelihood.expectation.information import redrawn
from .._likelihood.expectation.resolution import MOVING_SUPPORT, finer, has_moving_support, resolve
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.quadratic import Maximum
from .._priors.interest import Coordinate, Target
from .._priors.matching_equation import System
from .._status import Status, gravest, is_failure
from .analysis import Analysis, Ending
from .limits import SIGNED_ROOT, comes_back, may_have_gap, search_plan
from .methods.base import Procedure, Statistic
from .search import Limit, first_guess
from .statistics import CHECKED_AT, Plan, is_doubtful, prepare

_REFINED_WORK, _FEWEST_EVALUATIONS = 1e6, 12
"""The values that a search with finer nodes may touch, and the trials that it gets anyway."""
_NUMBERS = 11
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
    "tail formula has no value. Use SignedRoot(), or declare a wider range if the model has one."
)
_BEYOND_THE_NODES = (
    "The density passes its checks at the estimate, but out there it is too spread out or too "
    "noisy for its expectations to be accurate. Use SignedRoot() or Bootstrap()."
)


def work_of(likelihood: Likelihood, rows: Rows, plan: Plan) -> int:
    """Roughly how many values one pass of a test touches."""
    values = rows.length * len(likelihood.coordinates)
    if plan.needs_nodes(likelihood, rows):
        values = values_per_data_set(likelihood, rows)
    tails = rows.length * len(likelihood.coordinates) * likelihood.nodes_of_a_tail(rows)
    values = max(values, tails)
    return values * max(plan.methods[0].breadth, plan.methods[0].draws)


def _work(fitted: Fitted, plan: Plan) -> int:
    return work_of(fitted.system.likelihood, fitted.system.rows, plan)


def _effort(fitted: Fitted, plan: Plan, *_: Any) -> int:
    return on_data(fitted.y.size * len(fitted.point), _work(fitted, plan))


@quick_jit(_effort, activity="searching")
def _run(fitted: Fitted, plan: Plan, request: Float[Array, "3"]) -> Float[Array, "2 numbers"]:
    """For (value, wanted, sides): the limit for the quantile `value`, and with two sides for
    `-value` too; or, if `wanted` is 1, the test at psi = `value`.

    Each row is a flat `Limit`, the estimate and its error. Each array in or out costs a step.
    """
    fitted, (value, wanted, sides) = fitted.settled(), request
    prepared, declared = prepare(fitted, plan), fitted.declared()

    def one(side: Array, rows: Array) -> Array:
        own = jnp.where(side == 0, value, -value)
        start = jnp.where(wanted > 1, first_guess(fitted, own), own)
        found = search_plan(fitted, plan, prepared, own, start, wanted)
        row = jnp.array(jax.tree.leaves((found, declared)), dtype=float)
        return jnp.where(np.arange(2)[:, None] == side, row, rows)

    return jax.lax.fori_loop(0, sides.astype(int), one, jnp.zeros((2, _NUMBERS)))


def _as_limit(row: np.ndarray) -> Limit:
    psi, status, *numbers, own_status, shortfall, beaten_at = row[:-2]
    statistic = Statistic._make([*numbers, int(own_status)])
    return Limit._make([psi, int(status), statistic, shortfall, beaten_at])


@quick_jit(lambda fitted, *_: fitted.y.size * len(fitted.point))
def _comes_back(fitted: Fitted, end: Array, side: Array, alpha: Array) -> Array:
    return comes_back(fitted.settled(), jnp.where(may_have_gap(fitted), end, jnp.nan), side, alpha)


@quick_jit(lambda fitted, _: fitted.y.size * len(fitted.point), activity="fitting")
def _from_constrained_fit(fitted: Fitted, psi: Array) -> Maximum:
    system, start = fitted.system, constrained_fit(fitted.settled(), psi).local.point
    return maximum_likelihood(system.likelihood, fitted.y, system.rows, start)


_scale = quick_jit(lambda *_: 1)(lambda fitted: (fitted.psi, fitted.se))


class RegularAnalysis(Analysis):
    def __init__(
        self, fitted: Fitted, target: Target, method: Procedure, plan: Plan, own_density: bool
    ) -> None:
        super().__init__(target, method)
        self._fitted, self._plan, self._own_density = fitted, plan, own_density
        self._ahead: dict[float, np.ndarray] = {}
        """The rows of `_run` for the limits that are about to be asked for."""

    @property
    def remarks(self) -> tuple[str, ...]:
        if not self.gain:
            return ()
        coordinates = self._fitted.system.likelihood.coordinates
        values = ", ".join(f"{v:.6g}" for v in coordinates.constrain(self._fitted.point, np))
        return (
            f"This result is from a maximum that is {self.gain:.3g} higher in log-likelihood than "
            f"the fit's own. A constrained fit led to it, and its parameters are {values}.",
        )

    def _flagged(self, status: Status) -> Status:
        return gravest(status, Status.SEVERAL_MAXIMA) if self.gain else status

    def _restarts_from(self, psi: float) -> bool:
        """A constrained fit that beats the maximum is proof of a higher one. Move there."""
        old = self._fitted
        best = on_host(_from_constrained_fit(old, np.float64(psi)))
        gain = float(best.local.value - old.best.local.value)
        if higher := best.status == Status.OK and gain > SAME_VALUE:
            self._fitted, self._ahead = Fitted(old.system, old.y, best), {}
            self.gain += gain
        return bool(higher)

    def _with(self, likelihood: Likelihood) -> Fitted:
        old = self._fitted
        return Fitted(System(likelihood, old.system.rows, old.system.interest), old.y, old.best)

    def _once(self, fitted: Fitted, plan: Plan, value: float, is_limit: bool) -> Limit:
        wanted = np.inf if is_limit else 1
        if is_limit and fitted is not self._fitted:
            wanted = max(_FEWEST_EVALUATIONS, _REFINED_WORK / _work(fitted, plan))
        row = self._ahead.pop(value, None) if is_limit and plan is self._plan else None
        if row is None:
            row = np.asarray(_run(fitted, plan, np.array([value, wanted, 1.0])))[0]
        found, (self.estimate, self.se) = _as_limit(row), row[-2:].tolist()
        if not np.isnan(found.beaten_at) and self._restarts_from(float(found.beaten_at)):
            return self._once(self._with(fitted.system.likelihood), plan, value, is_limit)
        found = found if is_limit else found._replace(status=found.statistic.status)
        system = fitted.system
        if system.likelihood.table is None or found.status not in _MAY_BE_THE_TABLES:
            return found
        plain = resolve(system.without_table().likelihood, system.rows, [fitted.point])
        self._fitted, self._ahead = self._with(plain), {}
        return self._once(self._fitted, plan, value, is_limit)

    def _refined(self, found: Limit, value: float, is_limit: bool) -> Limit:
        """Try inaccurate expectations again with more nodes, while that is cheap and helps."""
        likelihood = self._fitted.system.likelihood
        while found.status == Status.INACCURATE_EXPECTATION and (likelihood := finer(likelihood)):
            before, fitted = found.shortfall, self._with(likelihood)
            found = self._once(fitted, self._plan, value, is_limit)
            costly = _work(fitted, self._plan) * _FEWEST_EVALUATIONS > _REFINED_WORK / 2
            if costly or (is_limit and found.shortfall > _NO_NEARER * before):
                break
        return found

    @functools.cached_property
    def others(self) -> list[Analysis]:  # pyright: ignore[reportIncompatibleMethodOverride]
        likelihood, rows = self._fitted.system.likelihood, self._fitted.system.rows
        if not likelihood.draws or not self._plan.needs_nodes(likelihood, rows):
            return []
        fits = [self._with(other) for other in redrawn(likelihood)]
        return [
            type(self)(fitted, self.target, self.method, self._plan, self._own_density)
            for fitted in fits
        ]

    def is_in_doubt(self) -> bool:
        """Whether "auto" should look for another method. It is the rule of `Either`."""
        psi, se = on_host(_scale(self._fitted))
        found = (self._once(self._fitted, self._plan, psi + k * se, False) for k in CHECKED_AT)
        return any(is_doubtful(each.status) for each in found)

    def statistic(self, null: float) -> Statistic:
        psi = self.target.psi("null", null)
        found = self._refined(self._once(self._fitted, self._plan, psi, False), psi, False)
        return found.statistic._replace(status=self._flagged(Status(int(found.status))))

    def expect_roots(self, quantile: float) -> None:
        rows = np.asarray(_run(self._fitted, self._plan, np.array([quantile, np.inf, 2.0])))
        self._ahead = dict(zip((quantile, -quantile), rows, strict=True))

    def root(self, quantile: float) -> Ending:
        found = self._once(self._fitted, self._plan, quantile, True)
        plain = (
            self._once(self._fitted, SIGNED_ROOT, quantile, True)
            if is_failure(found.status)
            else found
        )
        if plain.status != Status.UNBOUNDED or found.shortfall < _WITHIN_REACH:
            found = self._refined(found, quantile, True)
        status = Status(int(found.status))
        if not status.failed:
            notes = () if status == Status.UNBOUNDED else self.method.notes(found.statistic)
            return self.target.value(found.psi), self._flagged(status), (*notes, *self.remarks)
        if plain.status == Status.UNBOUNDED:
            note = f"Far out the method failed ({status}), and the signed root has no limit there."
            return self.target.value(plain.psi), Status.UNBOUNDED, (note,)
        side = "lower" if quantile > 0 else "upper"
        raise self.failure(status, f"Cannot find the {side} limit for {self.target.name}.")

    def failure(self, status: Status, detail: str) -> InferenceError:
        if status == Status.NO_FINITE_MLE:
            return InferenceError(status, detail, _NULL_FIT_AT_AN_EDGE)
        system = self._fitted.system
        if self._own_density and has_moving_support(
            system.likelihood, system.rows, self._fitted.point
        ):
            return InferenceError(status, detail, MOVING_SUPPORT)
        if status == Status.INACCURATE_EXPECTATION:
            return InferenceError(status, detail, _BEYOND_THE_NODES)
        return InferenceError(status, detail)

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        whole = self.target.range
        open_below, open_above = low == whole.low, high == whole.high
        if open_below == open_above or (
            whole.ends and isinstance(self.target.interest, Coordinate)
        ):
            return False
        side, end = (1.0, high) if open_below else (-1.0, low)
        arguments = map(np.float64, (whole.unconstrain(end, np), side, 1 - level))
        return bool(_comes_back(self._fitted, *arguments))
