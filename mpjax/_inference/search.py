"""Find the null value at which a statistic meets a normal quantile.

The search widens until it has a bracket, and then takes secant steps. A null at which the statistic
fails is a barrier, which it nears by bisection. If the statistic turns back, as a ratio's does, a
golden-section search finds the peak that it stepped over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from .._fitting.maximum import Fitted
from .._numerics.derivatives import choose
from .._numerics.shapes import Flag, Scalar
from .._numerics.statuses import first_problem
from .._status import Status, is_failure
from .methods.base import Statistic

_MAX_EVALUATIONS, _MAX_FAILURES = 150, 24
_COST_OF_ALL_STEPS = 6
"""An ODE that used all its steps counts as this many failures."""
_GOLDEN = (3 - math.sqrt(5)) / 2
_LOG_STRIDE = 4.0
"""A longer stride on the log scale can land where a user's density is all rounding error."""
_SLOW = 0.7
"""A secant step that leaves this much of the miss is followed by a bisection."""
_GENTLE = 0.25
"""The share by which R's bend may change a secant step."""
_CLOSING = 0.01
"""One that leaves less than this has a slope that can be trusted."""
_STEEPEST = 100.0
"""A statistic that moves this much faster than R is at a singularity of its adjustment."""
_FLAT = 1e-3
"""The share of the miss below which a long stride's gain shows an asymptote."""
_SATURATED_PSI = 15.0
"""A barrier beyond this logit or log is where floats end, and not the interest's range."""

# On the statistic's scale.
_HIT, _TIGHT, _NEAR, _CLEAR_MISS = 1e-9, 1e-6, 1e-3, 0.1
_NOISE, _CLEAR_CHANGE = 1e-7, 1e-4
_SAME_ROOT, _CLEAR_ROOT = 0.02, 0.1

# In standard errors.
_FARTHEST, _FAR_BARRIER, _FAR, _NARROW = 1e12, 1e3, 5.0, 3.0
_COARSE, _FINE, _AT_THE_ESTIMATE, _RANGE_DIGITS, _FINEST = 0.02, 1e-3, 1e-6, 1e-8, 1e-30


class Limit(NamedTuple):
    psi: Scalar
    """If the status is UNBOUNDED, the end of the interest's range."""
    status: Int[Array, ""]
    statistic: Statistic
    """At the last null tried."""
    shortfall: Scalar
    """How near the statistic came to the quantile, from the estimate's side."""
    beaten_at: Scalar
    """A null at which the constrained fit was higher than the maximum, or NaN."""

    @classmethod
    def blank(cls) -> "Limit":
        nan, ok = jnp.full((), jnp.nan), jnp.zeros((), int)
        return cls(nan, ok, Statistic(nan, nan, nan, nan, ok), nan, nan)


class _Probe(NamedTuple):
    psi: Scalar
    miss: Scalar
    """The statistic less the quantile, which falls as psi rises; NaN where it failed."""
    r: Scalar
    status: Int[Array, ""]


class _Peak(NamedTuple):
    """Of the probes that fell short, the one that came closest, between its neighbours."""

    inner: _Probe
    top: _Probe
    outer: _Probe
    """Its `psi` is NaN unless the peak is being searched for."""
    spent: Flag

    @property
    def is_sought(self) -> Flag:
        return ~jnp.isnan(self.outer.psi) & ~self.spent

    @property
    def trial(self) -> Scalar:
        inward, outward = self.inner.psi - self.top.psi, self.outer.psi - self.top.psi
        return self.top.psi + _GOLDEN * jnp.where(abs(inward) > abs(outward), inward, outward)


class _Search(NamedTuple):
    below: _Probe
    above: _Probe
    previous: _Probe
    peak: _Peak
    steep: Flag
    trial: Scalar
    result: Limit
    evaluations: Int[Array, ""]
    failures: Int[Array, ""]
    done: Flag


