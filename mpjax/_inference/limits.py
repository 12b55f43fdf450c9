"""Confidence limits, for one data set or a million."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Bool, Float, Int

from .._fitting.constrained import Fitted, constrained_fit, signed_root
from .._methods.names import Plan, Recipe
from .._priors.interest import Coordinate
from .._status import Status, is_failure
from .search import Limit, Scalar, first_guess, search
from .statistics import Prepared, gravest_of, prepare, statistics

SIGNED_ROOT = Plan((Recipe("root"),), ())
_NEAREST_DOUBLING, _FARTHEST_DOUBLING = -12, 10
_REBOUND = 1.5
"""A p-value this many times its least so far has clearly risen again."""


def search_plan(
    fitted: Fitted,
    plan: Plan,
    prepared: tuple[Prepared, ...],
    quantile: Scalar,
    start: Scalar,
    wanted: Array | float = math.inf,
) -> Limit:
    """For a plan of one method. `wanted` bounds the number of evaluations."""
    kind = plan.recipes[0].kind
    return search(
        fitted,
        lambda psi: statistics(fitted, plan, prepared, psi)[0],
        quantile,
        start,
        wanted,
        steps=kind == "bootstrap",
        has_poles=kind in ("bn", "rstar"),  # Lugannani-Rice is steep where it clips.
    )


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


def may_have_gap(fitted: Fitted) -> Any:
    """A parameter with a bounded range has no pole, and nor has one of a concave likelihood."""
    interest = fitted.system.interest
    if not isinstance(interest, Coordinate):
        return True
    return fitted.system.likelihood.structure == "general" and ~interest.logarithmic


def _limit(
    fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], quantile: Scalar
) -> tuple[Scalar, Int[Array, ""]]:
    start = first_guess(fitted, quantile)
    found = search_plan(fitted, plan, prepared, quantile, start)
    if plan.recipes[0].kind == "root":
        return found.psi, found.status
    # Where the method fails far out, a signed root that never gets there settles the matter.
    failed = is_failure(found.status) & (fitted.status == Status.OK)
    ready, wanted = prepare(fitted, SIGNED_ROOT), jnp.where(failed, jnp.inf, 0)
    plain = search_plan(fitted, SIGNED_ROOT, ready, quantile, start, wanted)
    endless = plain.status == Status.UNBOUNDED
    psi = jnp.where(endless, plain.psi, found.psi)
    return psi, jnp.where(endless, plain.status, found.status)


def two_sided(
    fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], quantile: Scalar
) -> tuple[Float[Array, " 2"], Int[Array, ""]]:
    """Both limits on the user's scale, and their status."""
    quantiles = jnp.stack([quantile, -quantile])
    if plan.recipes[0].kind == "wald":
        estimate, se = fitted.declared()
        return estimate - quantiles * se, fitted.status
    psis, statuses = jax.lax.map(lambda q: _limit(fitted, plan, prepared, q), quantiles)
    if (possible := may_have_gap(fitted)) is not False:
        open_below, open_above = jnp.isinf(psis)
        end = jnp.where(open_below, psis[1], psis[0])
        end = jnp.where(possible & (open_below != open_above), end, jnp.nan)
        alpha = special.erfc(quantile / math.sqrt(2))
        whole_line = comes_back(fitted, end, jnp.where(open_below, 1.0, -1.0), alpha)
        psis = jnp.where(whole_line, jnp.array([-jnp.inf, jnp.inf]), psis)
        statuses = jnp.where(whole_line, Status.UNBOUNDED, statuses)
    return jax.vmap(fitted.system.interest.declared)(psis), gravest_of(*statuses)
