"""A frozen function as one flat list of steps, for code that reads it or runs it another way."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax

from .frozen import Frozen, freeze
from .programs import body, called, held, interpret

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
        self.outputs = self._add(function.program.jaxpr, self.inputs, function.constants)

    def downstream(self, slots: Iterable[int], stop: str = "") -> set[int]:
        """Those slots, and all that are computed from them by steps not named `stop`."""
        reached = set(slots)
        for step in self.steps:
            if step.name != stop and not reached.isdisjoint(step.inputs):
                reached.update(step.outputs)
        return reached

    def _constant(self, value: Any) -> int:
        self.constants[slot := next(self._slots)] = value
        return slot

    def _add(self, program: Any, inputs: list[int], constants: Sequence[Any] = ()) -> list[int]:
        return interpret(program, inputs, self._constant, self._equation, constants)

    def _equation(self, equation: Any, inputs: list[int]) -> list[int]:
        types = [variable.aval for variable in equation.outvars]
        if _only_picks_a_slope(equation):
            return self._add(called(equation), inputs)
        if equation.primitive.name == "cond" and self._opens(equation):
            results = [self._add(branch, inputs[1:]) for branch in held(equation)]
            return [
                self._step(jax.lax.select_n_p, {}, [inputs[0], *cases], [kind])[0]
                for kind, *cases in zip(types, *results, strict=True)
            ]
        return self._step(equation.primitive, equation.params, inputs, types)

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