def _with_probe(fitted: Fitted, peak: _Peak, probe: _Probe, quantile: Scalar) -> _Peak:
    """For a probe that fell short, or failed."""
    top = peak.top
    beyond = abs(probe.psi - fitted.psi) > abs(top.psi - fitted.psi)
    lead = abs(top.miss) - abs(probe.miss)
    better = (lead > 0) | ((top.psi == fitted.psi) & ~jnp.isnan(probe.miss))
    turned = peak.is_sought | (abs(lead) > _NOISE * (1 + 10 * abs(top.miss + quantile)))
    loser = choose(better, top, probe)
    inner = choose(better == beyond, loser, peak.inner)
    outer = choose((better != beyond) & turned, loser, peak.outer)
    top = choose(better, probe, top)
    # Once its neighbours are nearly level with it, the top cannot rise much further.
    drop = jnp.fmax(abs(inner.miss), abs(outer.miss)) - abs(top.miss)
    level_top = drop < 0.1 * jnp.minimum(abs(top.miss), abs(top.miss + quantile))
    narrow = abs(outer.psi - inner.psi) < _RANGE_DIGITS * abs(top.psi - fitted.psi)
    return _Peak(inner, top, outer, peak.spent | (~jnp.isnan(outer.psi) & (level_top | narrow)))


def _outer_end(fitted: Fitted, state: _Search, probe: _Probe) -> _Probe:
    return choose(probe.psi < fitted.psi, state.below, state.above)


def _is_beside_a_jump(fitted: Fitted, state: _Search, probe: _Probe) -> Flag:
    """Whether a fit failed in a narrow stretch between a null that is kept and one that is not.

    Beside a jump, another parameter runs to infinity, and overflows before it gets there. What
    could not be rejected stays in the interval.
    """
    outer = _outer_end(fitted, state, probe)
    narrow = jnp.abs(outer.psi - state.peak.top.psi) < _NARROW * fitted.se
    return (probe.status == Status.NOT_CONVERGED) & jnp.isfinite(outer.miss) & narrow


def _record(fitted: Fitted, state: _Search, probe: _Probe, quantile: Scalar) -> _Search:
    """Put the probe into the bracket, or into the peak."""
    failed, peak = jnp.isnan(probe.miss), state.peak
    short = probe.miss * (probe.psi - fitted.psi) > 0
    is_inner = _is_beside_a_jump(fitted, state, probe)
    is_below = jnp.where(failed, (probe.psi < fitted.psi) != is_inner, probe.miss > 0)
    # A probe that crosses on the way up a peak starts the bracket anew.
    past_top = abs(probe.psi - fitted.psi) > abs(peak.top.psi - fitted.psi)
    other = choose(is_below, state.above, state.below)
    other = choose(peak.is_sought, choose(past_top, peak.top, peak.inner), other)
    bracket = choose(is_below, (probe, other), (other, probe))
    on_peak = peak.is_sought & (short | failed)
    below, above = choose(on_peak, (state.below, state.above), bracket)
    peak = choose(short | on_peak, _with_probe(fitted, peak, probe, quantile), peak)
    crossed = ~failed & ~short
    return state._replace(below=below, above=above, peak=peak._replace(spent=peak.spent | crossed))


def _secant(fitted: Fitted, previous: _Probe, probe: _Probe) -> Scalar:
    """The next trial, allowing for how psi bends as a function of R. R's slope at 0 is known."""
    bend = (probe.psi - fitted.psi + fitted.se * probe.r) / probe.r**2
    bend = jnp.where(
        (abs(probe.r) > _CLEAR_ROOT) & (abs(bend * probe.r) < _GENTLE * fitted.se), bend, 0.0
    )
    first = jnp.isnan(previous.miss)
    tangent = jnp.where(bend == 0, 0.0, 2 * bend * probe.r) - fitted.se
    slope = jnp.where(first, tangent, (probe.psi - previous.psi) / (probe.miss - previous.miss))
    turn = bend * jnp.where(first, probe.miss, previous.miss)
    return probe.psi - probe.miss * (slope - jnp.where(abs(turn) < _GENTLE * abs(slope), turn, 0.0))


def _next_trial(fitted: Fitted, state: _Search, probe: _Probe) -> Scalar:
    """A secant step if it behaves; else bisect the bracket, or widen the search threefold."""
    below, above, previous = state.below.psi, state.above.psi, state.previous
    secant = _secant(fitted, previous, probe)
    farthest = jnp.where(jnp.isfinite(below), below, above)
    distance = jnp.abs(farthest - fitted.psi)
    stride = jnp.minimum(2 * (distance + fitted.se), _longest_stride(fitted, distance))
    lowest = jnp.where(jnp.isfinite(below), below, above - stride)
    highest = jnp.where(jnp.isfinite(above), above, below + stride)
    bracketed = jnp.isfinite(below) & jnp.isfinite(above)
    fallback = jnp.where(jnp.isfinite(above), lowest, highest)
    # A first trial that fails has no good point behind it, so retreat towards the estimate.
    blocked = jnp.isnan(state.below.miss) & jnp.isnan(state.above.miss)
    fallback = jnp.where(blocked, (probe.psi + fitted.psi) / 2, fallback)
    fallback = jnp.where(bracketed, (below + above) / 2, fallback)
    slow = bracketed & (jnp.abs(probe.miss) > _SLOW * jnp.abs(previous.miss))
    trial = jnp.where((secant > lowest) & (secant < highest) & ~slow, secant, fallback)
    return jnp.where(state.peak.is_sought, state.peak.trial, trial)


