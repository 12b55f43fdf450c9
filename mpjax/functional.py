"""Fits, tests and intervals as pure functions, for `jax.jit`, `jax.vmap` and `jax.grad`.

They never raise on a value. Each result has an integer `status`, and where that is a failure its
numbers and their derivatives are NaN. Derivatives come from the implicit function theorem.

Traced data cannot be looked at, so these differ from `mpjax.fit` in three ways. They try nine
starts by Newton's method alone, and do not call the model's `start`. They cannot add nodes: if the
status is `INACCURATE_EXPECTATION`, raise `Quadrature(level)`. And they find a better basis for
covariates far from their origin only in a linear predictor whose `x` is not traced.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, ArrayLike

from ._arguments import ALTERNATIVES, Alternative, as_numbers, one_of
from ._errors import MpjaxError
from ._fitting.boundary import as_declared, even_at_zero
from ._fitting.implicit import differentiable_maximum
from ._fitting.maximum import Fitted, with_penalty
from ._fitting.multistart import traced_fit
from ._inference.limits import two_sided
from ._inference.methods.base import Procedure
from ._inference.methods.names import MethodLike, as_method
from ._inference.methods.signed_root import SignedRoot
from ._inference.methods.tails import p_value
from ._inference.regular import work_of
from ._inference.statistics import Plan, make_plan, prepare, statistics
from ._jaxpr.compiling import quick_jit
from ._jaxpr.settings import standard_settings
from ._jaxpr.tracing import is_traced
from ._likelihood.censoring.base import AbstractObservation
from ._likelihood.domains import all_inside
from ._likelihood.expectation.basis import for_design
from ._likelihood.expectation.resolution import is_a_density, unaudited
from ._likelihood.likelihood import Likelihood
from ._likelihood.rows import Rows
from ._model.data import make_rows, with_shape
from ._model.definition import Definition
from ._model.frames import from_frame
from ._model.model import Model, definition_of
from ._numerics.quadratic import Maximum
from ._numerics.record import Record, static
from ._numerics.shapes import Code, Flag, Point, Responses, Scalar
from ._numerics.statuses import first_problem, unless_failed
from ._priors.interest import Interest, InterestLike, Target, bind_interest
from ._priors.matching_equation import System
from ._priors.problem import Problem
from ._status import Status

__all__ = ["FitResult", "IntervalResult", "TestResult", "fit", "interval", "test"]

_SIGNED_ROOT = Plan((SignedRoot(),))


class FitResult(NamedTuple):
    """The estimate of each parameter, the maximised log-likelihood and the status."""

    params: dict[str, Array]
    log_likelihood: Scalar
    status: Code


class TestResult(NamedTuple):
    """The p-value, the statistic on the normal scale, the signed root and the status."""

    pvalue: Scalar
    statistic: Scalar
    r: Scalar
    status: Code


class IntervalResult(NamedTuple):
    """The two limits and the status. A limit that does not exist is the end of the range."""

    low: Scalar
    high: Scalar
    status: Code


class _Data(Record):
    likelihood: Likelihood
    y: Responses
    rows: Rows
    start: Point | None
    usable: Flag
    """False if a covariate that is not traced is not finite."""
    has_start: bool = static()
    """Whether the model has one of its own."""
    is_audited: bool = static()
    """Whether results rest on a user's density being normalised, in a way that no method checks."""


def _numbers(name: str, values: Any) -> Any:
    with as_numbers(name):
        return (jnp if is_traced(values) else np).asarray(values)


def _data(model: Definition, y: Any, x: Any, start: Any, observation: Any, penalty: Any) -> _Data:
    y, x = with_shape(model, _numbers("y", y).astype(float)), from_frame(model, x)
    if x is not None:
        x = (
            {k: _numbers("x", v) for k, v in x.items()}
            if isinstance(x, Mapping)
            else _numbers("x", x)
        )
    fixed = [leaf for leaf in jax.tree.leaves(x) if not is_traced(leaf) and leaf.dtype.kind == "f"]
    usable = np.bool_(all(np.isfinite(leaf).all() for leaf in fixed))
    if not usable:
        x = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.ones_like(leaf), x)
    rows = make_rows(model, x, observation, len(y))
    likelihood = with_penalty(even_at_zero(model.bind(rows), rows), penalty)
    if likelihood.penalised and not likelihood.has_formula(rows):
        likelihood = unaudited(likelihood)
    origin, coordinates = np.zeros(len(model.parameters)), likelihood.coordinates
    if likelihood.coefficients:
        likelihood = for_design(likelihood, origin, rows)
    if start is not None:
        if not isinstance(start, Mapping):
            raise MpjaxError(f"start must be a dict of parameter values, not {start!r}.")
        theta = model.parameters.pack({**model.parameters.values(origin), **start}, "start")
        start = likelihood.coordinates.from_plain(coordinates.unconstrain(theta))
    has_start = model.ready_made or model.start is not None
    integrates_tails = not model.ready_made and likelihood.nodes_of_a_tail(rows) > 1
    return _Data(likelihood, y, rows, start, usable, has_start, integrates_tails)  # pyright: ignore[reportArgumentType]


