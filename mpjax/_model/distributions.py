"""Read a model's density, support and sampler from a NumPyro distribution."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from .._errors import MpjaxError, missing_extra
from .domains import Axis, Range, Support, counts, finite, real
from .parameters import Parameters

_LONGEST_GUESSED_ROW = 20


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
            law = distribution(p, row)
            if not law.support.is_discrete:
                return law.log_prob(y).sum()
            value = law.log_prob(y.astype(int)).sum()
            return jax.numpy.where(law.support(y).all(), value, -np.inf)

    return {
        "log_density": log_density,
        "sample": lambda key, p, row: build(p, row).sample(key),
        "support": _support(build, parameters, x) if support is None else support,
    }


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


def _support(build: Callable[..., Any], parameters: Parameters, x: Any) -> Support:
    row = _example_row(build, parameters, x)
    found = []
    for shift in (0.0, 0.5):
        point = np.linspace(0.1, 0.9, len(parameters)) * (1 + shift)
        law = parameters.call(build, parameters.coordinates.constrain(point), row)
        shape = law.batch_shape + law.event_shape
        if len(shape) > 1:
            raise MpjaxError(f"One observation must be a number or a vector, not of shape {shape}.")
        axis = _axis(law.support)
        found.append((axis,) * shape[0] if shape else axis)
    if found[0] != found[1]:
        raise MpjaxError(
            "The distribution's support moves with the parameters, which is outside the theory "
            "that mpjax rests on. Fix its end points."
        )
    return found[0]


def _axis(constraint: Any) -> Axis:
    from numpyro.distributions import constraints

    while hasattr(constraint, "base_constraint"):
        constraint = constraint.base_constraint
    if isinstance(constraint, type(constraints.boolean)):
        return finite(0, 1)
    if isinstance(constraint, type(constraints.real)):
        return real
    ends: list[Any] = [getattr(constraint, name, None) for name in ("lower_bound", "upper_bound")]
    if ends != [None, None] and all(np.ndim(end) == 0 for end in ends):
        low, high = (-math.inf if ends[0] is None else float(ends[0])), ends[1]
        if not constraint.is_discrete:
            return Range(low, math.inf if high is None else float(high))
        if low >= 0:
            # An upper end may vary by row, as a binomial's does; the density is zero beyond it.
            return counts
    raise MpjaxError(f"mpjax cannot integrate over the support {constraint}. Give support=.")
