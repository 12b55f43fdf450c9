"""One setting of a study in the user's own terms, which can be sent to another process."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import MpjaxError
from .._expectation.basis import for_design
from .._expectation.expectations import values_per_data_set
from .._expectation.resolution import resolve
from .._likelihood.likelihood import Rows
from .._methods.names import Method, make_plan
from .._model.data import covariates, make_rows
from .._model.information import declared_information
from .._model.model import Model
from .._numerics.blocks import block_size
from .._numerics.keys import example_key
from .._parameters.domains import Finite
from .._priors.field import System
from .._priors.initial import refuse_tangent_curve
from .._priors.interest import InterestLike, bind_interest
from .._tracing.frozen import Frozen, freeze
from .replicate import Job

_NEARBY = 3.0
"""How many standard errors from the truth the expectations are checked."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    model: Model
    interest: InterestLike
    truth: np.ndarray
    """In unconstrained coordinates."""
    n: int | None
    x: Any
    censor_at: Any
    methods: tuple[Method, ...]
    seed: int
    nulls: tuple[float, ...] = ()
    level: float | None = None
    keep: bool = False
    block: int | None = None
    for_tuning: bool = False
    resolution: int | None = None

    def replace(self, **changes: Any) -> "Request":
        return dataclasses.replace(self, **changes)


_evaluate = jax.jit(lambda function, key: function(key))


def _random_rows(request: Request) -> Frozen | None:
    model, n, x, times = request.model, request.n, request.x, request.censor_at
    if not callable(x) and not callable(times):
        return None
    if n is None:
        raise MpjaxError("Give n: x or censor_at is a function, which needs to be told the size.")

    def drawn(key: Array) -> tuple[Any, Any]:
        own = covariates(model, x(key, n)) if callable(x) else None
        if not callable(times):
            return own, None
        return own, jnp.asarray(times(jax.random.fold_in(key, 2**31), n), dtype=float)

    return freeze("x(key, n) or censor_at(key, n)", drawn, example_key())


def bind(request: Request) -> tuple[Job, Rows]:
    """The job, and the rows of a typical replicate."""
    model, x, times = request.model, request.x, request.censor_at
    if request.n is None and x is None and np.ndim(times) == 0:
        raise MpjaxError("Give n, the number of observations in each data set.")
    random_rows, drawn = _random_rows(request), (None, None)
    if random_rows is not None:
        drawn = jax.device_get(_evaluate(random_rows, example_key()))
    rows = make_rows(
        model, drawn[0] if callable(x) else x, drawn[1] if callable(times) else times, request.n
    )
    fixed = Rows(
        None if callable(x) else rows.x, None if callable(times) else rows.censor_at, rows.n
    )
    likelihood = model._bind(rows, sampler=True)
    if request.resolution is not None:
        likelihood = likelihood.replace(resolution=request.resolution)
    likelihood = for_design(likelihood, request.truth, rows)
    target = bind_interest(model._parameters, request.interest, likelihood.coordinates)
    level = request.level
    job = Job(
        system=System(likelihood, fixed, target.interest),
        random_rows=random_rows,
        plan=make_plan(model._parameters, likelihood, target, request.methods),
        truth=likelihood.coordinates.from_plain(request.truth),
        other_nulls=np.array([target.psi("null", null) for null in request.nulls], dtype=float),
        quantile=None if level is None else np.float64(-NormalDist().inv_cdf((1 - level) / 2)),
        seed=np.int64(request.seed),
        for_tuning=request.for_tuning,
    )
    return job, rows


def _nearby(job: Job, rows: Rows) -> list[np.ndarray]:
    """Where the estimates of unusual replicates will fall."""
    likelihood, truth = job.system.likelihood, job.truth
    slopes = np.exp(likelihood.coordinates.log_slopes(truth, np))
    information = np.asarray(declared_information(likelihood, truth, rows)) * np.outer(
        slopes, slopes
    )
    try:
        covariance = np.linalg.inv(information)
    except np.linalg.LinAlgError:
        return []
    steps = _NEARBY * covariance / np.sqrt(np.abs(np.diag(covariance)))[:, None]
    steps = np.where(likelihood.coordinates.logarithmic, np.clip(steps, -2, 2), steps)[-6:]
    return [truth + sign * step for step in steps if np.isfinite(step).all() for sign in (-1, 1)]


def _resolution(request: Request) -> int:
    job, rows = bind(request)
    likelihood = job.system.likelihood
    takes_expectations = job.plan.needs_nodes(likelihood, rows)
    if takes_expectations or likelihood.sampler is None:
        likelihood = resolve(likelihood, rows, [job.truth])
    if takes_expectations and not isinstance(likelihood.support, Finite):
        job, _ = bind(request.replace(resolution=likelihood.resolution))
        likelihood = resolve(likelihood, rows, [job.truth], _nearby(job, rows))
    for route in job.plan.routes:
        refuse_tangent_curve(System(likelihood, rows, job.system.interest), route)
    return likelihood.resolution


def resolved(requests: Sequence[Request]) -> list[Request]:
    """Check each setting, and give them all the finest resolution, so that they compile once."""
    finest = max(map(_resolution, requests))
    return [request.replace(resolution=finest) for request in requests]


def default_block(job: Job, rows: Rows) -> int:
    likelihood = job.system.likelihood
    values = rows.n * len(job.truth)
    if job.plan.needs_nodes(likelihood, rows) or likelihood.sampler is None:
        values = values_per_data_set(likelihood, rows)
    if any(recipe.kind == "bootstrap" for recipe in job.plan.recipes):
        # Each replicate runs whole blocks of its own.
        values *= block_size(rows.n * len(job.truth))
    return block_size(values)
