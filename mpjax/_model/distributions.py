"""Read a model's density, support and sampler from a NumPyro distribution."""

import copy
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from .._errors import MpjaxError, missing_extra
from .._jaxpr.programs import inputs_used, primitives
from .._likelihood.domains import Axis, Range, Support, counts, finite, real, shape_of
from .._likelihood.parameters import Parameters
from .._numerics.keys import example_key
from .truncated_laws import is_truncated, truncated_log_prob

_LONGEST_GUESSED_ROW = 20
_PARTLY_DIFFERENTIABLE = {"igamma", "igammac", "regularized_incomplete_beta"}
_CENSORED = tuple(f"{side}CensoredDistribution" for side in ("Left", "Right", "Interval"))


def declaration(
    distribution: Callable[..., Any], parameters: Parameters, support: Support | None, x: Any
) -> dict[str, Any]:
    """The arguments of `Model` that the distribution settles."""
    try:
        import numpyro
    except ImportError as error:
        raise missing_extra("Model.from_distribution", "numpyro") from error

    def build(p: Any, row: Any) -> Any:
        with numpyro.validation_enabled(False):
            return distribution(p, row)

    def log_density(p: Any, y: Any, row: Any) -> Any:
        with numpyro.validation_enabled(False):
            return _log_prob(distribution(p, row), y)

    def sample(key: Any, p: Any, row: Any) -> Any:
        law = build(p, row)
        if isinstance(law, _classes(*_CENSORED)):
            raise MpjaxError(
                f"{type(law).__name__} draws uncensored values, so it cannot be simulated. Use "
                "its base distribution, with censor_at= or event=."
            )
        return _draw(law, key)

    parts = {"log_density": log_density, "sample": sample, "support": support}
    try:
        row = _example_row(build, parameters, x)
    except MpjaxError:
        if support is None:
            raise
        return parts
    if support is None:
        parts["support"] = _support(build, parameters, row)
    _refuse_missing_derivatives(log_density, parameters, parts["support"], row)
    if not _can_sample(build, parameters, row):
        parts["sample"] = None
    return parts


def _classes(*names: str) -> tuple[type, ...]:
    """Those of the named distributions that this version of NumPyro has."""
    from numpyro import distributions

    return tuple(getattr(distributions, name) for name in names if hasattr(distributions, name))


def _logit_log_prob(law: Any, y: Float[Array, "..."]) -> Float[Array, "..."]:
    """NumPyro's own is NaN at an infinite logit, which the log of a zero dose gives."""
    trials = getattr(law, "total_count", None)
    failures = (1 if trials is None else trials) - y
    value = jnp.where(y == 0, 0.0, y * jax.nn.log_sigmoid(law.logits))
    value += jnp.where(failures == 0, 0.0, failures * jax.nn.log_sigmoid(-law.logits))
    if trials is None:
        return value
    return value + gammaln(trials + 1.0) - gammaln(y + 1) - gammaln(failures + 1)


def _log_prob(law: Any, y: Float[Array, "..."]) -> Float[Array, ""]:
    """NumPyro's own goes on beyond the support, unless it is asked to validate."""
    from numpyro.distributions import constraints

    if law.support.is_discrete:
        by_logits = type(law) in _classes("BernoulliLogits", "BinomialLogits")
        value = _logit_log_prob(law, y) if by_logits else law.log_prob(y.astype(int))
        return jnp.where(law.support(y).all(), value.sum(), -np.inf)
    value = truncated_log_prob(law, y) if is_truncated(law) else law.log_prob(y)
    # An angle may be declared on any turn of the circle.
    periodic = isinstance(law.support, type(constraints.circular))
    low, high = (None, None) if periodic else _ends(law.support)
    for outside in ([] if low is None else [y < low]) + ([] if high is None else [y > high]):
        value = jnp.where(outside.any(), -np.inf, value)
    return value.sum()


def _refuse_missing_derivatives(
    log_density: Callable[..., Array], parameters: Parameters, support: Support, row: Any
) -> None:
    """JAX would otherwise fail in the middle of a fit, and name only its own primitive."""

    def density(theta: Array) -> Array:
        return parameters.call(log_density, theta, jnp.zeros(shape_of(support)), row)

    theta = np.ones(len(parameters))
    if not primitives(jax.make_jaxpr(density)(theta)) & _PARTLY_DIFFERENTIABLE:
        return
    try:
        jax.eval_shape(jax.jacfwd(jax.jacfwd(density)), theta)
    except MpjaxError:
        raise
    except (NotImplementedError, ValueError) as error:
        raise MpjaxError(
            "JAX cannot differentiate an incomplete gamma or beta function twice in its shape, "
            "which this distribution needs. Fix the shape at a number."
        ) from error


