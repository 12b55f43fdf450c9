"""The method of Levenberg (1944) and Marquardt (1963), with Nielsen's (1999) damping.

Newton's method is at the mercy of an indefinite Hessian far from the maximum. This one is given a
positive curvature, and turns towards the gradient where that predicts poorly. It only has to get
near: Newton's method finishes the search and judges it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .derivatives import choose
from .linalg import diagonal, dot, invert, quadratic
from .newton import LONGEST_LOG_STEP
from .quadratic import Local, unfitted

_NEAR_ENOUGH = 1e-7
"""A gain in the objective that leaves the point within 0.001 standard errors."""
_UNDAMPED, _STUCK = 1e-10, 1e16
"""Damping that no longer changes a step, and that leaves none."""


class _State(NamedTuple):
    local: Local
    step: Float[Array, " d"]
    predicted: Float[Array, ""]
    damping: Float[Array, ""]
    growth: Float[Array, ""]
    evaluations: Int[Array, ""]


def approach(
    evaluate: Callable[[Array], Local],
    start: Float[Array, " d"],
    logarithmic: np.ndarray,
    relative: Bool[Array, ""],
    most_evaluations: Int[Array, ""],
) -> Float[Array, " d"]:
    """A point near a maximum.

    Marquardt damps each variable by its own curvature, which lets one with little effect run off.
    With `relative`, variables on their natural scale are damped by their relative change instead.
    """

    def weights(local: Local) -> Array:
        own, size = diagonal(local.curvature), jnp.abs(local.point) + jnp.abs(start)
        stiffest = jnp.max(jnp.where(logarithmic, 0.0, own * size**2))
        return jnp.where(relative & ~logarithmic & (size > 0), stiffest / size**2, own)

    def advance(state: _State) -> _State:
        trial = evaluate(state.local.point + state.step)
        gain = trial.value - state.local.value
        better = (gain > 0) & jnp.isfinite(jnp.sum(trial.curvature) + jnp.sum(trial.gradient))
        agreement = jnp.minimum(gain / state.predicted, 1.0)
        # Nielsen's rule: μ times max(1/3, 1 − (2ρ − 1)³) after a gain, and else times ν, doubled.
        easing = jnp.maximum(1 / 3, 1 - (2 * agreement - 1) ** 3)
        damping = state.damping * jnp.where(better, easing, state.growth)
        local = choose(better, trial, state.local)
        damped = local.curvature + np.eye(len(start)) * (damping * weights(local))[None]
        step = dot(invert(damped, make_definite=True).matrix, local.gradient)
        step = jnp.where(logarithmic, jnp.clip(step, -LONGEST_LOG_STEP, LONGEST_LOG_STEP), step)
        predicted = dot(local.gradient, step) - quadratic(local.curvature, step) / 2
        growth = jnp.where(better, 2.0, 2 * state.growth)
        return _State(local, step, predicted, damping, growth, state.evaluations + 1)

    def unfinished(state: _State) -> Array:
        near = (state.predicted < _NEAR_ENOUGH) & (state.damping < _UNDAMPED)
        return ~near & (state.damping < _STUCK) & (state.evaluations < most_evaluations)

    one = jnp.ones(())
    initial = _State(unfitted(start).local, 0 * start, one, 3 * one, 2 * one, jnp.array(0))
    return jax.lax.while_loop(unfinished, advance, initial).local.point
