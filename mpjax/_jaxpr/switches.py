"""Run a function with its switches (abs, maximum, clip, where and the like) set from nearby.

Each switch takes the branch that it would at nearby values of the parameters, while the arithmetic
stays at the point itself. That gives the exact one-sided derivatives.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .frozen import Frozen
from .primitives import ORDERINGS
from .programs import nested
from .steps import Step, Steps
from .tracing import is_traced

_EXTREMES = {"reduce_max": 1.0, "reduce_min": -1.0}
TIED = frozenset({"abs", "sign", "max", "min", "clamp", *ORDERINGS, *_EXTREMES})
"""Switches whose joint is a tie between two values."""
SWITCHES = TIED | {"eq", "ne", "floor", "ceil", "round", "argmax", "argmin"}
_COPIES = {"convert_element_type", "broadcast_in_dim", "copy"}
_KEEP_INFINITY = _COPIES | {"add", "sub", "neg", "select_n", "reduce_sum"}
_PARAMETER_ARGUMENTS = 2
"""The predictor and the shared parameters."""


def _extreme(step: Step, value: Array, nearby: Array, only_ties: bool) -> Array:
    axes, sign = step.params["axes"], _EXTREMES[step.name]
    rank = sign * nearby
    if only_ties:
        best = jnp.max(sign * value, axes, keepdims=True)
        rank = jnp.where(sign * value == best, jnp.nan_to_num(rank), -jnp.inf)
    chosen = rank == jnp.max(rank, axes, keepdims=True)
    return jnp.sum(jnp.where(chosen, value, 0.0), axes) / jnp.sum(chosen, axes, dtype=value.dtype)


def _switched(step: Step, values: list[Any], nearby: list[Any], only_ties: bool) -> Array:
    """The step's result on the branch that it takes nearby."""
    if step.name in _EXTREMES:
        return _extreme(step, values[0], nearby[0], only_ties)
    if step.name == "abs":
        result = jnp.where(nearby[0] >= 0, values[0], -values[0])
    elif step.name in ("max", "min"):
        result = jnp.where((nearby[0] >= nearby[1]) == (step.name == "max"), *values)
    elif step.name == "clamp":
        inner = jnp.where(nearby[1] > nearby[2], values[2], values[1])
        result = jnp.where(nearby[1] < nearby[0], values[0], inner)
    else:
        (result,) = step.apply(nearby)
    if not only_ties:
        return result
    tied = values[0] == (values[1] if len(values) > 1 else 0)
    tied |= step.name == "clamp" and values[1] == values[2]
    return jnp.where(tied, result, step.apply(values)[0])


def _holds_a_switch(equation: Any) -> bool:
    return any(inner.primitive.name in SWITCHES for inner in nested(equation))


class Switches:
    """A function of the model, with the switches among `names` that its parameters reach.

    A select that only ends the support counts as one only `with_ends`.
    """

    def __init__(self, function: Frozen, names: frozenset[str], with_ends: bool = False) -> None:
        self._flat = flat = Steps(function, _holds_a_switch)
        self._structure = function.structure
        moving = flat.downstream(flat.inputs[:_PARAMETER_ARGUMENTS], stop="stop_gradient")
        one_sided = _without_a_sign(flat)
        self.indices: set[int] = set()
        """Their indices among the steps."""
        self._needed_nearby: set[int] = set()
        matters, ends = set(flat.outputs), () if with_ends else _ends_of_support(flat)
        for index, step in reversed([*enumerate(flat.steps)]):
            if moving.isdisjoint(step.outputs):
                continue
            if not matters.isdisjoint(step.outputs):
                matters.update(step.inputs[index in ends :])
                if step.name in names and not (step.name == "abs" and step.inputs[0] in one_sided):
                    self.indices.add(index)
            if index in self.indices or not self._needed_nearby.isdisjoint(step.outputs):
                self._needed_nearby.update(moving.intersection(step.inputs))

    def run(self, arguments: Sequence[Any], nearby: Sequence[Any], only_ties: bool) -> Any:
        """With `only_ties`, a switch follows the `nearby` parameters only at its joint."""
        flat = self._flat
        values = flat.constants | dict(zip(flat.inputs, jax.tree.leaves(arguments), strict=True))
        near = dict(zip(flat.inputs, jax.lax.stop_gradient(nearby), strict=False))
        for index, step in enumerate(flat.steps):
            own = [values[slot] for slot in step.inputs]
            other = [near.get(slot, values[slot]) for slot in step.inputs]
            if not self._needed_nearby.isdisjoint(step.outputs):
                near |= zip(step.outputs, step.apply(other), strict=True)
            if index in self.indices:
                result = _switched(step, own, other, only_ties)
                values[step.outputs[0]] = jnp.asarray(result, dtype=step.types[0].dtype)
            else:
                values |= zip(step.outputs, step.apply(own), strict=True)
        return jax.tree.unflatten(self._structure, [values[slot] for slot in flat.outputs])


def _ends_of_support(flat: Steps) -> set[int]:
    """The indices of selects that only make the result infinite, as the end of a support does."""
    infinite = {
        slot
        for slot, value in flat.constants.items()
        if not is_traced(value) and np.ndim(value) == 0 and value in (np.inf, -np.inf)
    }
    for step in flat.steps:
        if step.name in _COPIES and step.inputs[0] in infinite:
            infinite.update(step.outputs)
    ends: set[int] = set()
    reshaped: set[int] = set()  # What passes through anything that could make infinity finite.
    for index, step in reversed([*enumerate(flat.steps)]):
        if step.name not in _KEEP_INFINITY or not reshaped.isdisjoint(step.outputs):
            reshaped.update(step.inputs)
        elif step.name == "select_n" and len({*step.inputs[1:]} - infinite) == 1:
            ends.add(index)
    return ends


def _without_a_sign(flat: Steps) -> set[int]:
    """Where abs has no sides: complex numbers, and sums of exponentials as in logsumexp."""
    slots: set[int] = set()
    for step in flat.steps:
        summed = step.name == "reduce_sum" and step.inputs[0] in slots
        kinds = (getattr(kind, "dtype", None) for kind in step.types)
        if step.name == "exp" or summed or any(str(kind).startswith("complex") for kind in kinds):
            slots.update(step.outputs)
    return slots
