"""A study at one sample size in the user's own terms, which can be sent to another process."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from .._arguments import whole_number
from .._errors import MpjaxError
from .._fitting.boundary import even_at_zero
from .._fitting.maximum import with_penalty
from .._inference.methods.base import Procedure
from .._inference.methods.custom import Custom
from .._inference.methods.names import Methods, labelled
from .._inference.statistics import make_plan
from .._likelihood.censoring.right import observation_from
from .._likelihood.domains import Finite
from .._likelihood.expectation.basis import for_design
from .._likelihood.expectation.information import declared_information
from .._likelihood.expectation.resolution import resolve
from .._likelihood.expectation.tabulation import tabulate, with_table
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._likelihood.table import Table
from .._model.data import make_rows
from .._model.definition import Definition
from .._model.model import Model, definition_of
from .._numerics.keys import example_key
from .._priors.interest import InterestLike, bind_interest
from .._priors.matching_equation import System
from .._priors.problem import Problem
from .design import RandomDesign, generator, random_rows
from .joint import Joint, joint_plan, joint_procedures
from .replicate import Job
from .tally import Summarise, study_sums

_NEARBY = 3.0
"""How many standard errors from the truth the expectations are checked."""
_LARGEST_BLOCK = 2**22


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    model: Definition
    interest: InterestLike
    """Of several that are tested jointly, the first stands for all."""
    truths: Float[np.ndarray, "truths d"]
    """In unconstrained coordinates. Expectations are audited at these, and serve any between."""
    n: int | None
    methods: dict[str, Procedure]
    """By label."""
    x: Any = None
    observation: Any = None
    seed: int = 0
    length: int = 0
    """To which the rows are padded where they can be, so that other sizes share the kernel."""
    generate: Callable[..., Any] | None = None
    penalty: str | None = None
    nulls: tuple[float, ...] = ()
    level: float | None = None
    summarise: Summarise = study_sums
    keep: bool = False
    block: int | None = None
    replications: int | None = None
    """In all. If known, no batch need be larger."""
    for_tuning: bool = False
    resolution: int | None = None
    table: Table | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        interest: Any,
        methods: Methods,
        *,
        may_be_joint: bool = False,
        n: Any = None,
        seed: Any = 0,
        block: Any = None,
        censor_at: Any = None,
        observation: Any = None,
        **fields: Any,
    ) -> Self:
        """Check the arguments that all kinds of study share. Other `fields` are taken as given."""
        definition = definition_of(model)
        if may_be_joint and isinstance(interest, list | tuple):
            level = fields.get("level")
            interest, chosen = joint_procedures(definition.parameters, interest, methods, level)
        else:
            chosen = labelled(methods, fields.get("penalty") is not None, definition.default_method)
        if block is not None and (block := whole_number("block", block)) > _LARGEST_BLOCK:
            raise MpjaxError(f"block must be at most {_LARGEST_BLOCK:,}, not {block:,}.")
        return cls(
            model=definition,
            interest=interest,
            methods=chosen,
            n=None if n is None else whole_number("n", n),
            seed=whole_number("seed", seed, least=0),
            block=block,
            observation=observation_from(censor_at, observation),
            **fields,
        )

    def replace(self, **changes: Any) -> "Request":
        return dataclasses.replace(self, **changes)


class Bound(NamedTuple):
    job: Job
    design: RandomDesign | None
    problem: Problem
    """Its rows are those of a typical replicate, with no padding."""


_evaluate = jax.jit(lambda function, key: function(key))


def _fixed_rows(request: Request, likelihood: Likelihood, rows: Rows) -> Rows:
    """Without what is drawn for each replicate, and padded if no user's code would see that."""
    sees_rows = any(isinstance(method, Custom | Joint) for method in request.methods.values())
    if request.length and not sees_rows and likelihood.has_rows:
        numbers = np.arange(request.length)
        rows = rows.take(np.where(numbers < rows.length, numbers, 0), 1.0 * (numbers < rows.length))
    x = None if callable(request.x) else rows.x
    censoring = None if callable(request.observation) else rows.censoring
    return Rows(x, censoring, rows.length, rows.weights)


