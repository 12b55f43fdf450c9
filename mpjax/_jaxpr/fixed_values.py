"""Give a zero derivative to values that the data fix at zero or infinity.

At a dose of 0, (dose / b) ** c is 0 for every b and c, but the chain rule multiplies a zero by an
infinity and gets NaN. So follow which elements cannot move with the parameters, and stop their
derivatives where an operation is singular. No value changes. A zero that the parameters happen to
give, as in sqrt(b) at b = 0, is not fixed and keeps its infinite derivative.

A power whose exponent moves, and whose base is not fixed, becomes an exponential that equals it to
rounding. Each derivative of `pow` would take another power.
"""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool

from .primitives import (
    ARCS,
    CALLS,
    ELEMENTWISE,
    FLAT,
    INDEXING,
    JOINING,
    LINEAR,
    LOGS,
    REARRANGING,
    ROOTS,
    SINGULAR,
)
from .programs import evaluate, example_of, interpret, nested, primitives, pruned

_WRAPPERS = {*CALLS, "custom_jvp_call", "broadcast_in_dim"}
_SMOOTH = (ELEMENTWISE | REARRANGING | {"dot_general"}) - FLAT

Mask = Bool[Array, "..."] | bool
"""A Python bool where the answer is known for every element while tracing."""


class _Value(NamedTuple):
    array: Any
    fixed: Mask = False
    """Which elements stay as they are when the parameters move."""
    may_vanish: bool = False
    """Whether a fixed element could be zero or infinite."""
    may_overflow: bool = False
    """Whether one could be infinite."""
    moves: bool = False
    """Whether it has a derivative in the parameters."""


def _constant(array: Any) -> _Value:
    if isinstance(array, jax.core.Tracer):  # pyright: ignore[reportAttributeAccessIssue]
        return _Value(array)
    if not jnp.issubdtype(jnp.result_type(array), jnp.number):
        return _Value(array, True, True)
    values = np.asarray(array)
    infinite = bool(np.isinf(values).any())
    return _Value(array, True, infinite or not values.all(), infinite)


def _all(masks: Iterable[Mask]) -> Mask:
    left = [mask for mask in masks if mask is not True]
    if any(mask is False for mask in left):
        return False
    return functools.reduce(operator.and_, left) if left else True


def _any(masks: Iterable[Mask]) -> Mask:
    left = [mask for mask in masks if mask is not False]
    return functools.reduce(operator.or_, left) if left else False


def _spread(value: _Value) -> Bool[Array, "..."]:
    return jnp.broadcast_to(value.fixed, jnp.shape(value.array))


def _is_extreme(array: Array) -> Bool[Array, "..."]:
    array = jax.lax.stop_gradient(array)
    return (array == 0) | jnp.isinf(array)


def _fixed_at(value: _Value, test: Any) -> Mask:
    return value.may_vanish and _all([value.fixed, test(jax.lax.stop_gradient(value.array))])


def _is_elementwise(equation: core.JaxprEqn) -> bool:
    if equation.primitive.name != "custom_jvp_call":
        return equation.primitive.name in ELEMENTWISE
    shapes = {atom.aval.shape for atom in (*equation.invars, *equation.outvars)} - {()}  # pyright: ignore[reportAttributeAccessIssue]
    inside = {inner.primitive.name for inner in nested(equation)}
    return len(equation.outvars) == 1 and len(shapes) <= 1 and inside <= ELEMENTWISE | _WRAPPERS


def _is_singular(equation: core.JaxprEqn, operands: Sequence[_Value]) -> bool:
    """Whether a fixed operand could lie where the derivative is infinite."""
    name = equation.primitive.name
    if name == "custom_jvp_call":
        names = {inner.primitive.name for inner in nested(equation)}
        singular = bool(names & (ROOTS | LOGS))
        return singular and any(value.may_vanish for value in operands)
    if name == "integer_pow" and equation.params["y"] >= 0:
        return False
    return name in SINGULAR | ARCS and operands[name == "div"].may_vanish


def _absorbed(equation: core.JaxprEqn, operands: Sequence[_Value], result: Array) -> Mask:
    """Where one fixed operand settles the result, as a zero does a product."""
    name = equation.primitive.name
    if name in ("add", "sub"):
        return _any(value.may_overflow and _fixed_at(value, jnp.isinf) for value in operands)
    if name == "select_n":
        which, *cases = operands
        masks = (jnp.broadcast_to(case.fixed, result.shape) for case in cases)
        return _all([which.fixed, jax.lax.select_n(which.array, *masks)])
    extreme = _any(_fixed_at(value, _is_extreme) for value in operands)
    if name in ("mul", "div"):
        return _all([extreme, _is_extreme(result)])
    if name == "pow":
        base, exponent = operands
        one = _any([_fixed_at(base, lambda a: a == 1), _fixed_at(exponent, lambda a: a == 0)])
        return _any([one, _all([extreme, _is_extreme(result)])])
    if name == "custom_jvp_call" and _is_singular(equation, operands):
        return _all([extreme, jnp.isinf(jax.lax.stop_gradient(result))])
    return False


def _fixed_products(equation: core.JaxprEqn, operands: Sequence[_Value]) -> Mask:
    """Where every term of a matrix product has a fixed zero from the same side."""
    masks = []
    for side, value in enumerate(operands):
        if (zero := _fixed_at(value, lambda a: a == 0)) is not False:
            counted = [jnp.ones_like(other.array) for other in operands]
            counted[side] = jnp.where(zero, 0, counted[side])
            masks.append(evaluate(equation, counted)[0] == 0)
    return _any(masks)


