"""Confidence limits, for one data set or a million: where a statistic meets its quantile, where
there is no limit, and where the confidence set has a gap.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Float

from .._fitting.constrained import constrained_fit, signed_root
from .._fitting.implicit import as_root
from .._fitting.maximum import Fitted
from .._jaxpr.conditionals import if_any
from .._numerics.derivatives import choose
from .._numerics.shapes import Code, Flag, Scalar
from .._numerics.statuses import gravest_of, unless_failed
from .._priors.interest import Coordinate
from .._status import Status, is_failure
from .methods.base import BoundMethod, Statistic, evaluate
from .methods.fits import Fits
from .search import Limit, first_guess, search
from .statistics import Plan, Prepared, as_chosen, prepare, statistics

_NEAREST_DOUBLING, _FARTHEST_DOUBLING = -12, 10
_REBOUND = 1.5
"""A p-value this many times its least so far has clearly risen again."""


class _OrSignedRoot(BoundMethod):
    """A method with a switch to R itself, so that one compiled search serves both."""

    method: BoundMethod
    switched: Flag

    def statistic(self, fits: Fits) -> Scalar:
        inner = Fits(fits.pair, None, fits.prepared)
        own = if_any(~self.switched, lambda: evaluate(self.method, inner))
        z, adjustment, detail, status = choose(self.switched, fits.outcome(fits.r), own)
        fits.flag(status)
        fits.report(adjustment, detail)
        return z


class Found(NamedTuple):
    psi: Scalar
    status: Code
    own: Limit
    """The method's own search, which may have failed where there is no limit."""


def find_limit(
    fitted: Fitted,
    plan: Plan,
    prepared: Prepared,
    quantile: Scalar,
    start: Scalar,
    most_evaluations: Array | float = math.inf,
) -> Found:
    """For a plan of one method. Where that fails far out, a signed root that never reaches the
    quantile shows that there is no limit.
    """
    (method,), lowest = plan.methods, fitted.system.interest.lowest

    def attempt(state: tuple[Array, Found]) -> tuple[Array, Found]:
        number, before = state
        first = number == 0
        switched = Plan((_OrSignedRoot(method, ~first),), plan.tolerance)

        def statistic(psi: Scalar) -> Statistic:
            # Below 0 the statistic goes on in a line, so that the search can cross and end at 0.
            inside = jnp.maximum(psi, lowest)
            at = statistics(fitted, switched, prepared, inside)[0]
            beyond = (inside - psi) / fitted.se
            return at._replace(z=at.z + beyond, r=at.r + beyond)

        steps, has_poles = first & (method.traits.draws > 0), first & method.traits.has_poles
        own = search(fitted, statistic, quantile, start, most_evaluations, steps, has_poles)
        found = Found(jnp.maximum(own.psi, lowest), own.status, choose(first, own, before.own))
        return number + 1, choose(first | (own.status == Status.UNBOUNDED), found, before)

    def unfinished(state: tuple[Array, Found]) -> Flag:
        failed = is_failure(state[1].status) & (fitted.status == Status.OK)
        return (state[0] == 0) | ((state[0] == 1) & failed & (most_evaluations > 1))

    blank = Limit.blank()
    before = jnp.array(0), Found(blank.psi, blank.status, blank)
    return jax.lax.while_loop(unfinished, attempt, before)[1]


def may_have_gap(fitted: Fitted) -> Flag | bool:
    """A parameter has no pole if its range has an end, nor in a canonical or location-scale model,
    where R grows without bound.
    """
    interest, is_general = fitted.system.interest, fitted.system.likelihood.structure == "general"
    if not isinstance(interest, Coordinate):
        return True
    return is_general and ~(interest.logarithmic | interest.is_nonnegative)


