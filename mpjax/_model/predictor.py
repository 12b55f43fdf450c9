"""Find a linear predictor inside a user's own density, so that the chain rule can be used.

The search reads the traced program, and accepts only what that proves: the leading parameters
reach the result through one number, which is linear in them and depends on nothing else but x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from .domains import real
from .parameters import Parameters


class Split(NamedTuple):
    coefficients: int
    log_density: Callable[..., Array]
    """(predictor, shared parameters, y, x)"""
    design: Callable[[Any], tuple[Array, ...]]
    """From x to the row of the design matrix, and the offset."""


def _bottleneck(jaxpr: Any, source: Any) -> Any:
    """The first equation whose one number carries all that later ones need from `source`."""
    last_use = {
        atom: place
        for place, atoms in enumerate([*(e.invars for e in jaxpr.eqns), jaxpr.outvars])
        for atom in atoms
        if not isinstance(atom, core.Literal)
    }
    live = {source}
    for place, equation in enumerate(jaxpr.eqns):
        if any(not isinstance(atom, core.Literal) and atom in live for atom in equation.invars):
            live = {var for var in (*live, *equation.outvars) if last_use.get(var, 0) > place}
            only, *others = equation.outvars
            if not others and live == {only} and only.aval.shape == ():
                return equation if only.aval.dtype == np.float64 else None
    return None


def _inputs_used(jaxpr: Any) -> list[bool]:
    return dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]


def _split(
    function: Callable[..., Array], parameters: Parameters, size: int, y: Any, x: Any
) -> Split | None:
    def whole(_: Array, coefficients: Array, shared: Array, *data: Any) -> Array:
        values = parameters.unpack_apart(coefficients, shared)
        return jnp.asarray(function(values, *data), dtype=float)

    zeros = np.zeros(()), np.zeros(size), np.zeros(len(parameters) - size)
    traced = jax.make_jaxpr(whole)(*zeros, y, x)
    jaxpr = traced.jaxpr
    if (cut := _bottleneck(jaxpr, jaxpr.invars[1])) is None:
        return None
    before = jaxpr.replace(outvars=cut.outvars)
    after = jaxpr.replace(
        invars=[*cut.outvars, *jaxpr.invars[1:]], eqns=[e for e in jaxpr.eqns if e is not cut]
    )

    def run(part: Any, *args: Any) -> Array:
        return jax.core.eval_jaxpr(part, traced.consts, *jax.tree.leaves(args))[0]  # pyright: ignore[reportAttributeAccessIssue]

    def offset_and_row(coefficients: Any, row: Any) -> tuple[Array, Array]:
        def predictor(at: Array) -> Array:
            return run(before, zeros[0], at, zeros[2], y, row)

        return predictor(coefficients), jax.jacfwd(predictor)(coefficients)

    if any(_inputs_used(before)[2:4]):
        return None
    slopes = jax.make_jaxpr(lambda *args: offset_and_row(*args)[1])(zeros[1], x)
    if _inputs_used(slopes.jaxpr)[0]:
        return None
    return Split(
        size,
        lambda predictor, *rest: run(after, predictor, zeros[1], *rest),
        lambda row: offset_and_row(jnp.zeros(size), row)[::-1],
    )


def find_predictor(
    function: Callable[..., Array], parameters: Parameters, y: Any, x: Any
) -> Split | None:
    """The coefficients are the leading real parameters, or all but the last (a log scale)."""
    ranges = parameters.coordinates.ranges
    ends = [s.stop if isinstance(s, slice) else s + 1 for s in parameters.slots.values()]
    sizes = [end for end in ends if end > 1 and all(element == real for element in ranges[:end])]
    splits = (_split(function, parameters, size, y, x) for size in sizes[:-3:-1])
    return next(filter(None, splits), None)
