"""Ready-made interests. Each returns a function to give wherever an interest is asked for."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from . import _arguments
from ._errors import MpjaxError, unknown_name
from ._likelihood.domains import Range, Support
from ._likelihood.expectation import quantiles
from ._likelihood.likelihood import Likelihood
from ._likelihood.rows import RowPoint
from ._model.data import make_rows
from ._model.linear import Linear, family_values
from ._model.model import Model, definition_of

__all__ = ["contrast", "effective_dose", "quantile", "ratio", "survival"]

_Interest = Callable[[Mapping[str, Any]], Any]


def _named(name: str, function: Any, within: Support | None = None) -> _Interest:
    function.__name__, function.range = name, within
    return function


def _element(p: Mapping[str, Any], name: str) -> Any:
    """A parameter, or an element of a vector such as "beta[1]"."""
    vectors = {k: v for k, v in p.items() if np.ndim(v)}
    flat = {k: v for k, v in p.items() if k not in vectors}
    flat |= {f"{k}[{j}]": v[j] for k, v in vectors.items() for j in range(len(v))}
    if name not in flat:
        raise unknown_name("parameter", name, flat)
    return flat[name]


def contrast(weights: Mapping[str, float]) -> _Interest:
    """A weighted sum of parameters, such as `contrast({"a": 1, "b": -1})`."""
    if not isinstance(weights, Mapping) or not any(weights.values()):
        raise MpjaxError("weights must map parameters' names to numbers that are not all zero.")
    terms = {k: _arguments.finite_number(f"The weight of {k}", w) for k, w in weights.items()}
    name = " ".join(f"{weight:+g}*{term}" for term, weight in terms.items())
    return _named(name, lambda p: sum(w * _element(p, term) for term, w in terms.items()))


def ratio(numerator: str, denominator: str) -> _Interest:
    """The parameter `numerator` over the parameter `denominator`.

    Its interval is unbounded if the second may be zero.
    """
    return _named(
        f"{numerator}/{denominator}", lambda p: _element(p, numerator) / _element(p, denominator)
    )


def effective_dose(model: Model, intercept: str, slope: str, probability: float = 0.5) -> _Interest:
    """The dose at which a binomial response has that probability; by default the LD50.

    Args:
        model: A binomial regression, which supplies the link. After `regress`, it is `fit.model`.
        intercept: The intercept's name.
        slope: The name of the dose's coefficient. Any other terms are held at 0.
        probability: Of the event.
    """
    definition = model.definition if isinstance(model, Model) else None
    link = definition.family.link if isinstance(definition, Linear) else None
    if link is None:
        raise MpjaxError(
            "effective_dose needs a binomial regression's model first, such as fit.model. For your "
            "own model, write the dose as a function of the parameters."
        )
    predictor = link(_arguments.probability("probability", probability))
    return _named(
        f"ED{100 * probability:g}",
        lambda p: (predictor - _element(p, intercept)) / _element(p, slope),
    )


def _of_one_observation(
    model: Model, x: Any, function: Callable[[Likelihood, RowPoint], Array]
) -> _Interest:
    definition = definition_of(model)
    support = definition.support
    if not isinstance(support, Range):
        raise MpjaxError(f"This interest needs a continuous response, not one on {support}.")
    if isinstance(definition, Linear):
        x = definition.row(x)
    if isinstance(x, Mapping):
        one_row = {name: np.asarray(value)[None] for name, value in x.items()}
    else:
        one_row = None if x is None else np.asarray(x)[None]
    rows = make_rows(definition, one_row, n=1)

    def interest(p: Mapping[str, Any]) -> Array:
        likelihood = definition.bind(rows, survival=True)
        point = likelihood.coordinates.unconstrain(jnp.asarray(definition.parameters.pack(p, "p")))
        row = jax.tree.map(lambda leaf: leaf[0], rows.x)
        return function(likelihood, likelihood.row_point(point, row))

    return interest


def survival(model: Model, time: float, x: Any = None) -> _Interest:
    """The probability that a response exceeds `time`.

    Args:
        model: A model of a continuous response. After `regress`, it is `fit.model`.
        time: A value inside the support.
        x: One observation's covariates. For a regression, a dict from terms to values, in which
            "Intercept" is 1 unless given and the other terms are 0.
    """
    at = _arguments.finite_number("time", time)
    interest = _of_one_observation(
        model,
        x,
        lambda likelihood, row_point: jnp.exp(likelihood.log_chance(row_point, jnp.asarray(at))),
    )
    if not model.support.contains(at):  # pyright: ignore[reportAttributeAccessIssue]
        raise MpjaxError(f"time = {at:g} is outside the support, {model.support}.")
    return _named(f"survival({at:g})", interest, Range(0.0, 1.0))


def quantile(model: Model, probability: float, x: Any = None) -> _Interest:
    """The response's quantile at `probability`.

    `model` and `x` are as for `survival`.
    """
    chance = _arguments.probability("probability", probability)
    definition = definition_of(model)
    family = definition.family if isinstance(definition, Linear) else None

    def value(likelihood: Likelihood, row_point: RowPoint) -> Array:
        if family is None or family.quantile is None:
            return quantiles.quantile(likelihood, row_point, chance)
        eta, shared = likelihood.declared(row_point)
        return family.quantile(chance, eta, family_values(family, shared))

    return _named(f"quantile({chance:g})", _of_one_observation(model, x, value), definition.support)
