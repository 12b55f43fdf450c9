"""Find the null value at which a statistic meets a normal quantile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.derivatives import choose
from .._status import Status, is_failure
from .maxima import Fitted
from .methods import Plan
from .statistics import Prepared, Statistic, first_problem, statistics

_MAX_EVALUATIONS = 200
_FARTHEST = 1e12
"""In standard errors."""
_STEEPEST = 100.0
"""A statistic that moves this much faster than R is at a singularity of its adjustment."""


class Limit(NamedTuple):
    level: Array
    """Infinite if the status is UNBOUNDED."""
    status: Array
    statistic: Statistic
    """At the last level tried."""


class _Probe(NamedTuple):
    level: Array
    miss: Array
    """The statistic less the quantile, which falls as the level rises; NaN where it failed."""
    status: Array


class _Search(NamedTuple):
    below: _Probe
    above: _Probe
    previous: _Probe
    previous_r: Array
    steep: Array
    trial: Array
    result: Limit
    evaluations: Array
    done: Array


def _next_trial(fitted: Fitted, state: _Search, probe: _Probe) -> Array:
    """A secant step if it behaves; else bisect the bracket, or widen the search threefold."""
    below, above, previous = state.below.level, state.above.level, state.previous
    slope = (probe.miss - previous.miss) / (probe.level - previous.level)
    slope = jnp.where(jnp.isnan(previous.miss), -1 / fitted.se, slope)
    secant = probe.level - probe.miss / slope
    stride = 2 * (jnp.abs(probe.level - fitted.level) + fitted.se)
    lowest = jnp.where(jnp.isfinite(below), below, probe.level - stride)
    highest = jnp.where(jnp.isfinite(above), above, probe.level + stride)
    bracketed = jnp.isfinite(below) & jnp.isfinite(above)
    fallback = jnp.where(jnp.isfinite(above), lowest, highest)
    # A first trial that fails has no good point behind it, so retreat towards the estimate.
    fallback = jnp.where(jnp.isnan(probe.miss), (probe.level + fitted.level) / 2, fallback)
    fallback = jnp.where(bracketed, (below + above) / 2, fallback)
    slow = bracketed & (jnp.abs(probe.miss) > 0.7 * jnp.abs(previous.miss))
    return jnp.where((secant > lowest) & (secant < highest) & ~slow, secant, fallback)


def _verdict(fitted: Fitted, state: _Search, probe: _Probe, steps: bool) -> tuple[Array, ...]:
    """Whether the search is over, and if so with what level and status."""
    below, above, previous = state.below, state.above, state.previous
    gap, size = above.level - below.level, jnp.minimum(jnp.abs(below.level), jnp.abs(above.level))
    narrowest = jnp.maximum(1e-14 * size, (1e-3 if steps else 1e-30) * fitted.se)
    collapsed = jnp.isfinite(gap) & (gap <= narrowest)
    sound = jnp.isfinite(below.miss) & jnp.isfinite(above.miss)
    tight = sound & (below.miss - above.miss < 1e-6)
    found = (jnp.abs(probe.miss) < 1e-9) | tight | (collapsed & sound & steps)
    found |= collapsed & (jnp.abs(probe.miss) < 1e-3) & sound
    singular = found & state.steep
    found &= ~singular

    distance = jnp.abs(probe.level - fitted.level)
    far = (distance > _FARTHEST * fitted.se) | (jnp.abs(probe.level) > fitted.system.interest.reach)
    spread = (distance > 2 * jnp.abs(previous.level - fitted.level)) & (distance > 5 * fitted.se)
    flat = spread & (jnp.abs(probe.miss - previous.miss) < 1e-3 * jnp.abs(probe.miss))
    outward = probe.miss * (probe.level - fitted.level) > 0
    wall = first_problem(below.status, above.status)
    at_range_end = collapsed & (wall == Status.NULL_UNREACHABLE)
    unbounded = ~found & ((~jnp.isfinite(gap) & outward & (far | flat)) | at_range_end)

    failure = jnp.where(is_failure(wall), wall, Status.LIMIT_NOT_FOUND)
    flag = jnp.where(probe.status == Status.CLIPPED, Status.OK, probe.status)
    status = jnp.where(found, flag, jnp.where(unbounded, Status.UNBOUNDED, failure))
    level = jnp.where(unbounded, jnp.sign(probe.level - fitted.level) * jnp.inf, jnp.nan)
    hopeless = is_failure(wall) & (wall != Status.NULL_UNREACHABLE) & (gap < 1e-3 * fitted.se)
    hopeless |= is_failure(probe.status) & (distance < 1e-6 * fitted.se) & ~jnp.isfinite(gap)
    over = found | singular | unbounded | collapsed | hopeless
    return over, jnp.where(found, probe.level, level), status


def search(
    fitted: Fitted,
    plan: Plan,
    prepared: tuple[Prepared, ...],
    quantile: Array,
    start: Array,
    once: Array | bool = False,
) -> Limit:
    """The root for a plan of one method.

    With `once` this is the test at `start`, so tests and intervals compile together.
    """
    steps = plan.recipes[0].kind == "bootstrap"
    smooth = plan.recipes[0].kind in ("bn", "rstar")  # Lugannani-Rice is steep where it clips.

    def advance(state: _Search) -> _Search:
        (statistic,) = statistics(fitted, plan, prepared, state.trial)
        probe = _Probe(state.trial, jnp.clip(statistic.z - quantile, -50, 50), statistic.status)
        # A level that fails is a wall: the search stays on the estimate's side of it.
        failed = jnp.isnan(probe.miss)
        is_below = jnp.where(failed, probe.level < fitted.level, probe.miss > 0)
        # The last change that is clear of rounding error shows the slope.
        change, r_change = jnp.abs(probe.miss - state.previous.miss), statistic.r - state.previous_r
        steep = jnp.where(change > 1e-4, change > _STEEPEST * jnp.abs(r_change), state.steep)
        state = state._replace(
            below=choose(is_below, probe, state.below),
            above=choose(is_below, state.above, probe),
            steep=steep & smooth,
        )
        done, level, status = _verdict(fitted, state, probe, steps)
        broken = fitted.status != Status.OK
        return state._replace(
            previous=choose(failed, state.previous, probe),
            previous_r=choose(failed, state.previous_r, statistic.r),
            trial=_next_trial(fitted, state, probe),
            result=Limit(level, jnp.where(broken, fitted.status, status), statistic),
            evaluations=state.evaluations + 1,
            done=done | broken,
        )

    nan, ok, no = jnp.full((), jnp.nan), jnp.zeros((), int), jnp.array(False)
    below, above, previous = (
        _Probe(jnp.full((), v), nan, ok) for v in (-jnp.inf, jnp.inf, jnp.nan)
    )
    nothing = Limit(nan, ok, Statistic(nan, nan, nan, nan, ok))
    return jax.lax.while_loop(
        lambda state: ~state.done & (state.evaluations < jnp.where(once, 1, _MAX_EVALUATIONS)),
        advance,
        _Search(below, above, previous, nan, no, start, nothing, ok, no),
    ).result


def first_guess(fitted: Fitted, quantile: Array) -> Array:
    """Wald's limit for the level, kept near the estimate for extreme quantiles."""
    return fitted.level - jnp.clip(quantile, -4.0, 4.0) * fitted.se


def limit(
    fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], quantile: Array
) -> tuple[Array, Array]:
    """The limit on the user's scale, and its status."""
    if plan.recipes[0].kind == "wald":
        estimate, se = fitted.declared()
        return estimate - quantile * se, fitted.status
    found = search(fitted, plan, prepared, quantile, first_guess(fitted, quantile))
    return fitted.system.interest.declared(found.level), found.status
