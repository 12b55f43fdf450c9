"""One setting of a study in the user's own terms, which can be sent to another process."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from .._errors import MpjaxError
from .._fitting.boundary import even_at_zero
from .._fitting.maximum import with_penalty
from .._inference.methods.base import Procedure
from .._inference.statistics import make_plan
from .._jaxpr.frozen import Frozen, freeze, shaped
from .._likelihood.censoring.arrays import Censoring, censoring_of
from .._likelihood.domains import Finite, shape_of
from .._likelihood.expectation.basis import for_design
from .._likelihood.expectation.information import declared_information
from .._likelihood.expectation.resolution import resolve
from .._likelihood.expectation.tabulation import tabulate, with_table
from .._likelihood.joint import JointLikelihood
from .._likelihood.rows import Rows
from .._likelihood.table import Table
from .._model.data import covariates, make_rows
from .._model.definition import Definition
from .._numerics.keys import example_key
from .._numerics.shapes import Point, Responses
from .._priors.interest import InterestLike, bind_interest
from .._priors.matching_equation import System
from .._priors.problem import Problem
from .joint import Joint, joint_plan
from .replicate import Job

_NEARBY = 3.0
"""How many standard errors from the truth the expectations are checked."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    model: Definition
    interest: InterestLike
    truth: np.ndarray
    """In unconstrained coordinates."""
    n: int | None
    x: Any
    observation: Any
    methods: tuple[Procedure, ...]
    seed: int
    generate: Callable[..., Any] | None = None
    penalty: str | None = None
    nulls: tuple[float, ...] = ()
    level: float | None = None
    keep: bool = False
    block: int | None = None
    replications: int | None = None
    """If known, no block need be larger."""
    for_tuning: bool = False
    resolution: int | None = None
    table: Table | None = None

    def replace(self, **changes: Any) -> "Request":
        return dataclasses.replace(self, **changes)


_evaluate = jax.jit(lambda function, key: function(key))


def _random_rows(request: Request) -> Frozen | None:
    model, n, x, observation = request.model, request.n, request.x, request.observation
    if not callable(x) and not callable(observation):
        return None
    if n is None:
        raise MpjaxError(
            "Give n: x or the censoring is a function, which needs to be told the size."
        )

    def drawn(key: PRNGKeyArray) -> tuple[PyTree, Censoring | None]:
        own = model.covariates(covariates(model, x(key, n))) if callable(x) else None
        if not callable(observation):
            return own, None
        censoring = censoring_of(observation(jax.random.fold_in(key, 2**31), n), model.support)
        return own, jax.tree.map(lambda end: end if end.ndim else jnp.full(n, end), censoring)

    return freeze("x(key, n), censor_at(key, n) or observation(key, n)", drawn, example_key())


def _generator(request: Request, n: int) -> Frozen | None:
    """The user's function gets the covariates in the form in which they gave them."""
    if (generate := request.generate) is None:
        return None
    if not callable(generate):
        raise MpjaxError(f"generate must be a function (key, params, x), not {generate!r}.")
    parameters, shape = request.model.parameters, (n, *shape_of(request.model.support))

    def responses(rows_key: PRNGKeyArray, key: PRNGKeyArray, theta: Point) -> Responses:
        x = covariates(request.model, request.x(rows_key, n) if callable(request.x) else request.x)
        x = jax.tree.map(jnp.asarray, x)
        return shaped(
            "generate", parameters.call(lambda p, row: generate(key, p, row), theta, x), shape
        )

    examples = example_key(), example_key(), np.zeros(len(parameters))
    return freeze("generate(key, params, x)", responses, *examples)


def bind(request: Request) -> tuple[Job, Rows]:
    """The job, and the rows of a typical replicate."""
    model, given = request.model, (request.x, request.observation)
    random_rows, drawn = _random_rows(request), (None, None)
    if random_rows is not None:
        drawn = jax.device_get(_evaluate(random_rows, example_key()))
    typical = (own if callable(part) else part for own, part in zip(drawn, given, strict=True))
    rows = make_rows(model, *typical, request.n)  # pyright: ignore[reportCallIssue]
    if request.n is None and request.x is None and rows.n == 1:
        raise MpjaxError("Give n, the number of observations in each data set.")
    parts = zip((rows.x, rows.censoring), given, strict=True)
    fixed = Rows(*(None if callable(part) else own for own, part in parts), length=rows.length)  # pyright: ignore[reportCallIssue]
    likelihood = with_penalty(even_at_zero(model.bind(rows, sampler=True), rows), request.penalty)
    if request.resolution is not None:
        likelihood = likelihood.replace(resolution=request.resolution)
    likelihood = for_design(likelihood, request.truth, rows)
    target = bind_interest(model.parameters, request.interest, likelihood.coordinates)
    problem, level = Problem(model.parameters, likelihood, rows, target, True), request.level
    if isinstance(request.methods[0], Joint):
        plan = joint_plan(problem, request.methods, request.truth, request.nulls, not random_rows)
    else:
        plan = make_plan(problem, request.methods)
    job = Job(
        system=System(with_table(likelihood, request.table, backed=True), fixed, target.interest),
        random_rows=random_rows,
        generate=_generator(request, rows.n),
        plan=plan,
        truth=likelihood.coordinates.from_plain(request.truth),
        other_nulls=np.array([target.psi("null", null) for null in request.nulls], dtype=float),
        quantile=None if level is None else np.float64(-NormalDist().inv_cdf((1 - level) / 2)),
        seed=np.int64(request.seed),
        for_tuning=request.for_tuning,
    )
    return job, rows


def draws_from_nodes(job: Job) -> bool:
    return job.system.likelihood.sampler is None and job.generate is None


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
    request.model.check_point(request.truth, rows)
    likelihood = job.system.likelihood
    takes_expectations = job.plan.needs_nodes(likelihood, rows)
    if takes_expectations or draws_from_nodes(job):
        likelihood = resolve(likelihood, rows, [job.truth])
    exact = isinstance(likelihood.support, Finite) or isinstance(likelihood, JointLikelihood)
    if takes_expectations and not exact:
        job, _ = bind(request.replace(resolution=likelihood.resolution))
        likelihood = resolve(likelihood, rows, [job.truth], _nearby(job, rows))
    for method in job.plan.methods:
        method.check(System(likelihood, rows, job.system.interest))
    return likelihood.resolution


def _with_table(request: Request) -> Request:
    job, rows = bind(request)
    wanted = any(method.follows_characteristics for method in job.plan.methods)
    if not wanted or callable(request.observation):
        return request
    return request.replace(table=tabulate(job.system.likelihood, rows, job.truth))


def resolved(requests: Sequence[Request]) -> list[Request]:
    """Check each setting, and give them all the finest resolution, so that they compile once."""
    finest = max(map(_resolution, requests))
    return [_with_table(request.replace(resolution=finest)) for request in requests]
