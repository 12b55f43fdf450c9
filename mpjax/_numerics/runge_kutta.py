"""Tsitouras's (2011) pair of orders 5 and 4, for the end point of an autonomous equation.

One pass of one loop is one stage, so the field is compiled once and little else is. A test on a
small data set spends most of its time compiling, and a study most of its time in this loop.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .shapes import Flag, Scalar

_STAGES = (
    (),
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (
        *(5.86145544294642, -12.92096931784711, 8.159367898576159),
        *(-0.071584973281401, -0.028269050394068383),
    ),
    (
        *(0.09646076681806523, 0.01, 0.4798896504144996),
        *(1.379008574103742, -3.290069515436081, 2.324710524099774),
    ),
)
"""The last stage is at the step's end, and so is the first of the next step."""
_FOURTH_ORDER = (
    *(0.09468075576583945, 0.009183565540343254, 0.4877705284247616, 1.234297566930479),
    *(-2.7077123499835256, 1.866628418170587, 1 / 66),
)
_LAST = len(_STAGES) - 1
_WEIGHTS = np.array([[*row, *[0.0] * (_LAST + 1 - len(row))] for row in _STAGES])
_ERROR_WEIGHTS = _WEIGHTS[-1] - _FOURTH_ORDER
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 10.0


class Progress(NamedTuple):
    state: Float[Array, " m"]
    left: Scalar
    """Of the time; 0 once the end is reached."""
    step: Scalar
    steps: Int[Array, ""]
    """How many were tried."""
    stage: Int[Array, ""]
    slopes: Float[Array, "stages m"]


def advance_to_one(
    field: Callable[[Array], Array],
    controlled: np.ndarray,
    tolerance: Scalar | float,
    first_step: Scalar | float,
    goes_on: Callable[[Progress], Flag],
) -> Progress:
    """From a state of zeros at time 0, while `goes_on`. The `controlled` elements set the steps."""
    numbers = np.arange(_LAST + 1)[:, None]

    def combined(weights: Array | np.ndarray, slopes: Array) -> Array:
        return sum((weights[j] * slopes[j] for j in range(1, _LAST + 1)), weights[0] * slopes[0])

    def one_stage(now: Progress) -> Progress:
        weights = jnp.asarray(_WEIGHTS).at[now.stage].get(mode="promise_in_bounds")
        trial = now.state + now.step * combined(weights, now.slopes)
        slope = field(trial)
        slopes = jnp.where(numbers == now.stage, slope[None], now.slopes)

        allowed = tolerance * (1 + jnp.maximum(jnp.abs(now.state), jnp.abs(trial)))
        misses = jnp.abs(now.step * combined(_ERROR_WEIGHTS, slopes)) / allowed
        miss = jnp.max(jnp.where(jnp.isnan(misses), jnp.inf, misses * controlled))
        miss = jax.lax.stop_gradient(miss)
        ends = now.stage == _LAST
        accepted = ends & (miss < 1)
        factor = jnp.clip(_SAFETY * miss**-0.2, _LEAST_FACTOR, _MOST_FACTOR)
        left = jnp.where(accepted, now.left - now.step, now.left)
        # Equal steps over what is left are as few, and each is more accurate.
        step = left / jnp.ceil(left / (now.step * jnp.where(accepted & (factor < 1), 1, factor)))
        first = jnp.where(numbers == 0, jnp.where(accepted, slope, slopes[0])[None], 0.0)
        return Progress(
            jnp.where(accepted, trial, now.state),
            left,
            jnp.where(ends, step, now.step),
            now.steps + ends,
            jnp.where(ends, 1, now.stage + 1),
            jnp.where(ends, first, slopes),
        )

    zero, slopes = jnp.zeros((), int), jnp.zeros((_LAST + 1, len(controlled)))
    start = Progress(slopes[0], jnp.ones(()), jnp.zeros(()) + first_step, zero, zero, slopes)
    return jax.lax.while_loop(lambda now: (now.left > 0) & goes_on(now), one_stage, start)
