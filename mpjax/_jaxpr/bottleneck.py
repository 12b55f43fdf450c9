"""Cut a function in two at one number that carries all the influence of its first arguments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array

from .frozen import Frozen
from .programs import inputs_used, last_uses
from .steps import examples_of


class Bottleneck(NamedTuple):
    before: Callable[..., Array]
    """From the function's arguments to the number."""
    after: Callable[..., Array]
    """From the number, and then the function's arguments, to its result."""
    reads: list[bool]
    """Which flat arguments the number depends on."""


def _equation(jaxpr: Any, count: int) -> core.JaxprEqn | None:
    """The first whose one number is all that later ones need from `count` leading arguments."""
    last_use, live = last_uses(jaxpr), set(jaxpr.invars[:count])
    for index, equation in enumerate(jaxpr.eqns):
        if any(not isinstance(atom, core.Literal) and atom in live for atom in equation.invars):
            live = {var for var in (*live, *equation.outvars) if last_use.get(var, 0) > index}
            only, *others = equation.outvars
            if not others and live == {only} and only.aval.shape == ():
                return equation if only.aval.dtype == np.float64 else None
    return None


def bottleneck(function: Frozen, count: int) -> Bottleneck | None:
    """For the first `count` of its flat arguments."""
    traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples_of(function))
    jaxpr = traced.jaxpr
    if (cut := _equation(jaxpr, count)) is None:
        return None
    before = jaxpr.replace(outvars=cut.outvars)
    after = jaxpr.replace(
        invars=[*cut.outvars, *jaxpr.invars], eqns=[e for e in jaxpr.eqns if e is not cut]
    )

    def runner(part: Any) -> Callable[..., Array]:
        return lambda *args: jax.core.eval_jaxpr(part, traced.consts, *jax.tree.leaves(args))[0]  # pyright: ignore[reportAttributeAccessIssue]

    return Bottleneck(runner(before), runner(after), inputs_used(before))