def _can_sample(build: Callable[..., Any], parameters: Parameters, row: Any) -> bool:
    """Some samplers need an inverse cdf that NumPyro lacks, or trials that are not floats."""

    def draw(theta: Array, key: Array, own: Any) -> Array:
        return _draw(parameters.call(build, theta, own), key)

    try:
        jax.eval_shape(draw, np.ones(len(parameters)), example_key(), row)
    except (ImportError, NotImplementedError, TypeError):
        return False
    return True


def _draw(law: Any, key: Array) -> Array:
    if isinstance(law, _classes("BinomialProbs", "BinomialLogits", "BetaBinomial")):
        # The trials often come from a matrix of floats, which NumPyro's sampler cannot take.
        law = copy.copy(law)
        law.total_count = jnp.asarray(law.total_count).astype(int)
    return law.sample(key)


def _example_row(build: Callable[..., Any], parameters: Parameters, x: Any) -> Any:
    if x is not None:
        if isinstance(x, Mapping):
            return {name: np.asarray(values)[0] for name, values in x.items()}
        return np.asarray(x)[0]
    theta, failure = np.ones(len(parameters)), None
    for row in (None, np.ones(()), *(np.ones(k) for k in range(1, _LONGEST_GUESSED_ROW + 1))):
        try:
            # Some distributions only warn that they were given None.
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".*NoneType")
                jax.eval_shape(lambda t, r: parameters.call(build, t, r).batch_shape, theta, row)
        except MpjaxError:
            raise
        except Exception as error:
            failure = failure or error
        else:
            return row
    raise MpjaxError(
        "Could not call distribution(p, x) to read its support. Give example covariates with x=, "
        f"or give support=. With x=None it raised {type(failure).__name__}: {failure}"
    )


def _innermost(constraint: Any) -> Any:
    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    return constraint


def _ends(constraint: Any) -> list[Any]:
    return [getattr(_innermost(constraint), name, None) for name in ("lower_bound", "upper_bound")]


def _ends_from_the_row(build: Callable[..., Any], parameters: Parameters, row: Any) -> list[bool]:
    """Whether each end of the support is computed from the covariates."""

    def end(side: int, own: Any) -> Any:
        return _ends(parameters.call(build, np.full(len(parameters), 0.5), own).support)[side]

    def varies(side: int) -> bool:
        traced = jax.make_jaxpr(functools.partial(end, side))(row)
        if not any(inputs_used(traced)):
            return False
        # An end at 0 stays there when a covariate only rescales the response.
        other = jax.tree.map(lambda leaf: leaf + np.ones_like(leaf), row)
        return any(np.any(end(side, own) != 0) for own in (row, other))

    return [varies(0), varies(1)]


def _support(build: Callable[..., Any], parameters: Parameters, row: Any) -> Support:
    laws = [
        parameters.call(build, parameters.coordinates.constrain(point), row)
        for point in np.outer([1.0, 1.5], np.linspace(0.1, 0.9, len(parameters)))
    ]
    shape = laws[0].batch_shape + laws[0].event_shape
    if len(shape) > 1:
        raise MpjaxError(f"One observation must be a number or a vector, not of shape {shape}.")
    axis, other = (_axis(law.support) for law in laws)
    if axis != other:
        raise MpjaxError(
            "The distribution's support moves with the parameters, which is outside the theory "
            "that mpjax rests on. Fix its end points."
        )
    if isinstance(axis, Range) and axis.ends and row is not None:
        # The declared support has to hold every row's.
        open_low, open_high = _ends_from_the_row(build, parameters, row)
        axis = Range(-math.inf if open_low else axis.low, math.inf if open_high else axis.high)
    return (axis,) * shape[0] if shape else axis


def _axis(constraint: Any) -> Axis:
    from numpyro.distributions import constraints

    constraint = _innermost(constraint)
    if isinstance(constraint, type(constraints.boolean)):
        return finite(0, 1)
    if isinstance(constraint, type(constraints.real)):
        return real
    ends = _ends(constraint)
    if ends != [None, None] and all(np.ndim(end) == 0 for end in ends):
        low, high = (-math.inf if ends[0] is None else float(ends[0])), ends[1]
        if not constraint.is_discrete:
            return Range(low, math.inf if high is None else float(high))
        if low >= 0:
            # An upper end may vary by row, as a binomial's does; the density is zero beyond it.
            return counts
    raise MpjaxError(f"mpjax cannot integrate over the support {constraint}. Give support=.")