def _fixed_elsewhere(equation: core.JaxprEqn, operands: Sequence[_Value]) -> Mask:
    """For operations that mix elements."""
    name, (first, *others) = equation.primitive.name, operands
    if name in REARRANGING | JOINING:
        return evaluate(equation, [*map(_spread, operands)])[0]
    if name in INDEXING and all(index.fixed is True for index in others):
        marks = _spread(first).astype(jnp.result_type(first.array))
        return evaluate(equation, [marks, *(index.array for index in others)])[0] == 1
    if name == "dot_general":
        return _fixed_products(equation, operands)
    if name == "reduce_sum":
        return jnp.all(_spread(first), axis=equation.params["axes"])
    return _all(value.fixed is not False and jnp.all(value.fixed) for value in operands)


def _held(where: Bool[Array, "..."], array: Array) -> Array:
    return jnp.where(where, jax.lax.stop_gradient(array), array)


def _guarded(
    equation: core.JaxprEqn, operands: Sequence[_Value], result: Array, fixed: Mask
) -> Array:
    """The result again, with no derivative where it is fixed at a singular point.

    Holding the result stops a NaN in forward mode, and holding the operands in reverse mode.
    """
    name = equation.primitive.name
    # These tests are no switches of the density's own, so no derivative should reach them.
    result, *arrays = jax.lax.stop_gradient([result, *(value.array for value in operands)])
    opaque = name == "custom_jvp_call"
    roots = arrays if opaque else arrays[:1] if name in ROOTS else []
    roots = [jnp.abs(arrays[0]) - 1] if name in ARCS else roots
    singular = _any([*map(jnp.isinf, [result, *arrays]), *(array == 0 for array in roots)])
    where = jnp.broadcast_to(_all([fixed, singular]), result.shape)

    def held(value: _Value) -> Any:
        # A traced call takes its operands only at their own shapes.
        if value.fixed is True or (opaque and jnp.shape(value.array) != result.shape):
            return value.array
        return _held(where, value.array)

    return _held(where, evaluate(equation, [*map(held, operands)])[0])


def _moving_power(base: Array, exponent: Array) -> Array:
    """A base below 0 has no derivative in the exponent. One at 0 is clamped or has underflowed."""
    zero, sign = jax.lax.stop_gradient(base) == 0, jax.lax.stop_gradient(exponent)
    at_zero = jnp.where(sign > 0, 0.0, jnp.where(sign == 0, 1.0, jnp.inf))
    return jnp.where(zero, at_zero, jnp.exp(exponent * jnp.log(jnp.where(zero, 1.0, base))))


class _Rewriter:
    """Re-runs a program, and counts the changes that it makes."""

    def __init__(self) -> None:
        self.changes = 0

    def run(self, program: Any, arguments: Sequence[_Value]) -> list[_Value]:
        return interpret(program, arguments, _constant, self._apply)

    def _apply(self, equation: core.JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if name == "pow" and operands[1].moves and all(v.fixed is False for v in operands):
            self.changes += 1
            return [_Value(_moving_power(*(value.array for value in operands)), moves=True)]
        moves = name in _SMOOTH and any(value.moves for value in operands)
        return [
            value._replace(moves=moves and jnp.result_type(value.array).kind == "f")
            for value in self._with_masks(equation, operands)
        ]

    def _with_masks(self, equation: core.JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        may_vanish = any(value.may_vanish for value in operands)
        if name == "cond" and may_vanish and not equation.params.get("branches_platforms"):
            return self._branch(equation, *operands)
        results = evaluate(equation, [value.array for value in operands])
        singular = _is_singular(equation, operands)
        overflowed = any(value.may_overflow for value in operands)
        fixed = _all(value.fixed is True for value in operands)
        if fixed is False and may_vanish and len(results) == 1:
            if not _is_elementwise(equation):
                fixed = _fixed_elsewhere(equation, operands)
            else:
                together = _all(value.fixed for value in operands)
                fixed = _any([together, _absorbed(equation, operands, results[0])])
                at_risk = singular or (overflowed and name not in LINEAR)
                if fixed is not False and at_risk and jnp.result_type(results[0]).kind == "f":
                    self.changes += 1
                    results = [_guarded(equation, operands, results[0], fixed)]
        if fixed is False:
            return [*map(_Value, results)]
        return [_Value(array, fixed, may_vanish, overflowed or singular) for array in results]

    def _branch(self, equation: core.JaxprEqn, which: _Value, *operands: _Value) -> list[_Value]:
        def take(branch: Any) -> list[tuple[Array, Array]]:
            return [(value.array, _spread(value)) for value in self.run(branch, operands)]

        branches = [functools.partial(take, branch) for branch in equation.params["branches"]]
        results = jax.lax.switch(which.array, branches)
        return [_Value(array, mask & which.fixed, True, True) for array, mask in results]


def with_fixed_values(traced: Any, varying: int) -> Any:
    """`traced` is a closed jaxpr. Its first `varying` arguments move, and the others are data."""
    if not varying or not primitives(traced) & (SINGULAR | ARCS):
        return traced
    rewriter = _Rewriter()

    def guarded(*arrays: Array) -> list[Array]:
        arguments = [_Value(array, moves=True) for array in arrays[:varying]]
        arguments += [_Value(array, True, True) for array in arrays[varying:]]
        return [value.array for value in rewriter.run(traced, arguments)]

    again = jax.make_jaxpr(guarded)(*map(example_of, traced.in_avals))
    return pruned(again) if rewriter.changes else traced
