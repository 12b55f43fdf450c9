"""A frozen function as one flat list of steps, for code that reads it or runs it another way."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax.extend import core

from .frozen import Frozen, freeze
from .primitives import CALLS
from .programs import body, called

_HALVED_AT_ZERO = ("relu", "relu6")
"""JAX's functions whose derivative rule only picks a value at a kink."""


def _only_picks_a_slope(equation: Any) -> bool:
    has_rule = equation.primitive.name == "custom_jvp_call"
    return has_rule and body(called(equation)).debug_info.func_name in _HALVED_AT_ZERO


class Step(NamedTuple):
    """One operation. Its inputs and outputs are numbered slots."""

    primitive: Any
    params: dict[str, Any]
    inputs: list[int]
    outputs: list[int]
    types: list[Any]
    """Of the outputs."""

    @property
    def name(self) -> str:
        return self.primitive.name

    def apply(self, values: Sequence[Any]) -> list[Any]:
        result = self.primitive.bind(*values, **self.primitive.get_bind_params(self.params))
        return result if self.primitive.multiple_results else [result]


class Steps:
    """Calls are opened. So is each `cond` that `opens` accepts, into a select of its branches.

    Attributes:
        inputs: The slot of each flat argument.
        outputs: The slot of each flat result.
        constants: By slot.
        steps: In order.
    """

    def __init__(self, function: Frozen, opens: Callable[[Any], bool]) -> None:
        self._slots, self._opens = itertools.count(), opens
        self.constants: dict[int, Any] = {}
        self.steps: list[Step] = []
        self.inputs = [next(self._slots) for _ in function.program.jaxpr.invars]
        self.outputs = self._add(function.program.jaxpr, function.constants, self.inputs)

    def _constant(self, value: Any) -> int:
        self.constants[slot := next(self._slots)] = value
        return slot

    def _add(self, jaxpr: Any, constants: Sequence[Any], inputs: list[int]) -> list[int]:
        variables, given = [*jaxpr.constvars, *jaxpr.invars], [*map(self._constant, constants)]
        slots = dict(zip(variables, given + inputs, strict=True))

        def slot(atom: Any) -> int:
            return self._constant(atom.val) if isinstance(atom, core.Literal) else slots[atom]

        for equation in jaxpr.eqns:
            outputs = self._equation(equation, [*map(slot, equation.invars)])
            slots |= zip(equation.outvars, outputs, strict=True)
        return [*map(slot, jaxpr.outvars)]

    def _equation(self, equation: Any, inputs: list[int]) -> list[int]:
        name, params = equation.primitive.name, equation.params
        types = [variable.aval for variable in equation.outvars]
        if name in CALLS or _only_picks_a_slope(equation):
            inner = called(equation)
            return self._add(body(inner), getattr(inner, "consts", ()), inputs)
        if name == "cond" and self._opens(equation):
            results = [self._add(one.jaxpr, one.consts, inputs[1:]) for one in params["branches"]]
            return [
                self._step(jax.lax.select_n_p, {}, [inputs[0], *cases], [kind])[0]
                for kind, *cases in zip(types, *results, strict=True)
            ]
        return self._step(equation.primitive, params, inputs, types)

    def _step(self, primitive: Any, params: Any, inputs: list[int], types: list[Any]) -> list[int]:
        outputs = [next(self._slots) for _ in types]
        self.steps.append(Step(primitive, params, inputs, outputs, types))
        return outputs


def examples_of(function: Frozen) -> list[jax.ShapeDtypeStruct]:
    kinds = [variable.aval for variable in function.program.jaxpr.invars]
    return [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in kinds]


def refreeze(function: Frozen, replacement: Callable[..., Any]) -> Frozen:
    """`replacement` takes the flat arguments of `function`, and stands in for it."""
    return freeze("the model", replacement, *examples_of(function), rewrite=False)
