"""Every method's statistic at one null value. One data set and a million go through this code."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from .._errors import MpjaxError
from .._fitting.constrained import constrained_fit, signed_root
from .._fitting.implicit import differentiable_constrained_fit
from .._fitting.maximum import Fitted
from .._jaxpr.conditionals import if_any
from .._likelihood.kinks import unless_kinked
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.linalg import diagonal
from .._numerics.quadratic import EPSILON, rounding
from .._numerics.record import Record
from .._numerics.shapes import Code, Flag, Point, Scalar
from .._numerics.statuses import first_problem, gravest_of, unless_failed
from .._priors.matching_equation import System
from .._priors.problem import Problem
from .._status import Status, is_failure
from .fallback import CHECKED_AT, doubt_of, least_doubtful
from .methods.base import BoundMethod, Procedure, Statistic, evaluate
from .methods.fits import FitPair, Fits

ODE_TOLERANCE = 1e-7
"""At 5e-7, one statistic in 600,000 was off by more than 1e-5."""
_FEWEST_BEYOND = 5
"""How many of a bootstrap's replicates must be expected beyond a limit."""
_LEAST_WIDTH, _MOST_WIDTH = 1e-3, 0.3
_MOST_BEND = 0.3
_DETERMINANTS_CANCEL = 1e3
"""The two fits' determinants round alike, so their ratio is this much better than either."""
_Result = TypeVar("_Result")


class Plan(Record):
    """Bound methods, to apply to the same fits."""

    methods: tuple[BoundMethod, ...]
    tolerance: Scalar | float = ODE_TOLERANCE
    fallbacks: dict[int, tuple[BoundMethod, ...]] = dataclasses.field(default_factory=dict)
    """By a method's index, those that may stand in for it."""

    def only(self, index: int) -> "Plan":
        own = {0: self.fallbacks[index]} if index in self.fallbacks else {}
        return Plan((self.methods[index],), self.tolerance, own)

    @property
    def with_fallbacks(self) -> tuple[BoundMethod, ...]:
        return sum(self.fallbacks.values(), self.methods)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        """Whether any expectation or draw will be made from the density."""
        for_penalty = likelihood.penalised and not likelihood.has_formula(rows)
        return for_penalty or any(m.needs_nodes(likelihood, rows) for m in self.with_fallbacks)

    def check(self, system: System) -> None:
        for method in self.methods:
            method.check(system)

    def check_tail(self, probability: float) -> None:
        """Raise if a method draws too few data sets to find a limit with this much beyond it."""
        for draws in filter(None, (method.traits.draws for method in self.methods)):
            if draws < (needed := math.ceil(round(_FEWEST_BEYOND / probability, 6)) - 1):
                raise MpjaxError(
                    f"A limit at this level needs Bootstrap(replications={needed}) or more."
                )


def make_plan(problem: Problem, methods: Sequence[Procedure]) -> Plan:
    # Fallbacks are for the rare, hard data sets, where a study's economies would show.
    in_full, firsts, fallbacks = dataclasses.replace(problem, in_study=False), [], {}
    for index, method in enumerate(methods):
        first, *others = method.options(problem)
        firsts.append(first.bind(problem))
        if others:
            fallbacks[index] = tuple(other.bind(in_full) for other in others)
    return Plan(tuple(firsts), fallbacks=fallbacks)


class _Choice(NamedTuple):
    chosen: Int[Array, ""]
    """0 for the method itself, and 1 for its first fallback."""
    parts: tuple[PyTree, ...]
    """The fallbacks'."""


class Prepared(NamedTuple):
    """What a plan computes once for a data set, whatever the null."""

    parts: tuple[PyTree, ...]
    key: PRNGKeyArray | None
    choices: dict[int, _Choice]

    def only(self, index: int) -> "Prepared":
        own = {0: self.choices[index]} if index in self.choices else {}
        return Prepared((self.parts[index],), self.key, own)


def _alone(plan: Plan, method: BoundMethod, part: PyTree) -> tuple[Plan, Prepared]:
    return Plan((method,), plan.tolerance), Prepared((part,), None, {})


def _choice(fitted: Fitted, plan: Plan, first_part: PyTree) -> _Choice:
    """For a plan of one method, and its fallbacks."""
    methods, parts, still = plan.with_fallbacks, [first_part], jax.lax.stop_gradient(fitted)

    def doubt(index: int, needed: Flag) -> Array:
        method, needed = methods[index], needed & (fitted.best.status == Status.OK)
        if index:
            parts.append(if_any(needed, lambda: method.prepare(fitted)))
        alone = _alone(plan, method, jax.lax.stop_gradient(parts[index]))

        def checked() -> Statistic:
            nulls = still.psi + jnp.array(CHECKED_AT) * still.se
            return jax.lax.map(lambda psi: statistics(still, *alone, psi)[0], nulls)

        def assess() -> Array:
            return jnp.asarray(doubt_of(method.traits, parts[index], checked, jnp), dtype=int)

        return if_any(needed, assess) if index else assess()

    chosen = least_doubtful(len(methods), doubt, jnp)
    return _Choice(jnp.where(fitted.best.status == Status.OK, chosen, 0), tuple(parts[1:]))