def has_gap(fitted: Fitted, limits: Float[Array, " 2"], quantile: Scalar) -> Flag:
    """Whether a confidence set that is open on one side comes back from the other, as Fieller's
    (1954) does for a ratio. `limits` are values of psi.

    The method has then accepted the point at infinity, whatever R's own verdict on it.
    """
    (open_below, open_above), alpha = jnp.isinf(limits), special.erfc(quantile / math.sqrt(2))
    end, side = jnp.where(open_below, limits[1], limits[0]), jnp.where(open_below, 1.0, -1.0)
    possible = may_have_gap(fitted) & (open_below != open_above) & jnp.isfinite(end)
    unit = side * (fitted.se + jnp.abs(end - fitted.psi))

    def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        doubling, least, _ = state
        psi = end + jnp.where(doubling < _NEAREST_DOUBLING, 0.0, unit * 2.0**doubling)
        r, status = signed_root(fitted, constrained_fit(fitted, psi), psi)
        p = jnp.where(status == Status.OK, special.erfc(jnp.abs(r) / math.sqrt(2)), jnp.nan)
        return doubling + 1, jnp.fmin(least, p), (p > alpha / 10) & (p > _REBOUND * least)

    return jax.lax.while_loop(
        lambda state: possible & (state[0] <= _FARTHEST_DOUBLING) & ~state[2],
        look,
        (jnp.array(_NEAREST_DOUBLING - 1), jnp.full((), jnp.nan), jnp.array(False)),
    )[2]


def _miss(inputs: tuple[Fitted, Plan, Scalar], psi: Float[Array, " 1"]) -> Float[Array, " 1"]:
    fitted, plan, quantile = inputs
    return statistics(fitted, plan, prepare(fitted, plan), psi[0], True)[0].z[None] - quantile


def _with_derivatives(
    fitted: Fitted, plan: Plan, quantile: Scalar, psi: Scalar, status: Code
) -> Scalar:
    """A limit at the end of the range stays there."""
    crossing = ~is_failure(status) & (status != Status.UNBOUNDED)
    crossing &= psi > fitted.system.interest.lowest
    start = jax.lax.stop_gradient(jnp.where(crossing, psi, fitted.psi))
    return jnp.where(
        crossing, as_root((fitted, plan, quantile), start[None], equation=_miss)[0], psi
    )


def two_sided(
    fitted: Fitted, plan: Plan, quantile: Scalar, prepared: Prepared, differentiable: bool = False
) -> tuple[Float[Array, " 2"], Code]:
    """For a plan of one method: both limits on the user's scale, and their status."""
    quantiles = jnp.stack([quantile, -quantile])
    declared = jax.vmap(fitted.system.interest.declared)
    still, fixed_quantiles = jax.lax.stop_gradient((fitted, quantiles))

    def both(one: Plan, ready: Prepared) -> tuple[Array, Array, Code]:
        """The limits; as values of psi too, if they were searched for; and their status."""
        (method,), (part,) = one.methods, ready.parts
        if not method.traits.uses_null_fit:
            values, _, statuses = jax.vmap(lambda at: method.limit(fitted, part, at))(quantiles)
            status = gravest_of(*statuses)
            return unless_failed(status, values), jnp.full(2, jnp.nan), status
        one = Plan(one.methods, one.tolerance)
        fixed, parts = jax.lax.stop_gradient((one, ready.parts))
        ready = Prepared(parts, ready.key, {})
        roots, statuses = jax.lax.map(
            lambda at: find_limit(still, fixed, ready, at, first_guess(still, at))[:2],
            fixed_quantiles,
        )
        if differentiable:
            ends = quantiles, roots, statuses
            roots = jax.lax.map(lambda end: _with_derivatives(fitted, one, *end), ends)
        return declared(roots), jax.lax.stop_gradient(roots), gravest_of(*statuses)

    limits, roots, status = as_chosen(plan, prepared, both(plan, prepared), both)
    if may_have_gap(still) is False or not any(m.traits.uses_null_fit for m in plan.with_fallbacks):
        return limits, status
    whole_range = declared(jnp.array([-jnp.inf, jnp.inf])), jnp.asarray(Status.UNBOUNDED)
    return choose(has_gap(still, roots, fixed_quantiles[0]), whole_range, (limits, status))