def _maximum(data: _Data) -> tuple[Maximum, Code]:
    """With the flag for several maxima."""
    still = jax.lax.stop_gradient(data)
    found, several = traced_fit(still.likelihood, still.y, still.rows, still.start, data.has_start)
    inside = data.usable & all_inside(data.likelihood.support, still.y)
    status = jnp.where(inside, found.status, Status.OUTSIDE_DOMAIN)
    if data.is_audited:
        passes = is_a_density(still.likelihood, found.local.point, still.rows)
        status = first_problem(status, jnp.where(passes, Status.OK, Status.INACCURATE_EXPECTATION))
    best = differentiable_maximum(data.likelihood, data.y, data.rows, found._replace(status=status))
    return best, jnp.where(several, Status.SEVERAL_MAXIMA, Status.OK)


def _work(data: _Data, interest: Any = None, plan: Plan | None = None, *_: Any) -> int:
    return work_of(data.likelihood, data.rows, plan or _SIGNED_ROOT)


@quick_jit(_work)
def _fit(data: _Data) -> tuple[Point, Scalar, Code]:
    best, flag = _maximum(data)
    is_simpler = data.likelihood.is_simpler_at(best.local.point)
    status = first_problem(best.status, flag, jnp.where(is_simpler, Status.ON_BOUNDARY, Status.OK))
    theta = as_declared(data.likelihood, best.local.point)
    return *unless_failed(status, (theta, best.local.value)), status


@jax.custom_jvp
def _without_derivative(point: Point) -> Scalar:
    """Zero. A statistic that moves in steps has a derivative of 0, which would look right."""
    return jnp.zeros(())


_without_derivative.defjvp(
    lambda primals, tangents: (jnp.zeros(()), jnp.nan * jnp.sum(tangents[0]))
)


def _fitted(
    data: _Data, interest: Interest, plan: Plan, given: Scalar
) -> tuple[Fitted, Scalar, Scalar, Code]:
    """Also `given`, and a zero to add to the results. Both suit the method's derivatives."""
    best, flag = _maximum(data)
    fitted = Fitted(System(data.likelihood, data.rows, interest), data.y, best).settled()
    if not plan.methods[0].traits.draws:
        return fitted, given, jnp.zeros(()), flag
    return *jax.lax.stop_gradient((fitted, given)), _without_derivative(fitted.point + given), flag


@quick_jit(_work, "alternative")
def _test(
    data: _Data,
    interest: Interest,
    plan: Plan,
    psi: Scalar,
    at_zero: Flag,
    alternative: Alternative,
) -> TestResult:
    fitted, psi, zero, flag = _fitted(data, interest, plan, psi)
    traits = plan.methods[0].traits
    if traits.shows_signed_root and not all(m.traits.uses_null_fit for m in plan.with_fallbacks):
        plan = dataclasses.replace(plan, methods=(*plan.methods, SignedRoot()))
    found, *plain = statistics(fitted, plan, prepare(fitted, plan), psi, not traits.draws)
    r = jnp.where(jnp.isnan(found.r), plain[0].z, found.r) if plain else found.r
    reachable = jnp.isfinite(psi) & (psi >= interest.lowest)
    of_null = jnp.where(reachable, Status.OK, Status.NULL_UNREACHABLE)
    status = first_problem(fitted.best.status, of_null, found.status, flag)
    z, r = unless_failed(status, (found.z + zero, r + zero))
    return TestResult(p_value(z, alternative, at_zero, jnp), z, r, status)


@quick_jit(_work)
def _interval(data: _Data, interest: Interest, plan: Plan, level: Scalar) -> IntervalResult:
    fitted, level, zero, flag = _fitted(data, interest, plan, level)
    possible = (level > 0) & (level < 1)
    quantile = -special.ndtri(jnp.where(possible, 1 - level, 0.5) / 2)
    limits, status = two_sided(fitted, plan, quantile, prepare(fitted, plan), differentiable=True)
    status = first_problem(jnp.where(possible, Status.OK, Status.OUTSIDE_DOMAIN), status, flag)
    low, high = unless_failed(status, limits + zero)
    return IntervalResult(low, high, status)


