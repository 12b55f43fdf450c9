"""Read, prune and re-run traced programs. A program here is a jaxpr, closed or not."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from .primitives import CALLS, name_of

T = TypeVar("T")


def body(program: Any) -> Any:
    """The program without its constants' values. Before JAX 0.12 a closed jaxpr wraps that."""
    return getattr(program, "jaxpr", program)


def is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def held(equation: core.JaxprEqn) -> list[Any]:
    """The programs in its parameters: of a call, of each branch, or of a loop."""
    parameters = jax.tree.leaves([*equation.params.values()], is_single)
    return [*filter(is_program, parameters)]


def is_single(parameter: Any) -> bool:
    """Whether it is no sequence of parameters."""
    return not isinstance(parameter, tuple | list)


def called(equation: core.JaxprEqn) -> Any:
    """The one program that it holds, under a name that differs between versions of JAX."""
    (program,) = held(equation)
    return program


def inner_programs(program: Any) -> Iterator[Any]:
    """Those that its own equations hold."""
    for equation in program.eqns:
        yield from held(equation)


def nested(equation: core.JaxprEqn) -> Iterator[core.JaxprEqn]:
    """Every equation inside this one, at any depth."""
    for inner in held(equation):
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


def inputs_used(program: Any, result: int | None = None) -> list[bool]:
    """Which flat arguments that one result depends on; by default, any result."""
    jaxpr = body(program)
    return dce_jaxpr(jaxpr, [result in (None, j) for j in range(len(jaxpr.outvars))])[1]


def last_uses(program: Any) -> dict[core.Var, int]:
    """The index of the last equation that reads each variable. Results are read after them all."""
    jaxpr = body(program)
    return {
        atom: index
        for index, atoms in enumerate([*(e.invars for e in jaxpr.eqns), jaxpr.outvars])
        for atom in atoms
        if not isinstance(atom, core.Literal)
    }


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
    constants: Sequence[Any] = (),
) -> list[T]:
    """Run a program on annotated values, going through plain calls such as `jit`.

    One that is not closed needs its `constants`.
    """
    jaxpr, constants = body(program), constants or getattr(program, "consts", ())
    known = dict(zip(jaxpr.constvars, map(constant, constants), strict=True))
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
