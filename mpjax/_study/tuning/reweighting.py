"""A traced replicate's statistic under another initial condition Z.

The characteristics do not depend on Z, so this is only arithmetic on their feet. In the tail
formula, log(T/R) changes by Z at the estimate's foot less Z at the constrained fit's. In a
posterior, draws on each side of the null are reweighted, as in importance sampling.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._inference.methods.diciccio_martin import Tail, tail_statistic
from ..._inference.posterior.inversion import normal_score
from ..._numerics.shapes import Point, Scalar

_STEADY_BEYOND, _FARTHEST_Z = 8.0, 40.0
"""A z too far out to matter to any level, and what stands for an infinite one."""

InitialValues = Callable[[Array, Point, Point], Scalar]
"""From (q as a flat vector, foot, estimate) to Z."""


class Sample(NamedTuple):
    """Replicates. In a whole sample, each array has two leading axes.

    For a posterior, the ratio is the odds that the interest is above the null, and the two feet are
    those of several draws above and below it.
    """

    r: Array
    log_ratio: Array
    """log(T/R), which for the tail formula is without Z."""
    estimate_foot: Array
    null_foot: Array
    parameters: Array
    usable: Array
    drawn_under: Array | None = None
    """For a posterior, the Z at each side's feet under which they were drawn."""


def at_each_foot(values: InitialValues, q: Array, one: Sample) -> Array:
    """Z on each side, and for a posterior at each of its draws."""
    feet = jnp.stack([one.estimate_foot, one.null_foot])
    flat = jax.vmap(lambda foot: values(q, foot, one.parameters))(feet.reshape(-1, feet.shape[-1]))
    return flat.reshape(feet.shape[:-1])


def change_in_ratio(values: InitialValues, q: Array, one: Sample) -> Scalar:
    sides = at_each_foot(values, q, one)
    if one.drawn_under is not None:
        sides = jax.nn.logsumexp(sides - one.drawn_under, axis=1)
    return sides[0] - sides[1]


def statistic(values: InitialValues, tail: Tail, q: Array, one: Sample) -> Scalar:
    log_ratio = one.log_ratio + change_in_ratio(values, q, one)
    if one.drawn_under is not None:
        return normal_score(jnp.zeros_like(log_ratio), log_ratio)
    z, clipped = tail_statistic(tail, one.r, jax.lax.stop_gradient(log_ratio))
    # A clipped value is infinite and has no derivative, so it is kept out of the gradient.
    steady = tail == "lr" and clipped | (jnp.abs(z) > _STEADY_BEYOND)
    r, log_ratio = jnp.where(steady, 1.0, one.r), jnp.where(steady, 0.0, log_ratio)
    smooth = tail_statistic(tail, r, log_ratio)[0]
    return jnp.where(steady, jnp.clip(z, -_FARTHEST_Z, _FARTHEST_Z), smooth)


def over_a_sample(function: Callable[[Sample], Any], sample: Sample) -> Any:
    return jax.vmap(jax.vmap(function))(sample)