def prepare(fitted: Fitted, plan: Plan, key: PRNGKeyArray | None = None) -> Prepared:
    """`key` gives each replicate of a study bootstrap draws of its own."""
    parts = tuple(method.prepare(fitted) for method in plan.methods)
    choices = {index: _choice(fitted, plan.only(index), parts[index]) for index in plan.fallbacks}
    return Prepared(parts, key, choices)


def as_chosen(
    plan: Plan, prepared: Prepared, own: _Result, work: Callable[[Plan, Prepared], _Result]
) -> _Result:
    """For a plan of one method: its `own` result, or the `work` of the fallback that was chosen."""
    for chosen, parts in prepared.choices.values():
        for number, (method, part) in enumerate(zip(plan.fallbacks[0], parts, strict=True), 1):
            instead = if_any(chosen == number, functools.partial(work, *_alone(plan, method, part)))
            own = choose(chosen == number, instead, own)
    return own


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
    """What is smooth through R = 0."""

    root_over_wald: Scalar
    null_point: Point
    excess: Float[Array, " methods"]
    """The statistic less R."""
    adjustment: Float[Array, " methods"]
    detail: Float[Array, " methods"]
    status: Int[Array, " methods"]


def _raw(fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool) -> _Raw:
    pair, root_status = fit_pair(fitted, psi, plan, prepared.key, differentiable)
    assert pair.constrained is not None
    shared: dict[int, PyTree] = {}
    outcomes = [
        evaluate(method, Fits(pair, None, part, shared))
        for method, part in zip(plan.methods, prepared.parts, strict=True)
    ]
    z, adjustment, detail, status = map(jnp.stack, zip(*outcomes, strict=True))
    slope = pair.r * fitted.se / (fitted.psi - psi)
    status = first_problem(root_status, status)
    return _Raw(slope, pair.constrained.local.point, z - pair.r, adjustment, detail, status)


def interpolation_width(fitted: Fitted) -> Scalar:
    """Within this many standard errors of the estimate, a statistic is interpolated.

    The rounding error of log(T/R)/R grows as 1/R², so problems that floats resolve poorly are
    interpolated further.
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
    """Whether R is far from Wald's statistic even so near. Then a third pass is at psi."""


def _through_the_estimate(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool
) -> _Raw:
    """`_raw` at psi, or interpolated from each side of the estimate if psi is very near it."""
    # Under vmap a failed data set runs beside the others. NaN ends each of its loops at once.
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
    nothing = _Raw(
        jnp.zeros(()), jnp.zeros(len(fitted.point)), zeros, zeros, zeros, zeros.astype(int)
    )
    before = _Passes(jnp.array(0), nothing, jnp.array(False))
    # A loop, so that the code is compiled once. Only one of fixed length has a reverse mode.
    if differentiable:
        return jax.lax.fori_loop(0, 2, lambda _, state: add(state), before).total
    return jax.lax.while_loop(unfinished, add, before).total


def statistics(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool = False
) -> list[Statistic]:
    """One statistic for each of the plan's methods. Being `differentiable` doubles the work."""
    return with_null_point(fitted, plan, prepared, psi, differentiable)[0]


def with_null_point(
    fitted: Fitted, plan: Plan, prepared: Prepared, psi: Scalar, differentiable: bool = False
) -> tuple[list[Statistic], Point]:
    """`statistics`, and the constrained fit if any method made one."""
    nan = jnp.full((), jnp.nan)
    sharing = [index for index, method in enumerate(plan.methods) if method.traits.uses_null_fit]
    raw = None
    if sharing:
        methods, parts = (
            tuple(each[j] for j in sharing) for each in (plan.methods, prepared.parts)
        )
        rest = Plan(methods, plan.tolerance), Prepared(parts, prepared.key, {})
        raw = _through_the_estimate(fitted, *rest, psi, differentiable)

    def own(index: int) -> Statistic:
        if raw is None or index not in sharing:
            pair = FitPair(fitted, psi, None, nan, prepared.key, nan)
            outcome = evaluate(plan.methods[index], Fits(pair, None, prepared.parts[index]))
            (z, adjustment, detail, status), r, of_fit = outcome, nan, fitted.best.status
        else:
            r, of_fit = raw.root_over_wald * (fitted.psi - psi) / fitted.se, fitted.status
            excess, adjustment, detail, status = (each[sharing.index(index)] for each in raw[2:])
            z = r + excess
        status = first_problem(of_fit, status, jnp.where(jnp.isnan(z), Status.NOT_CONVERGED, 0))
        return Statistic(unless_failed(status, z), r, adjustment, detail, status)

    def instead(alone: Plan, ready: Prepared) -> Statistic:
        return statistics(fitted, alone, ready, psi, differentiable)[0]

    return [
        as_chosen(plan.only(index), prepared.only(index), own(index), instead)
        for index in range(len(plan.methods))
    ], fitted.point if raw is None else raw.null_point
