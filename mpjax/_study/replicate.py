"""One replicate: draw a data set from its index and its truth, fit it, and apply every method."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._fitting.maximum import Fitted, maximum_likelihood
from .._inference.limits import two_sided
from .._inference.statistics import Plan, Prepared, prepare, statistics
from .._likelihood.censoring.arrays import Censoring
from .._likelihood.domains import all_inside
from .._likelihood.expectation.sampling import draw
from .._likelihood.rows import Rows
from .._numerics.record import Record, static
from .._numerics.shapes import Scalar
from .._priors.matching_equation import System
from .._status import Status, is_failure
from .bins import bin_of
from .design import Drawn, Keys, keys_of
from .joint import JointPlan
from .tunable import parts_for_tuning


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


def _fitted(job: Job, case: Case, keys: Keys) -> Fitted:
    likelihood, fixed, (x, censoring, y) = job.system.likelihood, job.system.rows, case.drawn
    x, censoring = fixed.x if x is None else x, censoring or fixed.censoring
    rows, inside = Rows(x, censoring, fixed.length, fixed.weights), True
    if y is None:
        y = draw(likelihood, case.truth, rows, keys.responses)
    else:
        inside = all_inside(likelihood.support, y)
        y = y if censoring is None else jax.vmap(Censoring.recorded)(censoring, y)
    best = maximum_likelihood(likelihood, y, rows, case.truth)
    best = best._replace(status=jnp.where(inside, best.status, Status.OUTSIDE_DOMAIN))
    return Fitted(System(likelihood, rows, job.system.interest), y, best).settled()


def _tests(job: Job, fitted: Fitted, prepared: Prepared, true_psi: Scalar) -> dict[str, Array]:
    def at(psi: Scalar) -> dict[str, Array]:
        results = statistics(fitted, job.plan, prepared, psi)
        return {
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


@jax.jit  # Traced once, to choose the batch size and to compile.
def replicate(job: Job, case: Case) -> dict[str, Array]:
    """`statistic`, `status` and `bin` are (nulls, methods), and `limits` is (methods, 2)."""
    keys, interest = keys_of(job.seed, case.index), job.system.interest
    fitted = _fitted(job, case, keys)
    record, usable = _results(job, case, fitted, keys), fitted.status == Status.OK
    return record | {
        "estimate": jnp.where(usable, fitted.declared()[0], jnp.nan),
        "log_likelihood": jnp.where(usable, fitted.best.local.value, jnp.nan),
        "fit_status": fitted.status.astype(jnp.int8),
        "true_value": interest.declared(interest.psi(case.truth)),
        "bin": bin_of(jnp.where(is_failure(record["status"]), 0.0, record["statistic"])),
    }
