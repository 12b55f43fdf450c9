"""`vmap`, with the batch along the last axis of every intermediate array.

A CPU vectorises only the innermost loop. Under `vmap` that runs over a few rows or parameters, and
XLA fuses a whole density into the sum over them, where it is not vectorised at all. With the draws
innermost, the integrand of a small model's posterior takes a quarter of the time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._numerics.blocks import on_accelerator
from .primitives import ELEMENTWISE, JOINING
from .programs import called, equations, evaluate, interpret, pruned

_Function = Callable[[PyTree, PyTree], PyTree]
_VECTOR_WIDTH = 8
_MOST_VALUES = 400
"""In an element's largest array. Beyond, the batch outgrows the cache, and `vmap` is faster."""
_FUSED_UP_TO = 4
"""A sum of so few terms is unrolled, and so is no loop."""


def vmap_last(function: _Function, shared: PyTree, batch: PyTree) -> PyTree:
    """`function(shared, element)` along the first axis. It must close over no traced value."""
    if on_accelerator() or len(jax.tree.leaves(batch)[0]) < _VECTOR_WIDTH:
        return jax.vmap(function, (None, 0))(shared, batch)
    return _transposed((shared, batch), function=function)


def _materialised(columns: PyTree) -> PyTree:
    """The same columns, written to memory. Fused into a sum, their arithmetic is not vectorised.

    XLA fuses through `optimization_barrier`, but not through a loop that never runs.
    """
    never = jax.lax.optimization_barrier(jnp.zeros((), bool))

    def doubled(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        return state[0] & never, jax.tree.map(lambda column: 2 * column, state[1])

    return jax.lax.while_loop(lambda state: state[0], doubled, (never, columns))[1]


class _Value(NamedTuple):
    array: Array
    is_batched: bool = False

    def broadcast(self, shape: tuple[int, ...], size: int) -> Array:
        """To that shape for each of `size` batch elements."""
        own = range(jnp.ndim(self.array) - self.is_batched)
        axes = (*own, len(shape)) if self.is_batched else tuple(own)
        return jax.lax.broadcast_in_dim(self.array, (*shape, size), axes)


@eqx.filter_custom_jvp
def _transposed(inputs: tuple[PyTree, PyTree], *, function: _Function) -> PyTree:
    shared, batch = inputs
    size, element = len(jax.tree.leaves(batch)[0]), jax.tree.map(lambda leaf: leaf[0], batch)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(shared, element)
    program = pruned(program)
    sizes = (getattr(v.aval, "size", 0) for step in equations(program) for v in step.outvars)
    if max(sizes, default=0) > _MOST_VALUES:
        return jax.vmap(function, (None, 0))(shared, batch)
    columns = _materialised([jnp.moveaxis(leaf, 0, -1) for leaf in jax.tree.leaves(batch)])
    operands = [*map(_Value, jax.tree.leaves(shared)), *(_Value(c, True) for c in columns)]
    values = interpret(program, operands, _Value, functools.partial(_apply, size))
    shapes, structure = jax.tree.flatten(shapes)
    results = _materialised(
        [v.broadcast(s.shape, size) for v, s in zip(values, shapes, strict=True)]
    )
    return jax.tree.unflatten(structure, [jnp.moveaxis(result, -1, 0) for result in results])


@_transposed.def_jvp
def _transposed_jvp(primals: PyTree, tangents: PyTree, *, function: _Function) -> PyTree:
    """`_apply` drops the derivative rules of what it calls, so derivatives come from `vmap`."""
    return eqx.filter_jvp(lambda inputs: jax.vmap(function, (None, 0))(*inputs), primals, tangents)


def _apply(size: int, equation: Any, operands: list[_Value]) -> list[_Value]:
    if not any(operand.is_batched for operand in operands):
        return [*map(_Value, evaluate(equation, [operand.array for operand in operands]))]
    if equation.primitive.name == "custom_jvp_call":
        return interpret(called(equation), operands, _Value, functools.partial(_apply, size))
    return [_Value(result, True) for result in _batched(size, equation, operands)]


def _batched(size: int, equation: Any, operands: list[_Value]) -> Sequence[Array]:
    """The rules here are for operations whose own would move the batch to the front, or fuse."""
    name, params, first = equation.primitive.name, equation.params, operands[0].array
    shape = equation.outvars[0].aval.shape
    if name in ELEMENTWISE:
        return evaluate(equation, [operand.broadcast(shape, size) for operand in operands])
    if name in JOINING:
        pairs = zip(operands, equation.invars, strict=True)
        return evaluate(equation, [value.broadcast(atom.aval.shape, size) for value, atom in pairs])
    if name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], len(shape))
        return [jax.lax.broadcast_in_dim(first, (*shape, size), axes)]
    if name == "reshape" and params["dimensions"] is None:
        return [first.reshape(*shape, size)]
    if name == "reduce_sum":
        is_long = first.size > _FUSED_UP_TO * size * equation.outvars[0].aval.size
        return evaluate(
            equation, _materialised([first]) if is_long and first.dtype == float else [first]
        )
    axes = [-1 if operand.is_batched else None for operand in operands]
    mapped = jax.vmap(lambda *arrays: evaluate(equation, arrays), axes, -1)
    return mapped(*(operand.array for operand in operands))