def _analysis(
    model: Model,
    y: Any,
    x: Any,
    interest: InterestLike,
    method: Procedure,
    options: tuple[Any, Any, Any],
) -> tuple[_Data, Target, Plan]:
    definition = definition_of(model)
    parameters = definition.parameters
    data = _data(definition, y, x, *options)
    target = bind_interest(parameters, interest, data.likelihood.coordinates)
    likelihood, rows, own = data.likelihood, data.rows, not definition.ready_made
    plan = make_plan(Problem(parameters, likelihood, rows, target, own_density=own), [method])
    if resamples := plan.methods[0].traits.draws > 0:
        likelihood = likelihood.replace(sampler=definition.sampler(rows))
    if plan.needs_nodes(likelihood, rows):
        likelihood = unaudited(likelihood)
        # Quadrature reports its own error, but draws do not.
        is_audited = data.is_audited or (own and (resamples or likelihood.draws > 0))
        data = dataclasses.replace(data, is_audited=is_audited)
    plan.check(System(likelihood, rows, target.interest))
    return dataclasses.replace(data, likelihood=likelihood), target, plan


def _one_number(name: str, value: Any) -> Any:
    number = _numbers(name, value)
    if number.ndim or number.dtype.kind not in "fiub":
        raise MpjaxError(f"{name} must be one number, not {value!r}. Use jax.vmap for many.")
    return number.astype(float)


@standard_settings()
def fit(
    model: Model,
    y: ArrayLike,
    x: Any = None,
    start: Mapping[str, Any] | None = None,
    *,
    observation: AbstractObservation | None = None,
    penalty: Literal["jeffreys"] | None = None,
) -> FitResult:
    """Fit a model by maximum likelihood. The arguments are those of `mpjax.fit`.

    Raises:
        MpjaxError: If an argument has the wrong kind or shape.

    Example:
        ```python
        model = mp.models.exponential_ratio()
        data_sets = np.random.default_rng(0).exponential(size=(100, 10, 2))
        jax.vmap(lambda y: mp.functional.fit(model, y).params["psi"])(data_sets)
        ```
    """
    definition = definition_of(model)
    theta, value, status = _fit(_data(definition, y, x, start, observation, penalty))
    return FitResult(definition.parameters.unpack(theta), value, status)


@standard_settings()
def test(
    model: Model,
    y: ArrayLike,
    interest: InterestLike,
    null: ArrayLike,
    x: Any = None,
    alternative: Alternative = "two-sided",
    method: MethodLike = None,
    *,
    start: Mapping[str, Any] | None = None,
    observation: AbstractObservation | None = None,
    penalty: Literal["jeffreys"] | None = None,
) -> TestResult:
    """Fit the model, and test that the interest equals `null`, as `Fit.test` does.

    The arguments are those of `mpjax.fit` and `Fit.test`.
    """
    one_of("alternative", alternative, ALTERNATIVES)
    chosen = as_method(method, penalty is not None, definition_of(model).default_method)
    data, target, plan = _analysis(model, y, x, interest, chosen, (start, observation, penalty))
    number = jnp.asarray(_one_number("null", null))
    psi, at_zero = target.range.unconstrain(number), jnp.asarray(target.is_at_zero(number))
    return _test(data, target.interest, plan, psi, at_zero, alternative)


@standard_settings()
def interval(
    model: Model,
    y: ArrayLike,
    interest: InterestLike,
    x: Any = None,
    level: ArrayLike = 0.95,
    method: MethodLike = None,
    *,
    start: Mapping[str, Any] | None = None,
    observation: AbstractObservation | None = None,
    penalty: Literal["jeffreys"] | None = None,
) -> IntervalResult:
    """Fit the model, and find the two-sided interval, as `Fit.interval` does.

    The arguments are those of `mpjax.fit` and `Fit.interval`.
    """
    chosen = as_method(method, penalty is not None, definition_of(model).default_method)
    level = _one_number("level", level)
    data, target, plan = _analysis(model, y, x, interest, chosen, (start, observation, penalty))
    if not is_traced(level) and 0 < level < 1:  # pyright: ignore[reportOperatorIssue]
        plan.check_tail((1 - float(level)) / 2)  # pyright: ignore[reportArgumentType]
    return _interval(data, target.interest, plan, level)
