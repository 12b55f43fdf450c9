"""Every method's statistic at one null value. One data set and a million go through this code."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from .._fitting.constrained import constrained_fit, signed_root
from .._fitting.implicit import differentiable_constrained_fit
from .._fitting.maximum import Fitted
from .._jaxpr.conditionals import if_any
from .._likelihood.expectation.expectations import has_formula
from .._likelihood.kinks import unless_kinked
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.linalg import diagonal
from .._numerics.quadratic import EPSILON, rounding
from .._numerics.record import Record
from .._numerics.shapes import Code, Flag, Scalar
from .._numerics.statuses import first_problem, gravest_of, unless_failed
from .._priors.problem import Problem
from .._status import Status, is_failure
from .methods.auto import Either
from .methods.base import Procedure, Statistic
from .methods.fits import FitPair, Fits

ODE_TOLERANCE = 1e-7
"""At 5e-7, one statistic in 600,000 was off by more than 1e-5."""
CHECKED_AT = (-2.0, 2.0)
"""Standard errors from the estimate, at which a tail formula must be sound for "auto"."""
_LEAST_WIDTH, _MOST_WIDTH = 1e-3, 0.3
_MOST_BEND = 0.3
_DETERMINANTS_CANCEL = 1e3
"""The two fits' determinants round alike, so their ratio is this much better than either."""


class Plan(Record):
    """Bound methods, to apply to the same fits."""

    methods: tuple[Procedure, ...]
    tolerance: Scalar | float = ODE_TOLERANCE

    def only(self, index: int) -> "Plan":
        return Plan((self.methods[index],), self.tolerance)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        """Whether any expectation or draw will be made from the density."""
        for_penalty = likelihood.penalised and not has_formula(likelihood, rows)
        return for_penalty or any(method.needs_nodes(likelihood, rows) for method in self.methods)


def make_plan(problem: Problem, methods: Sequence[Procedure]) -> Plan:
    return Plan(tuple(method.bind(problem) for method in methods))


class Prepared(NamedTuple):
    """What a plan computes once for a data set, whatever the null."""

    parts: tuple[PyTree, ...]
    key: PRNGKeyArray | None

    def only(self, index: int) -> "Prepared":
        return Prepared((self.parts[index],), self.key)


def prepare(fitted: Fitted, plan: Plan, key: PRNGKeyArray | None = None) -> Prepared:
    """`key` gives each replicate of a study bootstrap draws of its own."""
    return Prepared(tuple(_part(fitted, method, plan) for method in plan.methods), key)


class Choice(NamedTuple):
    """What `Either` prepares."""

    takes_second: Flag
    first: PyTree
    second: PyTree


def is_doubtful(status: Any) -> Any:
    return is_failure(status) | (status == Status.UNRELIABLE)


def _in_doubt(fitted: Fitted, method: Procedure, part: PyTree, plan: Plan) -> Flag:
    def status(distance: Scalar) -> Code:
        alone = Plan((method,), plan.tolerance), Prepared((part,), None)
        return statistics(fitted, *alone, fitted.psi + distance * fitted.se)[0].status

    if not method.uses_null_fit:
        return is_failure(part.status)
    return jnp.any(is_doubtful(jax.lax.map(status, jnp.array(CHECKED_AT))))


def _part(fitted: Fitted, method: Procedure, plan: Plan) -> PyTree:
    if not isinstance(method, Either):
        return method.prepare(fitted)
    first, still = method.first.prepare(fitted), jax.lax.stop_gradient(fitted)
    doubted = _in_doubt(still, method.first, jax.lax.stop_gradient(first), plan)
    doubted &= fitted.best.status == Status.OK
    second = if_any(doubted, lambda: method.second.prepare(fitted))
    if not method.second.uses_null_fit:
        doubted &= ~is_failure(second.status)
    return Choice(doubted, first, second)


def fit_pair(
    fitted: Fitted, psi: Scalar, plan: Plan, key: PRNGKeyArray | None, differentiable: bool = False
) -> tuple[FitPair, Code]:
    """Both fits, and the status of R."""
    system = fitted.system
    constrained = (differentiable_constrained_fit if differentiable else constrained_fit)(
        fitted, psi
    )
    r, status = signed_root(fitted, constrained, psi)
    at_null = jax.lax.stop_gradient(
        (system.likelihood, constrained.local.point, fitted.y, system.rows)
    )
    constrained = constrained._replace(status=unless_kinked(constrained.status, *at_null))
    # R itself needs no derivative at the null, so a kink only explains its failure.
    kinked = is_failure(status) & (constrained.status == Status.NOT_SMOOTH)
    pair = FitPair(fitted, psi, constrained, r, key, jnp.asarray(plan.tolerance, dtype=float))
    return pair, jnp.where(kinked, Status.NOT_SMOOTH, status)


class _Raw(NamedTuple):
    """What is smooth through R = 0. Each but the first runs over the methods."""

    root_over_wald: Scalar
    excess: Float[Array, " methods"]
    """The statistic less R."""
    adjustment: Float[Array, " methods"]
    detail: Float[Array, " methods"]
    status: Int[Array, " methods"]


def _raw(fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool) -> _Raw:
    pair, root_status = fit_pair(fitted, psi, plan, prepared.key, differentiable)
    shared: dict[int, PyTree] = {}
    outcomes = [
        method.evaluate(Fits(pair, None, part, shared))
        for method, part in zip(plan.methods, prepared.parts, strict=True)
    ]
    z, adjustment, detail, status = map(jnp.stack, zip(*outcomes, strict=True))
    slope = pair.r * fitted.se / (fitted.psi - psi)
    return _Raw(slope, z - pair.r, adjustment, detail, first_problem(root_status, status))