def _longest_stride(fitted: Fitted, distance: Array | float) -> Scalar:
    logarithmic = fitted.system.interest.logarithmic
    return jnp.where(logarithmic, jnp.maximum(_LOG_STRIDE, distance / 2), jnp.inf)


def _runs_on(fitted: Fitted, state: _Search, probe: _Probe) -> Flag:
    """Whether the statistic has levelled off short of the quantile, or floats have run out."""
    interest, previous = fitted.system.interest, state.previous
    distance, before = jnp.abs(probe.psi - fitted.psi), jnp.abs(previous.psi - fitted.psi)
    far = (distance > _FARTHEST * fitted.se) | (jnp.abs(probe.psi) > interest.reach)
    long_stride = (distance > 2 * before) & (distance > _FAR * fitted.se)
    long_stride |= interest.logarithmic & (distance - before > _LOG_STRIDE / 2)
    flat = long_stride & (jnp.abs(probe.miss - previous.miss) < _FLAT * jnp.abs(probe.miss))
    short = probe.miss * (probe.psi - fitted.psi) > 0
    open_ended = ~jnp.isfinite(state.above.psi - state.below.psi)
    return open_ended & short & (far | flat) & ~state.peak.is_sought


def _end_of_range(fitted: Fitted, barrier: Scalar) -> Scalar:
    """A barrier that the interest cannot pass, without the digits that are not settled."""
    unit = 10 ** jnp.floor(jnp.log10(_RANGE_DIGITS * fitted.se))
    endless = jnp.abs(barrier - fitted.psi) > _FAR_BARRIER * fitted.se
    endless |= fitted.system.interest.logarithmic & (jnp.abs(barrier) > _SATURATED_PSI)
    return jnp.where(
        endless, jnp.sign(barrier - fitted.psi) * jnp.inf, jnp.round(barrier / unit) * unit
    )


def _verdict(
    fitted: Fitted, state: _Search, probe: _Probe, steps: Flag, has_poles: Flag
) -> tuple[Array, ...]:
    """Whether the search is over, and if so with what limit and status."""
    below, above, se = state.below, state.above, fitted.se
    gap, size = above.psi - below.psi, jnp.minimum(jnp.abs(below.psi), jnp.abs(above.psi))
    narrowest = jnp.maximum(64 * jnp.spacing(size), jnp.where(steps, _FINE, _FINEST) * se)
    collapsed = jnp.isfinite(gap) & (gap <= narrowest)
    sound = jnp.isfinite(below.miss) & jnp.isfinite(above.miss)
    found = (jnp.abs(probe.miss) < _HIT) | (sound & (below.miss - above.miss < _TIGHT))
    found |= collapsed & sound & (steps | (jnp.abs(probe.miss) < _NEAR))
    # A secant step misses by less than the product of the last two misses, so it needs no trial.
    now, before = jnp.abs(probe.miss), jnp.abs(state.previous.miss)
    foreseen = (now < _CLOSING * before) & (now * before < _HIT) & ~steps
    found |= foreseen
    singular = state.steep & (found | (sound & (gap < _AT_THE_ESTIMATE * se)))
    found &= ~singular
    # The profile itself can jump, from one maximum to another. The limit is then at the jump.
    jumps = collapsed & sound & ~found & ~has_poles
    found |= jumps

    barrier, distance = first_problem(below.status, above.status), jnp.abs(probe.psi - fitted.psi)
    unreachable = barrier == Status.NULL_UNREACHABLE
    at_range_end = unreachable & (collapsed | (gap < _RANGE_DIGITS * se / 100))
    unbounded = ~found & (_runs_on(fitted, state, probe) | at_range_end)
    end = jnp.sign(probe.psi - fitted.psi) * jnp.inf
    end = jnp.where(at_range_end, _end_of_range(fitted, probe.psi) + 0.0, end)

    # Up to a barrier that R hardly changes over, a statistic that is clearly short will stay so.
    clearly_short = jnp.abs(jnp.fmax(below.miss, above.miss)) > _CLEAR_MISS
    close = gap < jnp.where(clearly_short, _COARSE, _FINE) * jnp.minimum(se, distance)
    hopeless = close & ~(jnp.abs(below.r - above.r) > _SAME_ROOT) & ~state.peak.is_sought
    hopeless |= (state.failures >= _MAX_FAILURES) | (distance < _AT_THE_ESTIMATE * se)
    hopeless &= is_failure(barrier) & ~unreachable

    outer = _outer_end(fitted, state, probe)
    at_outer = (barrier == Status.NOT_CONVERGED) & jnp.isfinite(outer.miss) & (hopeless | collapsed)
    at_outer &= ~found
    found, jumps = found | at_outer, jumps | at_outer

    flag = jnp.where(probe.status == Status.CLIPPED, Status.OK, probe.status)
    flag = jnp.where(jumps, Status.SEVERAL_MAXIMA, flag)
    failure = jnp.where(is_failure(barrier), barrier, Status.LIMIT_NOT_FOUND)
    status = jnp.where(found, flag, jnp.where(unbounded, Status.UNBOUNDED, failure))
    root = jnp.where(foreseen, _secant(fitted, state.previous, probe), probe.psi)
    root = jnp.where(at_outer, outer.psi, root)
    psi = jnp.where(found, root, jnp.where(unbounded, end, jnp.nan))
    return found | singular | unbounded | collapsed | hopeless, psi, status


