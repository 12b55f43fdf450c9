"""One replicate: draw a data set from its index and its truth, fit it, and apply every method."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._fitting.maximum import Fitted, maximum_likelihood
from .._inference.limits import two_sided
from .._inference.statistics import Plan, Prepared, prepare, with_null_point
from .._likelihood.censoring.arrays import Censoring
from .._likelihood.domains import all_inside
from .._likelihood.rows import Rows
from .._numerics.record import Record, static
from .._numerics.shapes import Flag, Point, Responses, Scalar
from .._numerics.statuses import first_problem
from .._priors.matching_equation import System
from .._status import Status, is_failure
from .bins import bin_of
from .design import Drawn, Keys, keys_of
from .joint import JointPlan
from .tunable import parts_for_tuning

_MOST_ATTEMPTS = 3


class Job(Record):
    """What a study's replicates share. The seed and n are leaves, so they never recompile."""

    system: System
    """Its rows hold None for what a `RandomDesign` draws. Their weights mark the first n."""
    plan: Plan
    other_nulls: Float[Any, " nulls"]
    """The values of psi at which to find power."""
    quantile: Float[Any, ""] | None
    """Of the intervals; None for no intervals."""
    seed: Int[Any, ""]
    for_tuning: bool = static()


class Case(NamedTuple):
    """What each replicate has of its own."""

    index: Int[Any, ""]
    truth: Float[Any, " d"]
    distance: Float[Any, ""]
    """In tuning, from the estimate to the null, in standard errors. NaN tests the truth."""
    drawn: Drawn


class _Data(NamedTuple):
    system: System
    y: Responses
    in_support: Flag


def _data(job: Job, case: Case, keys: Keys) -> _Data:
    likelihood, fixed, (x, censoring, y) = job.system.likelihood, job.system.rows, case.drawn
    x, censoring = fixed.x if x is None else x, censoring or fixed.censoring
    rows, inside = Rows(x, censoring, fixed.length, fixed.weights), jnp.array(True)
    if y is None:
        y = likelihood.draw(case.truth, rows, keys.responses)
    else:
        inside = all_inside(likelihood.support, y)
        y = y if censoring is None else jax.vmap(Censoring.recorded)(censoring, y)
    return _Data(System(likelihood, rows, job.system.interest), y, inside)


def _fitted(data: _Data, start: Point) -> Fitted:
    best = maximum_likelihood(data.system.likelihood, data.y, data.system.rows, start)
    best = best._replace(status=jnp.where(data.in_support, best.status, Status.OUTSIDE_DOMAIN))
    return Fitted(data.system, data.y, best).settled()


def _tests(job: Job, fitted: Fitted, prepared: Prepared, true_psi: Scalar) -> dict[str, Array]:
    def at(psi: Scalar) -> dict[str, Array]:
        results, point = with_null_point(fitted, job.plan, prepared, psi)
        return {
            "null_point": point,
            "statistic": jnp.stack([result.z for result in results]),
            "status": jnp.stack([result.status for result in results]).astype(jnp.int8),
        }

    return jax.lax.map(at, jnp.append(true_psi, job.other_nulls))


def _intervals(job: Job, fitted: Fitted, prepared: Prepared) -> dict[str, Array]:
    found = [
        two_sided(fitted, job.plan.only(index), jnp.asarray(job.quantile), prepared.only(index))
        for index in range(len(job.plan.methods))
    ]
    limits, statuses = map(jnp.stack, zip(*found, strict=True))
    return {"limits": limits, "interval_status": statuses.astype(jnp.int8)}


def _results(job: Job, case: Case, fitted: Fitted, keys: Keys) -> dict[str, Array]:
    true_psi = job.system.interest.psi(case.truth)
    if job.for_tuning:
        null = jnp.where(jnp.isnan(case.distance), true_psi, fitted.psi + case.distance * fitted.se)
        return parts_for_tuning(fitted, job.plan, null)
    if isinstance(job.plan, JointPlan):
        return job.plan.records(fitted, case.truth, keys.methods)
    prepared = prepare(fitted, job.plan, keys.methods)
    tests = _tests(job, fitted, prepared, true_psi)
    return tests if job.quantile is None else tests | _intervals(job, fitted, prepared)


@jax.jit  # Traced once, for its shapes and for the loop.
def _attempt(job: Job, case: Case, data: _Data, start: Point) -> tuple[dict[str, Array], Point]:
    """The record; and a constrained fit that beat the maximum, or else NaN."""
    fitted, interest = _fitted(data, start), job.system.interest
    record = _results(job, case, fitted, keys_of(job.seed, case.index))
    usable, higher = fitted.status == Status.OK, start * jnp.nan
    if (points := record.pop("null_point", None)) is not None:
        beaten = jnp.any(record["status"] == Status.LOCAL_MAXIMUM, axis=1)
        higher = jnp.where(beaten.any(), points[jnp.argmax(beaten)], higher)
    return record | {
        "estimate": jnp.where(usable, fitted.declared()[0], jnp.nan),
        "log_likelihood": jnp.where(usable, fitted.best.local.value, jnp.nan),
        "fit_status": fitted.status.astype(jnp.int8),
        "true_value": interest.declared(interest.psi(case.truth)),
        "bin": bin_of(jnp.where(is_failure(record["status"]), 0.0, record["statistic"])),
    }, higher


@jax.jit  # Traced once, to choose the batch size and to compile.
def replicate(job: Job, case: Case) -> dict[str, Array]:
    """`statistic`, `status` and `bin` are (nulls, methods), and `limits` is (methods, 2).

    A constrained fit that beats the maximum is proof of a higher one. As in a `Fit`, everything is
    then done again from there, and flagged.
    """
    likelihood, data = job.system.likelihood, _data(job, case, keys_of(job.seed, case.index))
    attempt = functools.partial(_attempt, job, case, data)
    if job.for_tuning or (likelihood.unimodal and not likelihood.penalised):
        return attempt(case.truth)[0]

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, case.truth)[0])
    attempts, record, _ = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_ATTEMPTS) & ~jnp.isnan(state[2]).any(),
        lambda state: (state[0] + 1, *attempt(state[2])),
        (jnp.array(0), blank, case.truth),
    )
    flag = jnp.where(attempts > 1, Status.SEVERAL_MAXIMA, Status.OK)
    statuses = record.keys() & {"status", "interval_status"}
    return record | {key: first_problem(record[key], flag).astype(jnp.int8) for key in statuses}