def interpolation_width(fitted: Fitted) -> Scalar:
    """Within this many standard errors of the estimate, a statistic is interpolated.

    The rounding error of log(T/R)/R grows as 1/R², so problems that floats resolve poorly get a
    wider bridge.
    """
    best, coordinates = fitted.best, fitted.system.likelihood.coordinates
    size = jnp.abs(fitted.point)
    if coordinates.basis is not None:
        size = coordinates.rounding_scale(size + jnp.sqrt(diagonal(best.inverse.matrix)))
    noise = rounding(best.local._replace(point=size))
    noise = jnp.maximum(noise, EPSILON / best.inverse.conditioning / _DETERMINANTS_CANCEL)
    return jnp.clip(3 * noise**0.25, _LEAST_WIDTH, _MOST_WIDTH)


class _Passes(NamedTuple):
    number: Array
    total: _Raw
    bent: Flag
    """Whether R is far from Wald's statistic even on the bridge. Then a third pass is at psi."""


def _through_the_estimate(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool
) -> _Raw:
    """`_raw` at psi, or interpolated from both ends of the bridge if psi is on it."""
    # Under vmap a failed lane runs beside the others. NaN makes each of its loops end at once.
    lost = jnp.where(fitted.status == Status.OK, 0.0, jnp.nan)
    local = fitted.best.local._replace(point=fitted.point + lost)
    fitted = dataclasses.replace(fitted, best=fitted.best._replace(local=local))
    psi = psi + lost
    still = jax.lax.stop_gradient(fitted)
    half, offset = interpolation_width(still) * still.se, psi - fitted.psi
    is_interpolated = jnp.abs(offset) < half

    def add(state: _Passes) -> _Passes:
        side, between = 2.0 * state.number - 1, is_interpolated & (state.number < 2)
        at = jnp.where(between, fitted.psi + side * half, psi)
        raw = _raw(fitted, plan, prepared, at, differentiable)
        weight = jnp.where(between, (1 + side * offset / half) / 2, 0.5 if differentiable else 1.0)
        so_far = choose(state.number == 2, nothing, state.total)
        sums = _Raw(*(a + weight * b for a, b in zip(so_far, raw, strict=True)))
        sums = sums._replace(status=gravest_of(so_far.status, raw.status))
        bent = state.bent | (jnp.abs(raw.root_over_wald - 1) > _MOST_BEND)
        return _Passes(state.number + 1, sums, bent)

    def unfinished(state: _Passes) -> Flag:
        wanted = 1 + is_interpolated * (1 + (state.bent & (offset != 0)))
        return (fitted.status == Status.OK) & (state.number < wanted)

    zeros = jnp.zeros(len(plan.methods))
    nothing = _Raw(jnp.zeros(()), zeros, zeros, zeros, zeros.astype(int))
    before = _Passes(jnp.array(0), nothing, jnp.array(False))
    # A loop, so that the code is compiled once. Only one of fixed length has a reverse mode.
    if differentiable:
        return jax.lax.fori_loop(0, 2, lambda _, state: add(state), before).total
    return jax.lax.while_loop(unfinished, add, before).total


def _with_choices(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool
) -> list[Statistic]:
    pairs = list(zip(plan.methods, prepared.parts, strict=True))
    firsts = [(m.first, p.first) if isinstance(m, Either) else (m, p) for m, p in pairs]
    seconds = [(m.second, p.second) for m, p in pairs if isinstance(m, Either)]
    methods, parts = zip(*firsts, *seconds, strict=True)
    flat = Plan(methods, plan.tolerance), Prepared(parts, prepared.key)
    found = statistics(fitted, *flat, psi, differentiable)
    others = iter(found[len(pairs) :])
    return [
        choose(part.takes_second, next(others), own) if isinstance(method, Either) else own
        for (method, part), own in zip(pairs, found, strict=False)
    ]


def statistics(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool = False
) -> list[Statistic]:
    """One statistic for each of the plan's methods. Being `differentiable` doubles the work."""
    if any(isinstance(method, Either) for method in plan.methods):
        return _with_choices(fitted, plan, prepared, psi, differentiable)
    nan = jnp.full((), jnp.nan)
    constrained = [index for index, method in enumerate(plan.methods) if method.uses_null_fit]
    raw = None
    if constrained:
        methods, parts = (
            tuple(items[j] for j in constrained) for items in (plan.methods, prepared.parts)
        )
        rest = Plan(methods, plan.tolerance), Prepared(parts, prepared.key)
        raw = _through_the_estimate(fitted, *rest, psi, differentiable)

    def one(index: int, method: Procedure) -> Statistic:
        if raw is None or index not in constrained:
            fits = Fits(
                FitPair(fitted, psi, None, nan, prepared.key, nan), None, prepared.parts[index]
            )
            (z, adjustment, detail, status), r = method.evaluate(fits), nan
        else:
            r = raw.root_over_wald * (fitted.psi - psi) / fitted.se
            excess, adjustment, detail, status = (
                column[constrained.index(index)] for column in raw[1:]
            )
            z = r + excess
        status = first_problem(
            method.fit_status(fitted), status, jnp.where(jnp.isnan(z), Status.NOT_CONVERGED, 0)
        )
        return Statistic(unless_failed(status, z), r, adjustment, detail, status)

    return [one(index, method) for index, method in enumerate(plan.methods)]
