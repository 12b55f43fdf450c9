"""A `vmap` whose loops do not keep thousands of lanes waiting for the slowest.

Each loop runs on all lanes until few are left, and then on a narrower batch of those. A lane takes
the same steps as under `vmap`. Each width is compiled, so this is for large blocks only.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, Bool, PyTree

from .primitives import CALLS, UNMAPPABLE
from .programs import body, called, evaluate, primitives

_NARROWING, _NARROWEST = 8, 512
_CALLS = CALLS | {"custom_jvp_call"}

Lanes = Bool[Array, " lanes"]
Observer = Callable[[Array, int], None]
"""Is told at each pass of a loop how many lanes are at work, and how many there are."""


class _Value(NamedTuple):
    array: Any
    mapped: bool = False

    def over(self, width: int) -> Array:
        shape = (width, *jnp.shape(self.array))
        return self.array if self.mapped else jnp.broadcast_to(self.array, shape)

    def at(self, batch_size: Array) -> "_Value":
        return _Value(self.array[batch_size], True) if self.mapped else self


def _mapped(arrays: Sequence[Array]) -> list[_Value]:
    return [_Value(array, True) for array in arrays]


def _rank(variable: Any) -> int:
    return variable.aval.ndim


def _any(flags: Array) -> Lanes:
    return flags.reshape(len(flags), -1).any(axis=1)


def _where(flags: Array, new: Array, old: Array | bool) -> Array:
    """`flags` runs over the leading axes."""
    return jnp.where(flags.reshape(flags.shape + (1,) * (new.ndim - flags.ndim)), new, old)


def _has_loop(equation: core.JaxprEqn) -> bool:
    name = equation.primitive.name
    if name == "while":
        # Equinox's loops, such as diffrax's over its stages, need their counters to stay unmapped.
        if UNMAPPABLE in primitives(equation.params["cond_jaxpr"]):
            return False
        # A sampler's loops are short, and their copies would take most of the time to compile.
        kinds = (variable.aval.dtype for variable in equation.outvars)  # pyright: ignore[reportAttributeAccessIssue]
        return not any(jnp.issubdtype(kind, jax.dtypes.prng_key) for kind in kinds)
    if name not in _CALLS and name != "scan":
        return False
    return any(map(_has_loop, called(equation).eqns))


def _plainly(equation: core.JaxprEqn, operands: Sequence[_Value]) -> list[_Value]:
    def apply(*arrays: Array) -> list[Array]:
        return evaluate(equation, arrays)

    arrays, axes = [v.array for v in operands], [0 if v.mapped else None for v in operands]
    if 0 not in axes:
        return [*map(_Value, apply(*arrays))]
    return _mapped(jax.vmap(apply, tuple(axes))(*arrays))


class _Runner(NamedTuple):
    narrowest: int
    observer: Observer | None

    def run(self, program: Any, arguments: Sequence[_Value], wanted: Lanes) -> list[_Value]:
        """Lanes that are not `wanted` enter no loop, and their results mean nothing."""
        jaxpr = body(program)
        known = dict(zip(jaxpr.constvars, map(_Value, getattr(program, "consts", ())), strict=True))
        known |= zip(jaxpr.invars, arguments, strict=True)

        def read(atom: Any) -> _Value:
            return _Value(atom.val) if isinstance(atom, core.Literal) else known[atom]

        for equation in jaxpr.eqns:
            name, operands = equation.primitive.name, [*map(read, equation.invars)]
            if not _has_loop(equation) or not any(value.mapped for value in operands):
                results = _plainly(equation, operands)
            elif name in _CALLS:
                results = self.run(called(equation), operands, wanted)
            else:
                results = (self._while if name == "while" else self._scan)(
                    equation, operands, wanted
                )
            known |= zip(equation.outvars, results, strict=True)
        return [*map(read, jaxpr.outvars)]

    def _scan(self, equation: core.JaxprEqn, operands: list[_Value], wanted: Lanes) -> list[_Value]:
        params, width = equation.params, len(wanted)
        inner = params["jaxpr"]
        # The scanned operands and results are those with one more axis than the body's.
        scanned = sum(
            _rank(a) > b.ndim for a, b in zip(equation.invars, inner.in_avals, strict=True)
        )
        carried = sum(
            _rank(a) == b.ndim for a, b in zip(equation.outvars, inner.out_avals, strict=True)
        )
        first = len(operands) - scanned - carried
        constants, start, rows = (
            operands[:first],
            operands[first:][:carried],
            operands[first + carried :],
        )

        def step(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
            own = [_Value(array, value.mapped) for array, value in zip(row, rows, strict=True)]
            results = [
                v.over(width) for v in self.run(inner, [*constants, *_mapped(state), *own], wanted)
            ]
            return results[:carried], results[carried:]

        state, stacked = jax.lax.scan(
            step,
            [value.over(width) for value in start],
            [jnp.swapaxes(v.array, 0, 1) if v.mapped else v.array for v in rows],
            params["length"],
            params["reverse"],
        )
        return _mapped([*state, *(jnp.swapaxes(array, 0, 1) for array in stacked)])

    def _while(
        self, equation: core.JaxprEqn, operands: list[_Value], wanted: Lanes
    ) -> list[_Value]:
        params = equation.params
        split, first = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

        def going(constants: list[_Value], state: list[Array], before: Array) -> Array:
            """A loop under an inner `vmap` has a truth value for each of its own lanes."""
            arguments = [*constants[:split], *_mapped(state)]
            (test,) = self.run(params["cond_jaxpr"], arguments, _any(before))
            return _where(before, test.over(len(before)), False)

        def finish(constants: list[_Value], state: list[Array], flags: Array) -> list[Array]:
            width = len(flags)
            narrower = width // _NARROWING if width // _NARROWING >= self.narrowest else 0

            def step(now: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
                (state, flags), batch_size = now, _any(now[1])
                if self.observer is not None:
                    self.observer(jnp.sum(batch_size), width)
                moved = self.run(
                    params["body_jaxpr"], [*constants[split:], *_mapped(state)], batch_size
                )
                state = [_where(flags, a.over(width), b) for a, b in zip(moved, state, strict=True)]
                return state, going(constants, state, flags)

            state, flags = jax.lax.while_loop(
                lambda now: jnp.sum(_any(now[1])) > narrower, step, (state, flags)
            )
            if not narrower:
                return state
            (left,) = jnp.nonzero(_any(flags), size=narrower, fill_value=width)
            picks = jnp.minimum(left, width - 1)
            own = [value.at(picks) for value in constants], [array[picks] for array in state]
            ends = finish(*own, _where(left < width, flags[picks], False))
            return [a.at[left].set(end, mode="drop") for a, end in zip(state, ends, strict=True)]

        constants, state = operands[:first], [value.over(len(wanted)) for value in operands[first:]]
        return _mapped(finish(constants, state, going(constants, state, wanted)))


def is_wide(batch_size: int) -> bool:
    return batch_size // _NARROWING >= _NARROWEST


def narrowing_vmap(
    function: Callable[[PyTree], PyTree],
    inputs: PyTree,
    narrowest: int = _NARROWEST,
    observer: Observer | None = None,
) -> PyTree:
    """`jax.vmap(function)(inputs)`, which must not be differentiated."""
    leaves = jax.tree.leaves(inputs)
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), inputs)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(one)
    width = len(leaves[0])
    results = _Runner(narrowest, observer).run(program, _mapped(leaves), jnp.ones(width, bool))
    return jax.tree.unflatten(jax.tree.structure(shapes), [value.over(width) for value in results])
