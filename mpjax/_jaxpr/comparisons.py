"""Find the comparisons of a response with its covariates that can switch a density off."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array

from .frozen import Frozen
from .primitives import ORDERINGS
from .programs import evaluate, interpret, pruned


class _Value(NamedTuple):
    array: Any
    sources: frozenset[str] = frozenset()
    gaps: tuple[Array, ...] = ()
    """For a truth value: the differences whose signs decide it."""


def _gaps(traced: Any, *arrays: Array) -> list[Array]:
    """Left minus right of each comparison of y with x that can switch to a constant."""
    found: dict[int, Array] = {}

    def apply(equation: core.JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if name == "stop_gradient":  # The root of a gap is found from its slope.
            return operands
        sources = frozenset().union(*(value.sources for value in operands))
        gaps = tuple(gap for value in operands for gap in value.gaps)
        if name in ORDERINGS and sources >= {"y", "x"}:
            left, right = (jnp.asarray(value.array, dtype=float) for value in operands)
            gaps = (jnp.ravel(left - right),)
        to_constant = name == "select_n" and not all(case.sources for case in operands[1:])
        if to_constant or name == "convert_element_type":
            found.update((id(gap), gap) for gap in gaps)
        return [
            _Value(array, sources, gaps if var.aval.dtype == bool else ())  # pyright: ignore[reportAttributeAccessIssue]
            for array, var in zip(
                evaluate(equation, [value.array for value in operands]),
                equation.outvars,
                strict=True,
            )
        ]

    roles = ["parameters", "parameters", "y", *["x"] * (len(arrays) - 3)]
    arguments = [_Value(a, frozenset([role])) for a, role in zip(arrays, roles, strict=True)]
    interpret(traced, arguments, _Value, apply)
    return list(found.values())


def gaps_of(density: Frozen, *examples: Any) -> Callable[..., list[Array]] | None:
    """A function of its flat arguments, with a vector for each comparison. None if it has none."""
    if not density.program.primitives & ORDERINGS:
        return None
    traced = jax.make_jaxpr(lambda *arrays: density(*arrays))(*examples)
    comparisons = pruned(jax.make_jaxpr(lambda *arrays: _gaps(traced, *arrays))(*examples))
    return core.jaxpr_as_fun(comparisons) if comparisons.out_avals else None
