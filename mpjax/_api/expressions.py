"""Interests that are written as text."""

from typing import Any

import jax.numpy as jnp

from .._likelihood.parameters import Parameters
from .._numerics.shapes import Values
from .._priors.interest import InterestLike
from .._tables.formulas.expression import parse_interest


def as_interest(parameters: Parameters, interest: InterestLike) -> InterestLike:
    """An expression such as "-Intercept/age" becomes a function; anything else stays."""
    if not isinstance(interest, str) or interest in parameters.names:
        return interest
    expression = parse_interest(interest, parameters.names)
    if (term := getattr(expression, "name", None)) is not None:
        return term

    def function(p: Values) -> Any:
        return expression(dict(zip(parameters.names, parameters.pack(p, "p"), strict=True)), jnp)

    function.__name__ = interest
    return function
