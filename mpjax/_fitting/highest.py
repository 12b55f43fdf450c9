"""The highest maximum of an objective that may have several. Every fit is made here.

Newton's method runs from the start, and then from wherever `searches.py` proposes. All the runs
share one loop, so that the objective is compiled once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.guards import is_level
from .._numerics.known_maximum import KnownMaximum, joined
from .._numerics.linalg import dot
from .._numerics.newton import maximise
from .._numerics.quadratic import Local, Maximum, unfitted
from .._numerics.shapes import Flag, Point, Responses
from .._status import Status
from .boundary import holding, snapped, steadied
from .ranking import LEAST_GAIN
from .searches import Run, searches_for


class _State(NamedTuple):
    number: Array
    best: Maximum
    memories: list[PyTree]
    """One for each search."""


def _is_better(found: Maximum, best: Maximum, run: Run) -> Flag:
    gain, was_regular = found.local.value - best.local.value, best.status == Status.OK
    repairs = (found.status == Status.OK) & ~was_regular & (gain > -LEAST_GAIN)
    credible = is_level(found) | ~run.is_guess
    return ~jnp.any(run.held > 0) & (repairs | ((gain > LEAST_GAIN) & credible))


def highest_maximum(
    evaluate: Callable[[Point], Local],
    start: Point,
    likelihood: Likelihood,
    y: Responses,
    rows: Rows,
    *,
    held: Array | bool = False,
    first_step: Point | None = None,
    extra: PyTree = (),
    rival: Array | None = None,
) -> Maximum:
    """`evaluate` is the likelihood, perhaps under a constraint that keeps the `held` ones still.

    The other options are those of `maximise`.
    """
    coordinates, size = likelihood.coordinates, len(start)
    logarithmic, free = coordinates.logarithmic, ~jnp.broadcast_to(held, size)
    if not (searches := searches_for(likelihood, y, rows, start, free)):
        return maximise(
            evaluate, start, logarithmic, first_step=first_step, extra=extra, rival=rival
        )
    firsts = np.cumsum([1, *(search.length for search in searches)])
    nonnegative = free & coordinates.nonnegative

    def advance(state: _State) -> _State:
        number, best, memories = state
        run = Run.plain(start)
        for search, first, memory in zip(searches, firsts, memories, strict=False):
            run = choose(number >= first, search.propose(number - first, best, memory), run)
        may_join = run.is_guess & (best.status == Status.OK)
        known = KnownMaximum(best.local, jnp.where(may_join, best.inverse.matrix, jnp.nan))

        def objective(point: Point) -> Local:
            local = joined(steadied(evaluate, point, coordinates, nonnegative), known)
            across = dot(local.gradient, run.held), dot(local.curvature, run.held)
            return holding(local, run.held)._replace(extra=(local.extra, across))

        to_beat = best.local.value if rival is None else jnp.fmax(best.local.value, rival)
        found = maximise(
            objective,
            run.start,
            logarithmic,
            first_step=None if first_step is None else jnp.where(number == 0, first_step, 0.0),
            extra=(extra, (jnp.zeros(()), jnp.zeros(size))),
            rival=jnp.where(jnp.any(run.held > 0), jnp.inf, to_beat),
            patience=run.patience,
        )
        own, (slope, crossed) = found.local.extra
        found = found._replace(local=snapped(found.local._replace(extra=own), nonnegative))
        slope -= dot(crossed, found.step)
        memories = [
            search.remember(number - first, best, memory, found, slope)
            for search, first, memory in zip(searches, firsts, memories, strict=False)
        ]
        better = (number == 0) | _is_better(found, best, run)
        return _State(number + 1, choose(better, found, best), memories)

    def unfinished(state: _State) -> Flag:
        return (state.number < firsts[-1]) & ~jnp.isnan(start).any()

    initial = _State(jnp.array(0), unfitted(start, extra), [each.blank() for each in searches])
    return jax.lax.while_loop(unfinished, advance, initial).best
