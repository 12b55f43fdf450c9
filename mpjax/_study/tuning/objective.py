"""The statistic as a function of q on traced replicates, and smooth measures of calibration."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array

from ..._arguments import Alternative
from ..._inference.methods.diciccio_martin import Tail, tail_statistic
from ..._inference.posterior.inversion import normal_score
from ..._jaxpr.frozen import Frozen
from ..._numerics.linalg import TINY
from ..._numerics.record import Record, static

BANDWIDTH = 0.15
"""Of the normal kernel that smooths the rejection indicator."""

_LEVELS_OF_A_DISTRIBUTION = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
_SOFT_MAXIMUM = 8
_STEADY_BEYOND, _FARTHEST_Z = 8.0, 40.0
"""A z too far out to matter to any level, and what stands for an infinite one."""


class Sample(NamedTuple):
    """The leading axes of each array are (truths, replicates).

    For a posterior, the ratio is the odds that the interest is above the null at the first q, and
    the two feet are those of draws above and below it.
    """

    r: Array
    log_ratio: Array
    """log(T/R) without Z."""
    estimate_foot: Array
    null_foot: Array
    parameters: Array
    usable: Array


class Objective(Record):
    initial_values: Frozen
    """(q as a flat vector, foot, estimate) to Z."""
    alpha: Any
    measure: Literal["size", "distribution"] | Callable[..., Any] = static()
    alternative: Alternative = static()
    worst: bool = static()
    tail: Tail = static()
    first: Any = None
    """For a posterior, the q under which the replicates were drawn."""


def change_in_z(objective: Objective, q: Array, sample: Sample) -> Array:
    def one(first: Array, second: Array, estimate: Array) -> Array:
        return objective.initial_values(q, first, estimate) - objective.initial_values(
            q, second, estimate
        )

    def of_draws(above: Array, below: Array, estimate: Array) -> Array:
        def change(foot: Array) -> Array:
            new, old = (objective.initial_values(at, foot, estimate) for at in (q, objective.first))
            return new - old

        return jax.nn.logsumexp(jax.vmap(change)(above)) - jax.nn.logsumexp(jax.vmap(change)(below))

    each = jax.vmap(jax.vmap(one if objective.first is None else of_draws))
    return each(sample.estimate_foot, sample.null_foot, sample.parameters)


def statistic(objective: Objective, q: Array, sample: Sample) -> Array:
    log_ratio = sample.log_ratio + change_in_z(objective, q, sample)
    if objective.first is not None:
        return normal_score(jnp.zeros_like(log_ratio), log_ratio)
    z, clipped = tail_statistic(objective.tail, sample.r, jax.lax.stop_gradient(log_ratio))
    # A clipped value is infinite and has no derivative, so it is kept out of the gradient.
    steady = objective.tail == "lr" and clipped | (jnp.abs(z) > _STEADY_BEYOND)
    r, log_ratio = jnp.where(steady, 1.0, sample.r), jnp.where(steady, 0.0, log_ratio)
    smooth = tail_statistic(objective.tail, r, log_ratio)[0]
    return jnp.where(steady, jnp.clip(z, -_FARTHEST_Z, _FARTHEST_Z), smooth)


def _size_error(z: Array, weights: Array, alpha: Array, alternative: Alternative) -> Array:
    """The smoothed size less that of an exactly normal z, smoothed alike, for each truth."""
    tails = 2 if alternative == "two-sided" else 1
    critical = -special.ndtri(alpha / tails)
    # The critical value is many bandwidths from zero, so |z| stands for both tails at once.
    signed = {"less": -z, "greater": z, "two-sided": jnp.abs(z)}[alternative]
    rejects = special.erfc((critical - signed) / (BANDWIDTH * math.sqrt(2))) / 2
    target = tails * special.ndtr(-critical / math.hypot(1, BANDWIDTH))
    return jnp.sum(weights * rejects, axis=-1) - target


def loss(objective: Objective, q: Array, sample: Sample) -> Array:
    """Squared size errors in units of one replicate's variance, so noise alone gives about 1/N."""
    z = statistic(objective, q, sample)
    weights = sample.usable / jnp.maximum(jnp.sum(sample.usable, axis=-1, keepdims=True), 1)
    if callable(objective.measure):
        return objective.measure(jnp.where(sample.usable, z, 0.0), weights)

    def squared(alpha: Array, alternative: Alternative) -> Array:
        return _size_error(z, weights, alpha, alternative) ** 2 / (alpha * (1 - alpha))

    if objective.measure == "size":
        errors = squared(objective.alpha, objective.alternative)
    else:
        both = jax.checkpoint(lambda a: (squared(a, "less") + squared(a, "greater")) / 2)  # pyright: ignore[reportPrivateImportUsage]
        errors = jnp.mean(jax.lax.map(both, _LEVELS_OF_A_DISTRIBUTION), axis=0)
    if not objective.worst:
        return jnp.mean(errors)
    # A high power mean is smooth where the maximum has the kink that a descent ends on.
    largest = jax.lax.stop_gradient(jnp.max(errors)) + TINY
    return largest * jnp.sum((errors / largest) ** _SOFT_MAXIMUM + TINY) ** (1 / _SOFT_MAXIMUM)


@jax.jit
def exact_sizes(objective: Objective, qs: Array, sample: Sample) -> Array:
    """The unsmoothed size, (len(qs), truths)."""
    two_sided = objective.alternative == "two-sided"
    critical = -special.ndtri(objective.alpha / (2 if two_sided else 1))

    def at(q: Array) -> Array:
        z = statistic(objective, q, sample)
        signed = jnp.abs(z) if two_sided else (-z if objective.alternative == "less" else z)
        counted = sample.usable & ~jnp.isnan(z)
        return jnp.sum(counted & (signed > critical), axis=-1) / jnp.sum(counted, axis=-1)

    return jax.lax.map(at, qs)
