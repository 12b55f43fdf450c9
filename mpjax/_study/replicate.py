"""Replicates: draw a data set from its index, fit it, and apply every method."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from .._fitting.maximum import Fitted, maximum_likelihood
from .._inference.limits import two_sided
from .._inference.statistics import Plan, Prepared, prepare, statistics
from .._jaxpr.frozen import Frozen
from .._jaxpr.stragglers import is_wide, narrowing_vmap
from .._likelihood.censoring.arrays import Censoring
from .._likelihood.domains import all_inside
from .._likelihood.expectation.sampling import draw
from .._likelihood.rows import Rows
from .._numerics.blocks import map_in_blocks
from .._numerics.keys import numbered, seeded
from .._numerics.quadratic import Maximum
from .._numerics.record import Record, static
from .._numerics.shapes import Responses, Scalar
from .._priors.matching_equation import System
from .._status import Status
from .joint import JointPlan
from .tunable import parts_for_tuning


class Job(Record):
    """One setting of a study. True values and the seed are leaves, so they never recompile."""

    system: System
    """Its rows hold None for what `random_rows` draws."""
    random_rows: Frozen | None
    """From a key to (x, censoring), with None for what is fixed."""
    generate: Frozen | None
    """From the keys of the rows and of the responses, and the truth, to responses."""
    plan: Plan
    truth: Float[Any, " d"]
    other_nulls: Float[Any, " nulls"]
    """The values of psi at which to find power."""
    quantile: Float[Any, ""] | None
    """Of the intervals; None for no intervals."""
    seed: Int[Any, ""]
    for_tuning: bool = static()


class _Drawn(NamedTuple):
    """What differs between replicates."""

    rows: tuple[PyTree, Censoring | None]
    y: Responses
    best: Maximum
    key: PRNGKeyArray


def _rows(job: Job, x: PyTree, censoring: Censoring | None) -> Rows:
    fixed = job.system.rows
    return Rows(fixed.x if x is None else x, censoring or fixed.censoring, fixed.n)


def _fitted(job: Job, drawn: _Drawn) -> Fitted:
    system = System(job.system.likelihood, _rows(job, *drawn.rows), job.system.interest)
    return Fitted(system, drawn.y, drawn.best).settled()


def _draw_and_fit(job: Job, index: Array) -> _Drawn:
    rows_key, response_key, method_key = jax.random.split(numbered(seeded(job.seed), index), 3)
    own = (None, None) if job.random_rows is None else job.random_rows(rows_key)
    likelihood, rows, truth = job.system.likelihood, _rows(job, *own), jnp.asarray(job.truth)
    if job.generate is None:
        y = draw(likelihood, truth, rows, response_key)
        return _Drawn(own, y, maximum_likelihood(likelihood, y, rows, truth), method_key)
    y = job.generate(rows_key, response_key, likelihood.coordinates.constrain(truth))
    inside = all_inside(likelihood.support, y)
    y = y if rows.censoring is None else jax.vmap(Censoring.recorded)(rows.censoring, y)
    best = maximum_likelihood(likelihood, y, rows, truth)
    best = best._replace(status=jnp.where(inside, best.status, Status.OUTSIDE_DOMAIN))
    return _Drawn(own, y, best, method_key)


def _tests(job: Job, fitted: Fitted, prepared: Prepared) -> dict[str, Array]:
    def at(psi: Scalar) -> dict[str, Array]:
        results = statistics(fitted, job.plan, prepared, psi)
        return {
            "statistic": jnp.stack([result.z for result in results]),
            "status": jnp.stack([result.status for result in results]).astype(jnp.int8),
        }

    return jax.lax.map(at, jnp.append(job.system.interest.psi(job.truth), job.other_nulls))


def _intervals(job: Job, fitted: Fitted, prepared: Prepared) -> dict[str, Array]:
    found = [
        two_sided(fitted, job.plan.only(index), jnp.asarray(job.quantile), prepared.only(index))
        for index in range(len(job.plan.methods))
    ]
    limits, statuses = map(jnp.stack, zip(*found, strict=True))
    return {"limits": limits, "interval_status": statuses.astype(jnp.int8)}


def _analyse(job: Job, drawn: _Drawn) -> dict[str, Array]:
    fitted = _fitted(job, drawn)
    usable = fitted.status == Status.OK
    record = {
        "estimate": jnp.where(usable, fitted.declared()[0], jnp.nan),
        "log_likelihood": jnp.where(usable, fitted.best.local.value, jnp.nan),
    }
    if job.for_tuning:
        return record | parts_for_tuning(fitted, job.plan, job.system.interest.psi(job.truth))
    if isinstance(job.plan, JointPlan):
        return record | job.plan.records(fitted, drawn.key)
    prepared = prepare(fitted, job.plan, drawn.key)
    record |= _tests(job, fitted, prepared)
    return record if job.quantile is None else record | _intervals(job, fitted, prepared)


def _difficulty(job: Job, drawn: _Drawn) -> Scalar:
    """The distance from the estimate to the first initial surface, or else to the truth."""
    fitted = _fitted(job, drawn)
    fixed = [method.surface for method in job.plan.methods if method.surface is not None]
    distance = jnp.abs(fitted.psi - (fixed or [job.system.interest.psi(job.truth)])[0])
    return jnp.where(fitted.status == Status.OK, distance, jnp.inf)


@jax.jit  # Traced once, to choose the lanes and to compile.
def replicate(job: Job, index: Array) -> dict[str, Array]:
    return _analyse(job, _draw_and_fit(job, index))


def replicates(job: Job, indices: Array, batch_size: int) -> dict[str, Array]:
    """For each index, `statistic` and `status` are (nulls, methods) and `limits` is (methods, 2).

    Lanes that run together wait for the slowest, so replicates of like difficulty are put together.
    In a wide block, as a GPU has, the slow ones go on alone.
    """
    if len(indices) == 1:
        return jax.tree.map(lambda value: value[None], replicate(job, indices[0]))
    if len(indices) == batch_size and is_wide(batch_size):
        return narrowing_vmap(lambda index: replicate(job, index), indices)
    drawn = map_in_blocks(lambda index: _draw_and_fit(job, index), indices, batch_size)
    if len(indices) <= batch_size:
        return jax.vmap(lambda one: _analyse(job, one))(drawn)
    order = jnp.argsort(jax.vmap(lambda one: _difficulty(job, one))(drawn))
    records = map_in_blocks(lambda one: _analyse(job, one), drawn, batch_size, order)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))
    return {name: values[places] for name, values in records.items()}
