"""Whole fits from several starts, in one compiled loop. `ranking.py` compares their ends."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.known_maximum import KnownMaximum
from .._numerics.quadratic import Maximum, unfitted
from .._numerics.shapes import Flag, Point, Responses
from .._status import Status
from .maximum import blank_extra, maximum_likelihood
from .ranking import Ranking
from .starts import traced_starts


def from_starts(
    likelihood: Likelihood,
    y: Responses,
    rows: Rows,
    starts: Float[Array, "runs d"],
    count: Array | int,
    known: KnownMaximum | None = None,
    one_is_enough: bool = False,
) -> Maximum:
    """The ends of the runs from the first `count` starts. Each may join the `known` maximum."""
    likelihood = likelihood.replace(unimodal=True)  # These starts stand in for its own.

    def another(state: tuple[Array, Maximum]) -> tuple[Array, Maximum]:
        number, ends = state
        end = maximum_likelihood(likelihood, y, rows, starts[number], known)
        return number + 1, jax.vmap(choose, (0, None, 0))(
            np.arange(len(starts)) == number, end, ends
        )

    def unfinished(state: tuple[Array, Maximum]) -> Flag:
        return (state[0] < count) & ~(one_is_enough & jnp.any(state[1].status == Status.OK))

    blank = jax.vmap(lambda start: unfitted(start, blank_extra(likelihood)))(starts)
    return jax.lax.while_loop(unfinished, another, (jnp.array(0), blank))[1]


def traced_fit(
    likelihood: Likelihood, y: Responses, rows: Rows, start: Point | None, has_start: bool
) -> tuple[Maximum, Flag]:
    """The best run, and whether the others cast doubt on it, for data that cannot be looked at.

    If the model `has_start` of its own, which cannot be called, the origin stands for it.
    """
    starts = traced_starts(likelihood.coordinates, y)
    starts = starts if start is None else jnp.concatenate([start[None], starts])
    ends = from_starts(likelihood, y, rows, starts, len(starts), None, likelihood.unimodal)
    verdict = Ranking(ends, rows.n, jnp).verdict(has_start or start is not None)
    return jax.tree.map(
        lambda column: column[verdict.best], ends
    ), verdict.has_rival | verdict.beaten
