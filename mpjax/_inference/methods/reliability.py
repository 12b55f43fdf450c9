"""When a tail formula is out of its range. experiments/sizes/reliability.py tries other bounds.

Both formulas add to r an adjustment that theory takes to be small.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._fitting.maximum import Fitted
from ..._likelihood.domains import is_continuous, shape_of
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._numerics.linalg import diagonal, dot

LARGEST_SHIFT = 0.8
"""On the normal scale. It turns a one-sided p-value of 0.05 into 0.2."""
LARGEST_SHARE = 0.25
"""Of r. Normal regression gets there when the coefficients are half as many as the rows."""
VAGUEST_LOG = 1.0
"""The standard error of a nuisance parameter's log or logit: a factor of 7 either way."""


def is_crowded(likelihood: Likelihood, rows: Rows) -> Bool[Array, ""] | bool:
    """Whether there are fewer than two continuous values for each parameter."""
    values = rows.n * math.prod(shape_of(likelihood.support))
    return is_continuous(likelihood.support) and 2 * len(likelihood.coordinates) > values


def too_large(fitted: Fitted, r: Float[Array, ""], adjustment: Float[Array, ""]) -> Bool[Array, ""]:
    """In a crowded model, r's scale is wrong even near r = 0."""
    crowded = is_crowded(fitted.system.likelihood, fitted.system.rows)
    allowed = jnp.maximum(LARGEST_SHARE * jnp.abs(r), jnp.where(crowded, 0.0, LARGEST_SHIFT))
    return jnp.abs(adjustment) > allowed


def too_vague(fitted: Fitted) -> Bool[Array, ""] | bool:
    """Whether a nuisance parameter's likelihood is too flat for Laplace's method under a prior.

    The prior then decides the result, and its adjustment can be small and still wrong.
    """
    logarithmic, covariance = fitted.system.likelihood.coordinates.logarithmic, fitted.best.inverse
    if not logarithmic.any():
        return False
    shared = dot(covariance.matrix, fitted.gradient) / fitted.se
    given_the_interest = diagonal(covariance.matrix) - shared**2
    return jnp.any(logarithmic & (given_the_interest > VAGUEST_LOG**2))