def bind(request: Request) -> Bound:
    model, given = request.model, (request.x, request.observation)
    draw_rows, drawn = random_rows(model, request.n, *given), (None, None)
    if draw_rows is not None:
        drawn = jax.device_get(_evaluate(draw_rows, example_key()))
    typical = (own if callable(part) else part for own, part in zip(drawn, given, strict=True))
    rows = make_rows(model, *typical, request.n)  # pyright: ignore[reportCallIssue]
    if request.n is None and request.x is None and rows.n == 1:
        raise MpjaxError("Give n, the number of observations in each data set.")
    likelihood = with_penalty(even_at_zero(model.bind(rows, sampler=True), rows), request.penalty)
    if request.resolution is not None:
        likelihood = likelihood.replace(resolution=request.resolution)
    likelihood = for_design(likelihood, request.truths[0], rows)
    target = bind_interest(model.parameters, request.interest, likelihood.coordinates)
    problem = Problem(model.parameters, likelihood, rows, target, True, not model.ready_made)
    methods, level = tuple(request.methods.values()), request.level
    if isinstance(methods[0], Joint):
        plan = joint_plan(problem, methods, request.truths[0], request.nulls, not draw_rows)
    else:
        plan = make_plan(problem, methods)
    fixed, seed = _fixed_rows(request, likelihood, rows), np.int64(request.seed)
    job = Job(
        system=System(with_table(likelihood, request.table, backed=True), fixed, target.interest),
        plan=plan,
        other_nulls=np.array([target.psi("null", null) for null in request.nulls], dtype=float),
        quantile=None if level is None else np.float64(-NormalDist().inv_cdf((1 - level) / 2)),
        seed=seed,
        for_tuning=request.for_tuning,
    )
    generate = generator(model, rows.n, request.x, request.generate)
    is_random = draw_rows is not None or generate is not None
    design = RandomDesign(draw_rows, generate, seed, fixed.length) if is_random else None
    return Bound(job, design, problem)


def draws_from_nodes(bound: Bound) -> bool:
    generates = bound.design is not None and bound.design.generate is not None
    return bound.job.system.likelihood.sampler is None and not generates


def _nearby(likelihood: Likelihood, rows: Rows, truth: np.ndarray) -> list[np.ndarray]:
    """Where the estimates of unusual replicates will fall."""
    slopes = np.exp(likelihood.coordinates.log_slopes(truth, np))
    information = np.asarray(declared_information(likelihood, truth, rows))
    try:
        covariance = np.linalg.inv(information * np.outer(slopes, slopes))
    except np.linalg.LinAlgError:
        return []
    steps = _NEARBY * covariance / np.sqrt(np.abs(np.diag(covariance)))[:, None]
    steps = np.where(likelihood.coordinates.logarithmic, np.clip(steps, -2, 2), steps)[-6:]
    return [truth + sign * step for step in steps if np.isfinite(step).all() for sign in (-1, 1)]


def _resolution(request: Request, bound: Bound) -> int:
    """The finest that any truth needs. It raises if the model or a method fails its checks."""
    job, rows = bound.job, bound.problem.rows
    likelihood = job.system.likelihood
    takes_expectations = job.plan.needs_nodes(likelihood, rows)
    exact = isinstance(likelihood.support, Finite) or not likelihood.has_rows

    def needed_at(truth: np.ndarray) -> int:
        request.model.check_point(truth, rows)
        found, point = likelihood, likelihood.coordinates.from_plain(truth)
        if takes_expectations or draws_from_nodes(bound):
            found = resolve(found, rows, [point])
        if takes_expectations and not exact:
            found = resolve(found, rows, [point], _nearby(found, rows, point))
        return found.resolution

    finest = max(map(needed_at, request.truths))
    if request.level is not None:
        job.plan.check_tail((1 - request.level) / 2)
    job.plan.check(System(likelihood.replace(resolution=finest), rows, job.system.interest))
    return finest


def _table(request: Request, bound: Bound, truths: np.ndarray) -> Table | None:
    wanted = any(method.traits.follows_characteristics for method in bound.job.plan.methods)
    if not wanted or callable(request.observation):
        return None
    likelihood = bound.job.system.likelihood.replace(resolution=request.resolution)
    return tabulate(likelihood, bound.problem.rows, likelihood.coordinates.from_plain(truths))


def resolved(requests: Sequence[Request], may_split: bool = True) -> list[Request]:
    """Check each one, and give all the same nodes and series, so that they compile once.

    A series for the information holds only over a box, and a nonlinear model's basis only near a
    point. Where the truths lie too far apart for one, each gets a request of its own, if it
    `may_split`. Otherwise the first truth's serves, and the nodes stand in outside its box.
    """
    bounds = [bind(request) for request in requests]
    finest = max(map(_resolution, requests, bounds))
    requests = [request.replace(resolution=finest) for request in requests]
    # Estimates scatter most in the smallest sample, so its series serves the others.
    smallest = np.argmin([bound.problem.rows.n for bound in bounds])
    request, bound = requests[smallest], bounds[smallest]
    table, likelihood = _table(request, bound, request.truths), bound.job.system.likelihood
    is_local = likelihood.coordinates.basis is not None and not likelihood.coefficients
    if table is None and len(request.truths) > 1:
        table = _table(request, bound, request.truths[:1])
        is_local |= table is not None
    if not (is_local and may_split and len(request.truths) > 1):
        return [each.replace(table=table) for each in requests]
    alone = [each.replace(truths=truth[None]) for each in requests for truth in each.truths]
    return [each.replace(table=_table(each, bind(each), each.truths)) for each in alone]
