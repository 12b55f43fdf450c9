"""The expected information at one point, and the error of a Monte Carlo one."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._jaxpr.compiling import quick_jit
from ..coordinates import Coordinates
from ..likelihood import Likelihood
from ..rows import Rows
from .expectations import TOLERATED_ERROR, work_of_one_pass

REDRAWS = 8
"""How many other seeds measure the error of a Monte Carlo expectation."""


def redrawn(likelihood: Likelihood) -> list[Likelihood]:
    seed = likelihood.expectation_seed
    assert seed is not None
    return [likelihood.replace(expectation_seed=seed + 1 + j) for j in range(REDRAWS)]


@quick_jit(work_of_one_pass)
def declared_information(likelihood: Likelihood, point: Array, rows: Rows) -> Array:
    result = likelihood.expected(point, rows)
    # With a basis, the result stays in it.
    slopes = jnp.exp(likelihood.coordinates.log_slopes(point))
    matrix = result.information / slopes[:, None] / slopes[None, :]
    if likelihood.coordinates.correlations:
        back = jnp.linalg.inv(Coordinates(likelihood.coordinates.ranges).jacobian(point))
        matrix = back.T @ result.information @ back
    return matrix * jnp.where(result.error < TOLERATED_ERROR, 1.0, jnp.nan)