def first_guess(fitted: Fitted, quantile: Scalar) -> Scalar:
    """Wald's limit for psi, kept near the estimate for extreme quantiles."""
    longest = _longest_stride(fitted, 0.0)
    return fitted.psi - jnp.clip(jnp.clip(quantile, -4.0, 4.0) * fitted.se, -longest, longest)


def search(
    fitted: Fitted,
    evaluate: Callable[[Scalar], Statistic],
    quantile: Scalar,
    start: Scalar,
    most_evaluations: Array | float,
    steps: Flag,
    has_poles: Flag,
) -> Limit:
    """With one evaluation this is the test at `start`, so tests and intervals compile together.

    The statistic may move in `steps`, or it may have poles where its adjustment is singular.
    """

    def advance(state: _Search) -> _Search:
        statistic = evaluate(state.trial)
        miss = jnp.clip(statistic.z - quantile, -50, 50)
        probe, failed = _Probe(state.trial, miss, statistic.r, statistic.status), jnp.isnan(miss)
        # The last change that is clear of rounding error shows the slope.
        change, r_change = abs(miss - state.previous.miss), abs(probe.r - state.previous.r)
        steep = jnp.where(change > _CLEAR_CHANGE, change > _STEEPEST * r_change, state.steep)
        cost = jnp.where(probe.status == Status.STEP_LIMIT, _COST_OF_ALL_STEPS, failed)
        state = _record(fitted, state, probe, quantile)
        state = state._replace(steep=steep & has_poles, failures=state.failures + cost)
        done, psi, status = _verdict(fitted, state, probe, steps, has_poles)
        broken = fitted.status != Status.OK
        status = jnp.where(broken, fitted.status, status)
        beaten = probe.status == Status.LOCAL_MAXIMUM
        beaten_at = jnp.where(beaten, probe.psi, state.result.beaten_at)
        status = first_problem(status, jnp.where(jnp.isnan(beaten_at), 0, Status.SEVERAL_MAXIMA))
        return state._replace(
            previous=choose(failed, state.previous, probe),
            trial=_next_trial(fitted, state, probe),
            result=Limit(psi, status, statistic, jnp.abs(state.peak.top.miss), beaten_at),
            evaluations=state.evaluations + 1,
            done=done | broken,
        )

    nan, ok, no = jnp.full((), jnp.nan), jnp.zeros((), int), jnp.array(False)
    below, above, none = (_Probe(jnp.full((), v), nan, nan, ok) for v in (-jnp.inf, jnp.inf, nan))
    centre = _Probe(fitted.psi, -quantile, jnp.zeros(()), ok)
    peak = _Peak(centre, centre, none, steps)
    most = jnp.minimum(most_evaluations, _MAX_EVALUATIONS)
    return jax.lax.while_loop(
        lambda state: ~state.done & (state.evaluations < most),
        advance,
        _Search(below, above, none, peak, no, start, Limit.blank(), ok, ok, no),
    ).result
