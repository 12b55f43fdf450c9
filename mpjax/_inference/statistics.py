"""Every method's statistic at one null value. One data set and a million go through this code."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._fitting.constrained import Constrained, Fitted, constrained_fit, signed_root
from .._likelihood.kinks import unless_kinked
from .._methods.bootstrap import bootstrap
from .._methods.names import Plan, Recipe
from .._methods.reliability import too_large, too_vague
from .._methods.rstar import skovgaard
from .._methods.tails import lugannani_rice
from .._numerics.derivatives import choose
from .._numerics.keys import seeded
from .._numerics.linalg import diagonal, invert
from .._numerics.quadratic import EPSILON, rounding
from .._priors.characteristics import Solver
from .._priors.field import canonical_log_prior
from .._priors.interest import Coordinate
from .._priors.routes import Feet, Route, feet_in_place, find_feet, log_prior
from .._priors.second_order import tilt
from .._status import Status, is_failure


class Statistic(NamedTuple):
    z: Array
    """NaN if the status is a failure."""
    r: Array
    adjustment: Array
    """log(T/R)/R."""
    detail: Array
    """For r*, the nuisance part of the adjustment; for a bootstrap, how many replicates failed."""
    status: Array


class Prepared(NamedTuple):
    """What a method computes once for a data set, whatever the null."""

    tilt: Array | None
    key: Array | None
    status: Array


def prepare(fitted: Fitted, plan: Plan, key: Array | None = None) -> tuple[Prepared, ...]:
    """`key` gives each replicate of a study bootstrap draws of its own."""

    def one(recipe: Recipe) -> Prepared:
        ok = jnp.asarray(Status.OK, dtype=int)
        if recipe.kind == "bootstrap":
            own = seeded(recipe.seed) if key is None else jax.random.fold_in(key, recipe.seed)
            return Prepared(None, own, ok)
        if recipe.prior is None:
            return Prepared(None, None, ok)
        slope, status = tilt(fitted.system, recipe.prior, fitted.point)
        return Prepared(slope, None, status)

    return tuple(map(one, plan.recipes))


def first_problem(*statuses: Any) -> Array:
    """The first failure, or else the first flag."""
    result = jnp.asarray(statuses[-1], dtype=int)
    for status in map(jnp.asarray, reversed(statuses[:-1])):
        wins = is_failure(status) | ((status != Status.OK) & ~is_failure(result))
        result = jnp.where(wins, status, result)
    return result


def gravest_of(first: Array, second: Array) -> Array:
    """`gravest`, for compiled code."""
    alike = is_failure(first) == is_failure(second)
    return jnp.where(alike, jnp.maximum(first, second), first_problem(first, second))


def both_feet(fitted: Fitted, constrained: Constrained, route: Route, tolerance: Any) -> Feet:
    """The feet of the estimate and of the constrained fit, in that order."""
    system, coordinates = fitted.system, fitted.system.likelihood.coordinates
    points = jnp.stack([fitted.point, constrained.local.point])
    if route.kind == "canonical":
        # Here the observed information is the expected one, and the fits have it already.
        assert isinstance(system.interest, Coordinate)
        inverses = (fitted.best.inverse, invert(constrained.local.curvature))
        values = [canonical_log_prior(inverse, system.interest.gradient) for inverse in inverses]
        return feet_in_place(coordinates, points, jnp.stack(values))
    solver = Solver(jnp.sqrt(diagonal(fitted.best.inverse.matrix)), tolerance)
    if route.psi is not None or route.kind in ("none", "curve"):
        return find_feet(system, route, points, route.psi, solver)
    own = feet_in_place(coordinates, points[:1])
    other = find_feet(system, route, points[1:], fitted.psi, solver)
    feet, arguments, offset = map(jnp.concatenate, zip(own[:3], other[:3], strict=True))
    return Feet(feet, arguments, offset, other.status)


def log_ratio_without_prior(
    fitted: Fitted, constrained: Constrained, r: Array
) -> tuple[Array, Array]:
    """log(T/R) under a prior that is flat in unconstrained coordinates, and its status."""
    ratio = constrained.multiplier / r
    value = jnp.log(ratio) + (constrained.log_bordered - fitted.best.inverse.log_det) / 2
    return value, first_problem(
        constrained.status, jnp.where(ratio > 0, 0, Status.NONPOSITIVE_RATIO)
    )


class _Raw(NamedTuple):
    """Each array runs over the plan's methods."""

    root_over_wald: Array
    adjustment: Array
    detail: Array
    status: Array


