"""Combine statuses in compiled code."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from .._status import Status, is_failure
from .shapes import Code


@jax.jit  # Traced once for all its callers.
def first_problem(*statuses: Code | int) -> Code:
    """The first failure, or else the first flag."""
    result = jnp.asarray(statuses[-1], dtype=int)
    for status in map(jnp.asarray, reversed(statuses[:-1])):
        wins = is_failure(status) | ((status != Status.OK) & ~is_failure(result))
        result = jnp.where(wins, status, result)
    return result


@jax.jit
def gravest_of(first: Code, second: Code) -> Code:
    """`gravest`, for arrays."""
    alike = is_failure(first) == is_failure(second)
    return jnp.where(alike, jnp.maximum(first, second), first_problem(first, second))


def unless_failed(status: Code, values: PyTree) -> PyTree:
    """NaN where there is no value, and in the derivatives too: a zero there would look right."""
    factor = jnp.where(is_failure(status), jnp.nan, 1.0)
    return jax.tree.map(lambda value: value * factor, values)
