"""Confidence limits, for one data set or a million."""

import math

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._fitting.constrained import constrained_fit, signed_root
from .._fitting.implicit import as_root
from .._fitting.maximum import Fitted
from .._jaxpr.conditionals import if_any
from .._numerics.derivatives import choose
from .._numerics.shapes import Code, Flag, Scalar
from .._numerics.statuses import gravest_of, unless_failed
from .._priors.interest import Coordinate
from .._status import Status, is_failure
from .methods.auto import Either
from .methods.base import Procedure, Statistic
from .methods.signed_root import SignedRoot
from .search import Limit, first_guess, search
from .statistics import Plan, Prepared, prepare, statistics

SIGNED_ROOT = Plan((SignedRoot(),))
_NEAREST_DOUBLING, _FARTHEST_DOUBLING = -12, 10
_REBOUND = 1.5
"""A p-value this many times its least so far has clearly risen again."""


def search_plan(
    fitted: Fitted,
    plan: Plan,
    prepared: Prepared,
    quantile: Scalar,
    start: Scalar,
    wanted: Array | float = math.inf,
) -> Limit:
    """For a plan of one method. `wanted` bounds the number of evaluations."""
    (method,) = plan.methods
    is_nonnegative = fitted.system.interest.is_nonnegative

    def evaluate(psi: Scalar) -> Statistic:
        if is_nonnegative is False:
            return statistics(fitted, plan, prepared, psi)[0]
        # Below 0 the statistic goes on in a line, so that the search can cross there and end at 0.
        inside = jnp.where(is_nonnegative, jnp.maximum(psi, 0.0), psi)
        found, beyond = statistics(fitted, plan, prepared, inside)[0], (inside - psi) / fitted.se
        return found._replace(z=found.z + beyond, r=found.r + beyond)

    options = {"steps": method.draws > 0, "has_poles": method.has_poles}
    found = search(fitted, evaluate, quantile, start, wanted, **options)
    return found._replace(psi=jnp.where(is_nonnegative, jnp.maximum(found.psi, 0.0), found.psi))


def comes_back(fitted: Fitted, end: Scalar, side: Scalar, alpha: Scalar) -> Bool[Array, ""]:
    """Whether values far beyond a limit are not rejected after all, as in Fieller's problem.

    It is asked only when the other limit is infinite, so the method has accepted the point at
    infinity, whatever R's own verdict on it. A NaN `end` costs nothing.
    """
    unit = side * (fitted.se + jnp.abs(end - fitted.psi))

    def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        doubling, least, _ = state
        psi = end + jnp.where(doubling < _NEAREST_DOUBLING, 0.0, unit * 2.0**doubling)
        r, status = signed_root(fitted, constrained_fit(fitted, psi), psi)
        p = jnp.where(status == Status.OK, special.erfc(jnp.abs(r) / math.sqrt(2)), jnp.nan)
        return doubling + 1, jnp.fmin(least, p), (p > alpha / 10) & (p > _REBOUND * least)

    return jax.lax.while_loop(
        lambda state: (state[0] <= _FARTHEST_DOUBLING) & ~state[2] & jnp.isfinite(end),
        look,
        (jnp.array(_NEAREST_DOUBLING - 1), jnp.full((), jnp.nan), jnp.array(False)),
    )[2]


def _may_level_off(fitted: Fitted) -> bool:
    """In a canonical or a location-scale model, R grows without bound in every parameter."""
    system = fitted.system
    return system.likelihood.structure == "general" or not isinstance(system.interest, Coordinate)


def may_have_gap(fitted: Fitted) -> Flag | bool:
    """A parameter with a bounded range has no pole."""
    interest = fitted.system.interest
    return _may_level_off(fitted) and (
        not isinstance(interest, Coordinate) or ~(interest.logarithmic | interest.is_nonnegative)
    )


