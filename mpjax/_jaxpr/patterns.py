"""Recognise a formula in a traced program by what it computes, at any shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax.extend import core

from .programs import is_program, nested

Producers = Mapping[core.Var, core.JaxprEqn]

_PLUMBING = {"convert_element_type", "broadcast_in_dim", "copy"}


def producers(program: Any) -> Producers:
    return {var: equation for equation in program.eqns for var in equation.outvars}


def producer(atom: Any, made_by: Producers) -> core.JaxprEqn | None:
    return None if isinstance(atom, core.Literal) else made_by.get(atom)


def source(atom: Any, made_by: Producers) -> Any:
    """The value before it was copied, widened to float64, or spread from a single number."""
    while (equation := producer(atom, made_by)) and equation.primitive.name in _PLUMBING:
        before = equation.invars[0]
        if equation.primitive.name == "broadcast_in_dim" and before.aval.shape:  # pyright: ignore[reportAttributeAccessIssue]
            break
        if equation.params.get("new_dtype", np.float64) != np.float64:
            break
        atom = before
    return atom


def number(atom: Any) -> float | None:
    """The value of a number that is written in the program."""
    if isinstance(atom, core.Literal) and np.ndim(atom.val) == 0 and np.isrealobj(atom.val):
        return float(atom.val)
    return None


def _same_value(one: Any, other: Any) -> bool:
    return one is other or (number(one) is not None and number(one) == number(other))


def _outline(call: core.JaxprEqn) -> tuple[list[str], set[str]]:
    """A call's operations and numbers, which do not change with the shapes."""
    inside = list(nested(call))
    names = [e.primitive.name for e in inside if e.primitive.name not in _PLUMBING]
    return names, {repr(number(atom)) for e in inside for atom in e.invars}


def same_operation(one: core.JaxprEqn, other: core.JaxprEqn) -> bool:
    if one.primitive is not other.primitive or len(one.invars) != len(other.invars):
        return False
    if not any(map(is_program, one.params.values())):
        return one.params == other.params
    # The name alone will not do, since a user's own function could have it.
    return one.params.get("name") == other.params.get("name") and _outline(one) == _outline(other)


class Pattern:
    """A program from numbers to one number."""

    def __init__(self, program: Any) -> None:
        self._jaxpr = program.jaxpr
        self._made_by = producers(program)

    def arguments(self, result: core.Var, made_by: Producers) -> list[Any] | None:
        """The values to which the pattern was applied to give `result`, if it was."""
        found: dict[core.Var, Any] = {}

        def agree(ours: Any, theirs: Any) -> bool:
            ours, theirs = source(ours, self._made_by), source(theirs, made_by)
            if isinstance(ours, core.Literal):
                return _same_value(ours, theirs)
            if ours in found:
                return _same_value(found[ours], theirs)
            found[ours] = theirs
            if (step := self._made_by.get(ours)) is None:
                return True
            match = producer(theirs, made_by)
            if match is None or not same_operation(step, match):
                return False
            return all(map(agree, step.invars, match.invars))

        if not agree(self._jaxpr.outvars[0], result):
            return None
        return [found[var] for var in self._jaxpr.invars]
