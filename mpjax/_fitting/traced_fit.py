"""The best of several starts, for data that are traced and cannot be looked at."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._likelihood.coordinates import Coordinates
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.quadratic import Maximum, unfitted
from .._numerics.shapes import Flag, Point, Responses
from .._status import Status
from .best_fit import SAME_VALUE
from .maximum import blank_extra, maximum_likelihood

_STARTS = 8


def _starts(coordinates: Coordinates, y: Responses) -> Float[Array, "starts d"]:
    """The origin, then fixed mixtures of what locations, scales and shapes are apt to be."""
    columns, rng = y.reshape(len(y), -1), np.random.default_rng(0)
    place, log_size = jnp.mean(columns, axis=0), jnp.log(jnp.mean(jnp.abs(columns), axis=0))
    options = jnp.stack([0 * place, place, jnp.log(jnp.std(columns, axis=0)), log_size, -log_size])
    by_ends = {0: (1, 0, 0, 3), 1: (2, 3, 0, 4), 2: (0, 0, 0, 0)}
    picks = rng.integers(4, size=(_STARTS, len(coordinates)))
    picks[1], picks[2] = 0, 1
    kinds = np.array(
        [
            [by_ends[r.ends][k] for r, k in zip(coordinates.ranges, row, strict=True)]
            for row in picks
        ]
    )
    jitter = 0.1 * rng.normal(size=kinds.shape)
    starts = options[kinds, rng.integers(columns.shape[1], size=kinds.shape)] + jitter
    starts = jnp.where(coordinates.nonnegative, jnp.exp(starts), starts)
    return jnp.nan_to_num(starts, posinf=0.0, neginf=0.0).at[0].set(0.0)


def traced_fit(
    likelihood: Likelihood, y: Responses, rows: Rows, start: Point | None
) -> tuple[Maximum, Flag]:
    """The highest regular maximum, and whether another was found too."""
    starts = _starts(likelihood.coordinates, y)
    starts = starts if start is None else jnp.concatenate([start[None], starts])

    # These starts stand in for its own.
    unimodal, likelihood = likelihood.unimodal, likelihood.replace(unimodal=True)

    def another(state: tuple[Array, Maximum, Flag]) -> tuple[Array, Maximum, Flag]:
        number, best, several = state
        found = maximum_likelihood(likelihood, y, rows, starts[number])
        regular, was_regular = found.status == Status.OK, best.status == Status.OK
        gain = found.local.value - best.local.value
        better = jnp.where(regular == was_regular, gain > SAME_VALUE, regular)
        several |= regular & was_regular & (jnp.abs(gain) > SAME_VALUE)
        return number + 1, choose(better, found, best), several

    def unfinished(state: tuple[Array, Maximum, Flag]) -> Flag:
        return (state[0] < len(starts)) & ~(unimodal & (state[1].status == Status.OK))

    before = unfitted(starts[0], blank_extra(likelihood))
    return jax.lax.while_loop(unfinished, another, (jnp.array(0), before, jnp.array(False)))[1:]
