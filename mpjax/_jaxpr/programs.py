"""Read, prune and re-run traced programs. A program here is a jaxpr, closed or not."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from .primitives import CALLS, name_of

T = TypeVar("T")


def body(program: Any) -> Any:
    """The program without its constants' values."""
    return getattr(program, "jaxpr", program)


def is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def called(equation: core.JaxprEqn) -> Any:
    """The one program that it holds, under a name that differs between versions of JAX."""
    (program,) = filter(is_program, equation.params.values())
    return program


def nested(equation: core.JaxprEqn) -> Iterator[core.JaxprEqn]:
    """Every equation inside this one, at any depth."""
    for inner in filter(is_program, jax.tree.leaves(dict(equation.params))):
        yield from equations(inner)


def equations(program: Any) -> Iterator[core.JaxprEqn]:
    """Every equation of a program, at any depth."""
    for equation in program.eqns:
        yield equation
        yield from nested(equation)


def primitives(program: Any) -> set[str]:
    return set(map(name_of, equations(program)))


def example_of(aval: Any) -> jax.ShapeDtypeStruct:
    """What to trace a function at, to give it an argument of this type."""
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def with_body(program: Any, jaxpr: core.Jaxpr) -> Any:
    return jaxpr if body(program) is program else program.replace(jaxpr=jaxpr)


def pruned(program: Any) -> Any:
    """Without the equations that no result needs. It takes the same arguments."""
    jaxpr = body(program)
    return with_body(program, dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0])


def inputs_used(program: Any) -> list[bool]:
    jaxpr = body(program)
    return dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]


def evaluate(equation: core.JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(results) if primitive.multiple_results else [results]


def interpret(
    program: Any,
    arguments: Sequence[T],
    constant: Callable[[Any], T],
    apply: Callable[[core.JaxprEqn, list[T]], list[T]],
) -> list[T]:
    """Run a program on annotated values, going through plain calls such as `jit`."""
    jaxpr = body(program)
    known = dict(zip(jaxpr.constvars, map(constant, getattr(program, "consts", ())), strict=True))
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> T:
        return constant(atom.val) if isinstance(atom, core.Literal) else known[atom]

    for equation in jaxpr.eqns:
        operands = [*map(read, equation.invars)]
        if equation.primitive.name in CALLS:
            results = interpret(called(equation), operands, constant, apply)
        else:
            results = apply(equation, operands)
        known.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]
