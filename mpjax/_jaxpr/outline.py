"""All that a jaxpr computes, as nested tuples. It is far quicker than printing it."""

import weakref
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from .programs import body, is_program
from .tracing import PLAIN_VALUES, is_traced

_outlines: weakref.WeakKeyDictionary[Any, Hashable] = weakref.WeakKeyDictionary()
"""JAX hands out the same jaxpr for each call of one of its own functions."""


def as_bytes(value: Any) -> bytes:
    if is_traced(value):
        return str(id(value)).encode()
    if isinstance(value, Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value).tobytes()


def _of_parameter(name: str, value: Any) -> Hashable:
    if is_program(value):
        return outline(body(value)), *map(as_bytes, getattr(value, "consts", ()))
    if name == "jvp_jaxpr_fun":
        return value.debug_info.func_name
    if isinstance(value, tuple | list):
        return tuple(_of_parameter(name, part) for part in value)
    return repr(value) if isinstance(value, PLAIN_VALUES) else None


def outline(jaxpr: Any) -> Hashable:
    """Of a `Snapshot`'s jaxpr, which cannot change. It leaves out the rules and what is opaque."""
    if (known := _outlines.get(jaxpr)) is not None:
        return known
    numbers: dict[Any, int] = {}

    def made(variable: Any) -> Hashable:
        numbers[variable] = len(numbers)
        return variable.aval

    def used(atom: Any) -> Hashable:
        return (atom.aval, as_bytes(atom.val)) if isinstance(atom, core.Literal) else numbers[atom]

    def step(equation: core.JaxprEqn) -> Hashable:
        parameters = tuple((k, _of_parameter(k, v)) for k, v in equation.params.items())
        inputs = tuple(map(used, equation.invars))
        return equation.primitive, parameters, inputs, tuple(map(made, equation.outvars))

    inputs = tuple(map(made, jaxpr.constvars)), tuple(map(made, jaxpr.invars))
    _outlines[jaxpr] = inputs, tuple(map(step, jaxpr.eqns)), tuple(map(used, jaxpr.outvars))
    return _outlines[jaxpr]
