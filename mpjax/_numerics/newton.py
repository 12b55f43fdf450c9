"""A safeguarded Newton maximiser whose steps do not depend on the units of its variables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._status import Status
from .derivatives import choose
from .linalg import SINGULAR_BELOW, Inverse, dot, invert

_MAX_EVALUATIONS = 400
_LONGEST_LOG_STEP = 3.0

# Thresholds on the squared Newton decrement, which is in squared standard errors.
_CONVERGED = 1e-19
_ROUNDING_FLOOR = 1e-8
_TRUSTED = 1e-6


class Local(NamedTuple):
    """An objective's quadratic model at a point; `curvature` is minus the Hessian."""

    point: Array
    value: Array
    gradient: Array
    curvature: Array
    extra: Any = ()


class Maximum(NamedTuple):
    local: Local
    inverse: Inverse
    step: Array
    """The next Newton step, which was too small to take."""
    status: Array


class _State(NamedTuple):
    best: Maximum
    decrement: Array
    budget: Array
    """The largest first-order gain that the next step may aim for."""
    evaluations: Array
    done: Array


def maximise(
    evaluate: Callable[[Array], Local],
    start: Array,
    logarithmic: np.ndarray,
    *,
    first_step: Array | None = None,
    extra: Any = (),
) -> Maximum:
    """Maximise from `start + first_step`, or along that line if the objective is not finite.

    `logarithmic` marks the variables on a log or logit scale, where steps are capped. `extra` has
    the shapes of what `evaluate` returns under that name.
    """
    size = start.shape[0]

    def advance(state: _State) -> _State:
        best = state.best
        fraction = jnp.minimum(1.0, state.budget / state.decrement)
        if logarithmic.any():
            longest = jnp.max(jnp.where(logarithmic, jnp.abs(best.step), 0.0))
            fraction = jnp.minimum(fraction, _LONGEST_LOG_STEP / longest)
        aimed = fraction * state.decrement
        # Until a finite value is found, every other trial looks beyond the first step.
        beyond = jnp.isneginf(best.local.value) & (state.evaluations % 2 == 1)
        fraction = jnp.where(beyond, jnp.minimum(fraction**-0.5, 32.0), fraction)

        local = evaluate(best.local.point + fraction * best.step)
        inverse = invert(local.curvature, make_definite=True)
        step = dot(inverse.matrix, local.gradient)
        decrement = dot(step, local.gradient)
        gain = local.value - best.local.value
        accepted = jnp.isfinite(local.value + decrement + inverse.log_det) & (
            (gain > 0.05 * aimed) | ((state.decrement < _TRUSTED) & (gain > -1e-4))
        )

        # Near a true maximum the curvature settles. On the way to infinity it keeps shrinking.
        settling = state.decrement < _ROUNDING_FLOOR
        drifting = settling & (jnp.abs(inverse.log_det - best.inverse.log_det) > 0.2)
        stalled = settling & (decrement > 0.9 * state.decrement) & (decrement < _ROUNDING_FLOOR)
        stalled &= fraction == 1  # A step that was cut short says nothing about rounding.
        converged = (decrement < _CONVERGED) | stalled
        status = jnp.where(inverse.conditioning < SINGULAR_BELOW, Status.SINGULAR_INFORMATION, 0)
        status = jnp.where(converged & (inverse.conditioning > -1e-8), status, Status.NOT_CONVERGED)
        status = jnp.where(drifting, Status.NO_FINITE_MLE, status)

        grown = jnp.where(state.evaluations == 0, jnp.inf, jnp.maximum(state.budget, 4 * aimed))
        moved = _State(
            Maximum(local, inverse, step, status),
            decrement,
            jnp.minimum(grown, 20 + 2 * jnp.abs(local.value)),
            state.evaluations + 1,
            converged | drifting,
        )
        stayed = _State(best, state.decrement, aimed / 4, state.evaluations + 1, ~(aimed > 1e-12))
        return choose(accepted, moved, stayed)

    zero, square = jnp.zeros(()), jnp.zeros((size, size))
    nowhere = Maximum(
        Local(start, zero - jnp.inf, jnp.zeros(size), square, extra),
        Inverse(square, zero, zero, zero),
        jnp.zeros(size) if first_step is None else first_step,
        jnp.asarray(Status.DENSITY_NOT_FINITE, dtype=int),
    )
    initial = _State(nowhere, zero + 1, zero + 1, jnp.zeros((), int), jnp.isnan(start).any())
    return jax.lax.while_loop(
        lambda state: ~state.done & (state.evaluations < _MAX_EVALUATIONS), advance, initial
    ).best
