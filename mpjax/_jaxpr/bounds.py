"""Bounds on a traced function's value, by interval arithmetic on its program (Moore 1966).

They are proved, and need not be tight. An operation that is not known here has none, and so has
one that could reach its bound, such as a square: bounds are open.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .programs import called, interpret

Bounds = tuple[np.ndarray, np.ndarray]
"""The lower and upper bound of each element."""


def _corners(operation: Callable[..., Any], left: Bounds, right: Bounds) -> Bounds:
    """For an operation that is monotone in each argument. 0 times infinity adds nothing."""
    values = [operation(a, b) for a in left for b in right]
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _only_where(holds: np.ndarray, bounds: Bounds) -> Bounds:
    return np.where(holds, bounds[0], -np.inf), np.where(holds, bounds[1], np.inf)


def _reciprocal(a: Bounds) -> Bounds:
    sign = np.where(a[0] >= 0, 1.0, -1.0)
    return _only_where((a[0] >= 0) | (a[1] <= 0), (sign / np.abs(a[1]), sign / np.abs(a[0])))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    return _only_where(
        base[0] >= 0, _corners(np.power, (np.abs(base[0]), np.abs(base[1])), exponent)
    )


_INCREASING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exp": np.exp,
    "exp2": np.exp2,
    "expm1": np.expm1,
    "log": np.log,
    "log2": np.log2,
    "log1p": np.log1p,
    "sqrt": lambda a: np.sqrt(np.maximum(a, 0)),
    "tanh": np.tanh,
    "logistic": lambda a: 1 / (1 + np.exp(-a)),
}
_RULES: dict[str, Callable[..., Bounds]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": lambda a, b: _corners(np.multiply, a, b),
    "div": lambda a, b: _corners(np.multiply, a, _reciprocal(b)),
    "pow": _power,
}


def _rearranged(name: str, params: Any, values: list[np.ndarray]) -> np.ndarray | float:
    """The operations that only move elements about. Any other gives NaN, which is no bound."""
    if name == "slice" and params["strides"] is None:
        return values[0][tuple(map(slice, params["start_indices"], params["limit_indices"]))]
    if name == "concatenate":
        return np.concatenate(values, params["dimension"])
    if name == "convert_element_type" and params["new_dtype"] == np.float64:
        return values[0]
    moves_nothing = name in ("squeeze", "reshape", "broadcast_in_dim") and values[0].size == 1
    return values[0].reshape(()) if moves_nothing else np.nan


def _shaped(shape: tuple[int, ...], low: Any, high: Any) -> Bounds:
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def _exactly(value: Any) -> Bounds:
    try:
        number = np.asarray(value, dtype=float)
    except TypeError:  # A tracer, or a random key.
        number = np.nan
    return _shaped(np.shape(value), number, number)


def _apply(equation: Any, inputs: list[Bounds]) -> list[Bounds]:
    name, params = equation.primitive.name, equation.params
    if name == "custom_jvp_call":
        return interpret(called(equation), inputs, _exactly, _apply)
    if name in _INCREASING:
        low, high = map(_INCREASING[name], inputs[0])
    elif name in _RULES:
        low, high = _RULES[name](*inputs)
    elif name == "integer_pow":
        low, high = _power(inputs[0], _exactly(params["y"]))
    else:
        low, high = (_rearranged(name, params, [each[end] for each in inputs]) for end in (0, 1))
    return [_shaped(result.aval.shape, low, high) for result in equation.outvars]


def bounds_of(jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Bounds]) -> list[Bounds]:
    with np.errstate(all="ignore"):
        return interpret(jaxpr, inputs, _exactly, _apply, constants)
