"""Find the parameters that could make a formula 0/0."""

import collections
from collections.abc import Sequence
from typing import Any

from .frozen import Frozen
from .primitives import FLAT, LINEAR, ODD_NEAR_ZERO, REARRANGING
from .programs import body, held
from .steps import Step, Steps

_CARRIES = REARRANGING | (LINEAR - {"add", "add_any", "sub"})
_SCALES = {"mul", "abs", "square", "integer_pow", "div"}
_CANNOT_CANCEL = FLAT | {"log", "log2"}

_Element = tuple[int, int]
"""An argument's position, and an index into it."""


def _divisor(step: Step) -> int | None:
    if step.name == "integer_pow" and step.params["y"] < 0:
        return step.inputs[0]
    return step.inputs[1] if step.name == "div" else None


def _is_unfilled(cond: Any) -> bool:
    """An interest may call a density whose 0/0 has been filled in already, by a branch so named."""
    return all(body(branch).debug_info.func_name != "near_zero" for branch in held(cond))


def cancelling_divisors(function: Frozen, sizes: Sequence[int]) -> list[_Element]:
    """The parameters that are a factor of a divisor, and have another use that may cancel it.

    They are the elements of the leading arguments, which have these `sizes`.
    """
    flat = Steps(function, _is_unfilled)
    factors: dict[int, list[_Element]] = collections.defaultdict(list)
    for position, size in enumerate(sizes):
        factors[flat.inputs[position]] = [(position, index) for index in range(size)]
    dividing, cancelling = set(), set()
    for step in flat.steps:
        divisor = _divisor(step)
        found = [one for slot in step.inputs if slot != divisor for one in factors[slot]]
        dividing.update(() if divisor is None else factors[divisor])
        if step.name == "slice" and len(step.types[0].shape) == 1:
            found = (
                found[step.params["start_indices"][0] : step.params["limit_indices"][0]] or found
            )
        if step.name in _CARRIES | _SCALES | ODD_NEAR_ZERO:
            factors[step.outputs[0]] = list(dict.fromkeys(found))
        if step.name not in _CARRIES | _SCALES | _CANNOT_CANCEL:
            cancelling.update(found)
    return sorted(dividing & cancelling)