def _limit(
    fitted: Fitted, plan: Plan, prepared: Prepared, quantile: Scalar
) -> tuple[Scalar, Int[Array, ""]]:
    start = first_guess(fitted, quantile)
    found = search_plan(fitted, plan, prepared, quantile, start)
    if isinstance(plan.methods[0], SignedRoot) or not _may_level_off(fitted):
        return found.psi, found.status
    # Where the method fails far out, a signed root that never gets there settles the matter.
    failed = is_failure(found.status) & (fitted.status == Status.OK)
    ready, wanted = prepare(fitted, SIGNED_ROOT), jnp.where(failed, jnp.inf, 0)
    plain = search_plan(fitted, SIGNED_ROOT, ready, quantile, start, wanted)
    endless = plain.status == Status.UNBOUNDED
    psi = jnp.where(endless, plain.psi, found.psi)
    return psi, jnp.where(endless, plain.status, found.status)


def _miss(inputs: tuple[Fitted, Plan, Scalar], psi: Float[Array, " 1"]) -> Float[Array, " 1"]:
    fitted, plan, quantile = inputs
    return statistics(fitted, plan, prepare(fitted, plan), psi[0], True)[0].z[None] - quantile


def _with_derivatives(
    fitted: Fitted, plan: Plan, quantile: Scalar, psi: Scalar, status: Code
) -> Scalar:
    """A limit at the end of the range stays there."""
    crossing = ~is_failure(status) & (status != Status.UNBOUNDED)
    crossing &= ~(fitted.system.interest.is_nonnegative & (psi == 0))
    start = jax.lax.stop_gradient(jnp.where(crossing, psi, fitted.psi))
    return jnp.where(
        crossing, as_root((fitted, plan, quantile), start[None], equation=_miss)[0], psi
    )


def _of_either(
    fitted: Fitted, method: Either, plan: Plan, quantile: Scalar, prepared: Prepared | None
) -> tuple[Float[Array, " 2"], Code]:
    (choice,) = (prepared or prepare(fitted, plan)).parts

    def by(one: Procedure, part: PyTree) -> tuple[Array, Code]:
        # A search finds its own derivatives; a posterior's come with its part.
        ready = None if prepared is None and one.uses_null_fit else Prepared((part,), None)
        return two_sided(fitted, Plan((one,), plan.tolerance), quantile, ready)

    second = if_any(choice.takes_second, lambda: by(method.second, choice.second))
    return choose(choice.takes_second, second, by(method.first, choice.first))


def two_sided(
    fitted: Fitted,
    plan: Plan,
    quantile: Scalar,
    prepared: Prepared | None = None,
) -> tuple[Float[Array, " 2"], Code]:
    """Both limits on the user's scale, and their status. Without `prepared`, with derivatives."""
    quantiles, (method,) = jnp.stack([quantile, -quantile]), plan.methods
    if isinstance(method, Either):
        return _of_either(fitted, method, plan, quantile, prepared)
    if not method.uses_null_fit:
        (part,) = (prepared or prepare(fitted, plan)).parts
        found = jax.vmap(lambda value: method.limit(fitted, part, value))(quantiles)
        return unless_failed(gravest_of(*found.status), found.value), gravest_of(*found.status)

    still, fixed = jax.lax.stop_gradient((fitted, plan))
    ready = prepare(still, fixed) if prepared is None else prepared
    psis, statuses = jax.lax.map(
        lambda q: _limit(still, fixed, ready, q), jax.lax.stop_gradient(quantiles)
    )
    if (possible := may_have_gap(still)) is not False:
        open_below, open_above = jnp.isinf(psis)
        end = jnp.where(open_below, psis[1], psis[0])
        end = jnp.where(possible & (open_below != open_above), end, jnp.nan)
        alpha = special.erfc(jax.lax.stop_gradient(quantile) / math.sqrt(2))
        whole_line = comes_back(still, end, jnp.where(open_below, 1.0, -1.0), alpha)
        psis = jnp.where(whole_line, jnp.array([-jnp.inf, jnp.inf]), psis)
        statuses = jnp.where(whole_line, Status.UNBOUNDED, statuses)
    if prepared is None:
        psis = jax.lax.map(
            lambda end: _with_derivatives(fitted, plan, *end), (quantiles, psis, statuses)
        )
    return jax.vmap(fitted.system.interest.declared)(psis), gravest_of(*statuses)
