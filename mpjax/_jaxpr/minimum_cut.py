"""Find the few numbers through which a row's parameters and covariates reach its density.

A nonlinear mean is one such number, and a model with two predictors has two. They are the smallest
cut of the traced program that has the parameters and x on one side, and all uses of y on the other.
"""

import collections
import copy
import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array

from .frozen import Frozen, freeze, remembered
from .programs import pruned
from .steps import Steps, examples_of, refreeze

_MOST_NUMBERS = 6
_RESPONSE = 2
"""Its index among a density's flat arguments, after the predictor and the shared parameters."""

_Capacities = dict[Hashable, dict[Hashable, float]]


class MinimumCut(NamedTuple):
    inner: Frozen
    """From (predictor, shared parameters, x) to a tuple of the numbers."""
    outer: Frozen
    """A density whose shared parameters are the numbers, and which has no covariates."""
    by_row: tuple[bool, ...]
    """Which of the numbers differ between rows."""


def _reachable(capacities: _Capacities) -> dict[Hashable, Hashable]:
    """Each node that more can flow to from the source, and the node before it."""
    before: dict[Hashable, Hashable] = {"source": None}
    queue = collections.deque(before)
    while queue:
        node = queue.popleft()
        for following, room in capacities[node].items():
            if room > 0 and following not in before:
                before[following] = node
                queue.append(following)
    return before


def _smallest_cut(capacities: _Capacities) -> dict[Hashable, Hashable] | None:
    """The source's side of the smallest cut that is nearest to it, by Ford and Fulkerson (1956)."""
    for _ in range(_MOST_NUMBERS + 1):
        before, node = _reachable(capacities), "sink"
        if node not in before:
            return before
        while (previous := before[node]) is not None:
            capacities[previous][node] -= 1
            capacities[node][previous] = capacities[node].get(previous, 0) + 1
            node = previous
    return None


def _unguarded(flat: Steps, slots: Iterable[int]) -> Steps:
    """Without the guards of `fixed_values.py` that `slots` decide.

    They change no value, and a number that they would hold at 0 or infinity lies outside any table.
    """
    decided = flat.downstream(slots)
    stopped = {
        step.outputs[0]: step.inputs[0] for step in flat.steps if step.name == "stop_gradient"
    }
    plain, needed = copy.copy(flat), set(flat.outputs)
    plain.steps = []
    for step in reversed(flat.steps):
        is_guard = step.name == "select_n" and stopped.get(step.inputs[-1]) == step.inputs[1]
        if is_guard and step.inputs[0] in decided:
            step = step._replace(primitive=jax.lax.copy_p, params={}, inputs=[step.inputs[1]])
        if not needed.isdisjoint(step.outputs):
            needed.update(step.inputs)
            plain.steps.insert(0, step)
    return plain


def _cut(flat: Steps, types: dict[int, Any]) -> list[int] | None:
    parameters, covariates = flat.inputs[:_RESPONSE], flat.inputs[_RESPONSE + 1 :]
    moving, with_y = flat.downstream(parameters), flat.downstream([flat.inputs[_RESPONSE]])
    without_y = (moving | flat.downstream(covariates)) - with_y
    capacities: _Capacities = collections.defaultdict(dict)
    for slot in without_y:
        # A covariate itself, such as a number of trials, need not have a density between values.
        usable = slot in moving and getattr(types[slot], "dtype", None) == np.float64
        capacities[slot, "in"][slot, "out"] = types[slot].size if usable else math.inf
    capacities["source"] = {(slot, "in"): math.inf for slot in (*parameters, *covariates)}
    for step in flat.steps:
        ends = [(slot, "in") if slot in without_y else "sink" for slot in step.outputs]
        for slot in without_y.intersection(step.inputs):
            capacities[slot, "out"] |= dict.fromkeys(ends, math.inf)
    if without_y.intersection(flat.outputs) or (side := _smallest_cut(capacities)) is None:
        return None
    return sorted(slot for slot in without_y if (slot, "in") in side and (slot, "out") not in side)


def _run(flat: Steps, known: dict[int, Any], wanted: list[int]) -> list[Array]:
    values = flat.constants | known
    needed = set(wanted)
    for step in reversed(flat.steps):
        if (needed - known.keys()).intersection(step.outputs):
            needed.update(step.inputs)
    for step in flat.steps:
        if (needed - known.keys()).intersection(step.outputs):
            results = step.apply([values[slot] for slot in step.inputs])
            values = dict(zip(step.outputs, results, strict=True)) | values
    return [values[slot] for slot in wanted]


@remembered
def minimum_cut(density: Frozen) -> MinimumCut | None:
    """None if there are many such numbers, or a covariate meets y before any parameter."""
    program = density.program.jaxpr
    examples = examples_of(density)
    lean = core.jaxpr_as_fun(pruned(jax.make_jaxpr(lambda *a: density(*a))(*examples)))
    flat = Steps(refreeze(density, lambda *arguments: lean(*arguments)[0]), lambda _: False)
    types = dict(zip(flat.inputs, (variable.aval for variable in program.invars), strict=True))
    for step in flat.steps:
        types |= zip(step.outputs, step.types, strict=True)
    before = _unguarded(flat, [flat.inputs[_RESPONSE]])
    flat = _unguarded(flat, flat.inputs[_RESPONSE + 1 :])
    if not (cut := _cut(flat, types)):
        return None
    others = [slot for index, slot in enumerate(flat.inputs) if index != _RESPONSE]
    starts = np.cumsum([0, *(types[slot].size for slot in cut)])

    def inner(*arguments: Array) -> tuple[Array, ...]:
        values = _run(before, dict(zip(others, arguments, strict=True)), cut)
        return tuple(value[index] for value in values for index in np.ndindex(value.shape))

    def outer(_: Array, numbers: Array, y: Array) -> Array:
        known = {
            slot: numbers[start : start + types[slot].size].reshape(types[slot].shape)
            for slot, start in zip(cut, starts, strict=False)
        }
        return _run(flat, known | {flat.inputs[_RESPONSE]: y}, flat.outputs)[0]

    response, varying = examples.pop(_RESPONSE), flat.downstream([others[0], *others[2:]])
    return MinimumCut(
        freeze("the model", inner, *examples, rewrite=False),
        freeze("the model", outer, examples[0], np.zeros(starts[-1]), response, rewrite=False),
        tuple(slot in varying for slot in cut for _ in range(types[slot].size)),
    )