def _raw(fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], psi: Array) -> _Raw:
    constrained = constrained_fit(fitted, psi)
    r, root_status = signed_root(fitted, constrained, psi)
    at_null = fitted.system.likelihood, constrained.local.point, fitted.y, fitted.system.rows
    constrained = constrained._replace(status=unless_kinked(constrained.status, *at_null))
    # R itself needs no derivative at the null, so a kink only explains its failure.
    root_status = jnp.where(
        is_failure(root_status) & (constrained.status == Status.NOT_SMOOTH),
        constrained.status,
        root_status,
    )
    flat, flat_status = log_ratio_without_prior(fitted, constrained, r)
    feet = [both_feet(fitted, constrained, route, plan.tolerance) for route in plan.routes]
    coordinates, zero = fitted.system.likelihood.coordinates, jnp.zeros(())

    def one(recipe: Recipe, ready: Prepared) -> tuple[Array, Array, Array]:
        if recipe.kind == "rstar":
            log_ratio, nuisance, status = skovgaard(fitted, constrained, r)
            return (
                log_ratio / r,
                nuisance / r,
                first_problem(root_status, constrained.status, status),
            )
        if recipe.kind == "bootstrap":
            assert ready.key is not None
            z, failed, status = bootstrap(
                fitted, constrained, psi, r, ready.key, recipe.replications
            )
            return z - r, zero + failed, first_problem(root_status, status)
        if recipe.prior is None:
            return zero, zero, root_status
        own = feet[recipe.route]
        values = log_prior(coordinates, recipe.prior.height, own, fitted.point, ready.tilt)
        log_ratio = flat + (values[0] - values[1])
        finite = jnp.where(jnp.isfinite(log_ratio), Status.OK, Status.PRIOR_NOT_FINITE)
        return log_ratio / r, zero, first_problem(root_status, flat_status, own.status, finite)

    columns = zip(*map(one, plan.recipes, prepared), strict=True)
    return _Raw(r * fitted.se / (fitted.psi - psi), *(jnp.stack(c) for c in columns))


def bridge_width(fitted: Fitted) -> Array:
    """Within this many standard errors of the estimate, log(T/R)/R is interpolated.

    Its rounding error grows as 1/R², so problems that floats resolve poorly get a wider bridge.
    """
    best, coordinates = fitted.best, fitted.system.likelihood.coordinates
    size = jnp.abs(fitted.point)
    if coordinates.basis is not None:
        size = coordinates.blur(size + jnp.sqrt(diagonal(best.inverse.matrix)))
    noise = rounding(best.local._replace(point=size))
    noise = jnp.maximum(noise, EPSILON / best.inverse.conditioning / 1e3)
    return jnp.clip(3 * noise**0.25, 1e-3, 0.3)


def _bridged(fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], psi: Array) -> _Raw:
    """`_raw` at the psi, or interpolated from both ends of the bridge if the psi is on it."""
    # Under vmap a failed lane runs beside the others. NaN makes each of its loops end at once.
    lost = jnp.where(fitted.status == Status.OK, 0.0, jnp.nan)
    local = fitted.best.local._replace(point=fitted.point + lost)
    fitted, psi = Fitted(fitted.system, fitted.y, fitted.best._replace(local=local)), psi + lost
    half = bridge_width(fitted) * fitted.se
    offset = psi - fitted.psi
    on_bridge = jnp.abs(offset) < half

    def add(state: tuple[Array, _Raw]) -> tuple[Array, _Raw]:
        end, so_far = state
        side = 2.0 * end - 1
        raw = _raw(fitted, plan, prepared, choose(on_bridge, fitted.psi + side * half, psi))
        weight = choose(on_bridge, (1 + side * offset / half) / 2, 1.0)
        sums = _Raw(*(a + weight * b for a, b in zip(so_far, raw, strict=True)))
        return end + 1, sums._replace(status=gravest_of(so_far.status, raw.status))

    zeros = jnp.zeros(len(plan.recipes))
    nothing = _Raw(jnp.zeros(()), zeros, zeros, zeros.astype(int))
    # A loop, so that the code is compiled once and most data sets run it once.
    ends = jnp.where(fitted.status == Status.OK, 1 + on_bridge, 0)
    return jax.lax.while_loop(lambda state: state[0] < ends, add, (jnp.array(0), nothing))[1]


def statistics(
    fitted: Fitted, plan: Plan, prepared: tuple[Prepared, ...], psi: Array
) -> list[Statistic]:
    """One statistic for each of the plan's methods."""
    needs_fit = any(recipe.kind != "wald" for recipe in plan.recipes)
    raw = _bridged(fitted, plan, prepared, psi) if needs_fit else None
    nan = jnp.full((), jnp.nan)

    def doubt(recipe: Recipe, r: Array, adjustment: Array) -> Array | bool:
        if recipe.kind == "rstar":
            return too_large(fitted, r, adjustment)
        return recipe.prior is not None and too_large(fitted, r, adjustment) | too_vague(fitted)

    def one(index: int, recipe: Recipe) -> Statistic:
        if raw is None or recipe.kind == "wald":
            estimate, se = fitted.declared()
            z = (estimate - fitted.system.interest.declared(psi)) / se
            return Statistic(z, nan, nan, nan, fitted.status)
        r = raw.root_over_wald * (fitted.psi - psi) / fitted.se
        adjustment = raw.adjustment[index]
        z, clipped = (
            lugannani_rice(r, adjustment) if recipe.kind == "lr" else (r + adjustment, False)
        )
        status = first_problem(
            fitted.status,
            raw.status[index],
            jnp.where(clipped, Status.CLIPPED, Status.OK),
            jnp.where(doubt(recipe, r, adjustment), Status.UNRELIABLE, Status.OK),
            prepared[index].status,
            jnp.where(jnp.isnan(z), Status.NOT_CONVERGED, Status.OK),
        )
        return Statistic(z, r, adjustment, raw.detail[index], status)

    results = [one(index, recipe) for index, recipe in enumerate(plan.recipes)]
    return [s._replace(z=jnp.where(is_failure(s.status), jnp.nan, s.z)) for s in results]
