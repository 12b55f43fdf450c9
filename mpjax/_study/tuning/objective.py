"""Smooth measures of calibration, as functions of q on traced replicates."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array

from ..._arguments import Alternative
from ..._inference.methods.diciccio_martin import Tail
from ..._jaxpr.frozen import Frozen
from ..._numerics.linalg import TINY
from ..._numerics.record import Record, static
from .reweighting import Sample, over_a_sample, statistic

BANDWIDTH = 0.15
"""Of the normal kernel that smooths the rejection indicator."""

_LEVELS_OF_A_DISTRIBUTION = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
_SOFT_MAXIMUM = 8


class Objective(Record):
    initial_values: Frozen
    """(q as a flat vector, foot, estimate) to Z."""
    alpha: Any
    measure: Literal["size", "distribution"] | Callable[..., Any] = static()
    alternative: Alternative = static()
    worst: bool = static()
    tail: Tail = static()


def statistics(objective: Objective, q: Array, sample: Sample) -> Array:
    one = functools.partial(statistic, objective.initial_values, objective.tail, q)
    return over_a_sample(one, sample)


def smooth_rejection(signed: Array, critical: Any) -> Array:
    """The indicator that a statistic is beyond the critical value, smoothed by a normal kernel."""
    return special.erfc((critical - signed) / (BANDWIDTH * math.sqrt(2))) / 2


def smooth_target(critical: Any) -> Array:
    """Its mean for a normal statistic. Aiming at the level itself would bias the optimum."""
    return special.ndtr(-critical / math.hypot(1, BANDWIDTH))


def _size_error(z: Array, weights: Array, alpha: Array, alternative: Alternative) -> Array:
    """The smoothed size less that of an exactly normal z, smoothed alike, for each truth."""
    tails = 2 if alternative == "two-sided" else 1
    critical = -special.ndtri(alpha / tails)
    # The critical value is many bandwidths from zero, so |z| stands for both tails at once.
    signed = {"less": -z, "greater": z, "two-sided": jnp.abs(z)}[alternative]
    rejects = smooth_rejection(signed, critical)
    return jnp.sum(weights * rejects, axis=-1) - tails * smooth_target(critical)


def loss(objective: Objective, q: Array, sample: Sample) -> Array:
    """Squared size errors in units of one replicate's variance, so noise alone gives about 1/N."""
    z = statistics(objective, q, sample)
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
        z = statistics(objective, q, sample)
        signed = jnp.abs(z) if two_sided else (-z if objective.alternative == "less" else z)
        counted = sample.usable & ~jnp.isnan(z)
        return jnp.sum(counted & (signed > critical), axis=-1) / jnp.sum(counted, axis=-1)

    return jax.lax.map(at, qs)
