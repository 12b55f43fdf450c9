"""Replicates: draw a data set from its index, fit it, and apply every method."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._expectation.sampling import draw
from .._fitting.constrained import Fitted, constrained_fit, maximum_likelihood, signed_root
from .._inference.limits import two_sided
from .._inference.statistics import (
    Prepared,
    both_feet,
    bridge_width,
    first_problem,
    log_ratio_without_prior,
    prepare,
    statistics,
)
from .._likelihood.likelihood import Rows
from .._methods.names import Plan
from .._numerics.blocks import map_in_blocks
from .._numerics.keys import numbered, seeded
from .._numerics.quadratic import Maximum
from .._priors.field import System
from .._tracing.frozen import Frozen


class Job(eqx.Module):
    """One setting of a study. True values and the seed are leaves, so they never recompile."""

    system: System
    """Its rows hold None for what `random_rows` draws."""
    random_rows: Frozen | None
    """From a key to (x, censor_at), with None for what is fixed."""
    plan: Plan
    truth: Any
    other_nulls: Any
    """The nulls at which to find power."""
    quantile: Any
    """Of the intervals; None for no intervals."""
    seed: Any
    for_tuning: bool = eqx.field(static=True)


class _Drawn(NamedTuple):
    """What differs between replicates."""

    x: Any
    censor_at: Array | None
    y: Array
    best: Maximum
    key: Array


def _rows(job: Job, x: Any, times: Array | None) -> Rows:
    fixed = job.system.rows
    return Rows(fixed.x if x is None else x, fixed.censor_at if times is None else times, fixed.n)


def _fitted(job: Job, drawn: _Drawn) -> Fitted:
    rows = _rows(job, drawn.x, drawn.censor_at)
    return Fitted(System(job.system.likelihood, rows, job.system.interest), drawn.y, drawn.best)


def _draw_and_fit(job: Job, index: Array) -> _Drawn:
    rows_key, response_key, method_key = jax.random.split(numbered(seeded(job.seed), index), 3)
    x, times = (None, None) if job.random_rows is None else job.random_rows(rows_key)
    likelihood, rows = job.system.likelihood, _rows(job, x, times)
    y = draw(likelihood, job.truth, rows, response_key)
    return _Drawn(x, times, y, maximum_likelihood(likelihood, y, rows, job.truth), method_key)


def _tests(job: Job, fitted: Fitted, prepared: tuple[Prepared, ...]) -> dict[str, Array]:
    def at(level: Array) -> dict[str, Array]:
        results = statistics(fitted, job.plan, prepared, level)
        return {
            "statistic": jnp.stack([result.z for result in results]),
            "status": jnp.stack([result.status for result in results]).astype(jnp.int8),
        }

    return jax.lax.map(at, jnp.append(job.system.interest.psi(job.truth), job.other_nulls))


def _intervals(job: Job, fitted: Fitted, prepared: tuple[Prepared, ...]) -> dict[str, Array]:
    def ends(index: int) -> tuple[Array, Array]:
        return two_sided(fitted, job.plan.only(index), (prepared[index],), job.quantile)

    limits, statuses = (jnp.stack(a) for a in zip(*map(ends, range(len(prepared))), strict=True))
    return {"limits": limits, "interval_status": statuses.astype(jnp.int8)}


def _parts_without_height(job: Job, fitted: Fitted) -> dict[str, Array]:
    """All of the statistic that does not depend on Z, and the feet at which to evaluate Z."""
    coordinates = job.system.likelihood.coordinates
    offset = job.system.interest.psi(job.truth) - fitted.psi
    # The formula is 0/0 at R = 0. Stepping off that point moves z by about 0.001.
    distance = jnp.maximum(jnp.abs(offset), bridge_width(fitted) * fitted.se)
    level = fitted.psi + jnp.where(offset < 0, -distance, distance)
    constrained = constrained_fit(fitted, level)
    r, root_status = signed_root(fitted, constrained, level)
    flat, flat_status = log_ratio_without_prior(fitted, constrained, r)
    feet = both_feet(fitted, constrained, job.plan.routes[0], job.plan.tolerance)
    offsets = feet.offset + coordinates.log_jacobian(feet.points)
    status = first_problem(fitted.status, root_status, flat_status, feet.status)
    return {
        "statistic": r[None, None],
        "status": status[None, None].astype(jnp.int8),
        "log_ratio": flat + offsets[0] - offsets[1],
        "feet": feet.arguments,
        "parameters": coordinates.constrain(fitted.point),
    }


def _analyse(job: Job, drawn: _Drawn) -> dict[str, Array]:
    fitted = _fitted(job, drawn)
    usable = fitted.status == 0
    record = {
        "estimate": jnp.where(usable, fitted.declared()[0], jnp.nan),
        "log_likelihood": jnp.where(usable, fitted.best.local.value, jnp.nan),
    }
    if job.for_tuning:
        return record | _parts_without_height(job, fitted)
    prepared = prepare(fitted, job.plan, drawn.key)
    record |= _tests(job, fitted, prepared)
    return record if job.quantile is None else record | _intervals(job, fitted, prepared)


def _difficulty(job: Job, drawn: _Drawn) -> Array:
    """The distance from the estimate to the first initial surface, or else to the truth."""
    fitted, fixed = _fitted(job, drawn), [r.psi for r in job.plan.routes if r.psi is not None]
    distance = jnp.abs(fitted.psi - (fixed or [job.system.interest.psi(job.truth)])[0])
    return jnp.where(fitted.status == 0, distance, jnp.inf)


def replicates(job: Job, indices: Array, lanes: int) -> dict[str, Array]:
    """For each index, `statistic` and `status` are (nulls, methods) and `limits` is (methods, 2).

    Lanes that run together wait for the slowest, so replicates of like difficulty are put together.
    """
    drawn = map_in_blocks(lambda index: _draw_and_fit(job, index), indices, lanes)
    if len(indices) <= lanes:
        return jax.vmap(lambda one: _analyse(job, one))(drawn)
    order = jnp.argsort(jax.vmap(lambda one: _difficulty(job, one))(drawn))
    records = map_in_blocks(lambda one: _analyse(job, one), drawn, lanes, order)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))
    return {name: values[places] for name, values in records.items()}
