"""A safeguarded Newton maximiser whose steps do not depend on the units of its variables.

It is a modified Newton method with backtracking (Nocedal and Wright 2006). A step's length is
measured by its first-order gain, which for a whole step is the squared Newton decrement g′H⁻¹g.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .derivatives import choose
from .guards import decrement_noise, ending
from .linalg import dot, invert
from .quadratic import Local, Maximum, rounding, unfitted

MOST_EVALUATIONS = 400
_MOST_NOT_FINITE, _FAR_BELOW = 40, 100.0
"""A search that creeps along the edge of a support this far under a known maximum is given up."""
LONGEST_LOG_STEP = 3.0
_SUFFICIENT_GAIN = 0.05
"""The share of its first-order gain that a step must achieve (Armijo 1966)."""
_TRUSTED = 1e-6
"""Below this squared decrement a gain is lost in rounding, so a step is taken on trust."""
_TOLERATED_LOSS = 1e-4
"""That a trusted step may show, or more where rounding is coarse."""
_LEAST_AIM = 1e-12
"""A step that aims for less can show no gain at all."""


class _State(NamedTuple):
    best: Maximum
    decrement: Array
    budget: Array
    """The largest first-order gain that the next step may aim for."""
    evaluations: Array
    misses: Array
    """How many trials had no finite value."""
    done: Array


def maximise(
    evaluate: Callable[[Array], Local],
    start: Array,
    logarithmic: np.ndarray,
    *,
    first_step: Array | None = None,
    extra: PyTree = (),
    rival: Array | None = None,
    patience: Array | None = None,
) -> Maximum:
    """Maximise from `start + first_step`, or along that line if the objective is not finite.

    `logarithmic` marks the variables on a log or logit scale, where steps are capped. `extra` has
    the shapes of what `evaluate` returns under that name. `rival` is a value already reached.
    A run that is not above it after `patience` evaluations ends there.
    """

    def advance(state: _State) -> _State:
        best = state.best
        fraction = jnp.minimum(1.0, state.budget / state.decrement)
        if logarithmic.any():
            longest = jnp.max(jnp.where(logarithmic, jnp.abs(best.step), 0.0))
            fraction = jnp.minimum(fraction, LONGEST_LOG_STEP / longest)
        aimed = fraction * state.decrement
        # Until a finite value is found, every other trial looks beyond the first step.
        beyond = jnp.isneginf(best.local.value) & (state.evaluations % 2 == 1)
        fraction = jnp.where(beyond, jnp.minimum(fraction**-0.5, 32.0), fraction)

        local = evaluate(best.local.point + fraction * best.step)
        inverse = invert(local.curvature, make_definite=True)
        step = dot(inverse.matrix, local.gradient)
        decrement = dot(step, local.gradient)
        gain = local.value - best.local.value
        noise = decrement_noise(best)
        tolerated = jnp.maximum(_TOLERATED_LOSS, 3 * rounding(best.local))
        trusted = (state.decrement < jnp.maximum(_TRUSTED, noise)) & (gain > -tolerated)
        finite = jnp.isfinite(local.value + decrement + inverse.log_det)
        accepted = finite & ((gain > _SUFFICIENT_GAIN * aimed) | trusted)
        over, status = ending(
            (best.inverse, inverse), (state.decrement, decrement), noise, fraction == 1
        )

        grown = jnp.where(state.evaluations == 0, jnp.inf, jnp.maximum(state.budget, 4 * aimed))
        moved = _State(
            Maximum(local, inverse, step, status),
            decrement,
            jnp.minimum(grown, 20 + 2 * jnp.abs(local.value)),
            state.evaluations + 1,
            state.misses,
            over,
        )
        spent = ~(aimed > _LEAST_AIM)
        if first_step is None:  # There is no line to look along.
            spent |= jnp.isneginf(best.local.value)
        misses = state.misses + (0 if rival is None else ~finite)
        if rival is not None:
            spent |= (misses >= _MOST_NOT_FINITE) & (best.local.value < rival - _FAR_BELOW)
        stayed = _State(best, state.decrement, aimed / 4, state.evaluations + 1, misses, spent)
        return choose(accepted, moved, stayed)

    def unfinished(state: _State) -> Array:
        going = ~state.done & (state.evaluations < MOST_EVALUATIONS)
        if patience is None or rival is None:
            return going
        return going & ((state.evaluations < patience) | (state.best.local.value > rival))

    one, first = jnp.ones(()), unfitted(start, extra)
    first = first if first_step is None else first._replace(step=first_step)
    none = jnp.zeros((), int)
    initial = _State(first, one, one, none, none, jnp.isnan(start).any())
    return jax.lax.while_loop(unfinished, advance, initial).best
