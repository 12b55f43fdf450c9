"""log|Γ|, with fast second and higher derivatives.

XLA makes those from the zeta function, which is most of the cost of fitting counts and shapes.
Here they are eight steps of the recurrence and then Stirling's series. This is a primitive, so
that tracing sees one operation and no switch. The same series gives log|Γ| and its first
derivative to kernels that can call no library.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike
from numpy.polynomial import Polynomial

_STEPS = 8
_BERNOULLI = (
    *(1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730),
    *(7 / 6, -3617 / 510, 43867 / 798, -174611 / 330),
)
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _horner(coefficients: Any, at: Array) -> Array:
    return functools.reduce(lambda total, c: total * at + c, coefficients[::-1])


def _sin_pi(share: Array) -> Array:
    """For shares up to a half. The library's sine is not vectorised."""
    return share * _horner(_SINE, share * share)


def _polygamma(x: Array, order: int) -> Array:
    """That derivative of the recurrence, the reflection and the series of `_stirling`."""
    reflected = x < 0
    w = jnp.where(reflected, 1 - x, x)
    far = 1 / (w + _STEPS)
    series = [
        b * math.factorial(2 * k + order) / math.factorial(2 * k + 2)
        for k, b in enumerate(_BERNOULLI)
    ]
    steps = sum((1 / (w + j) ** order for j in reversed(range(_STEPS))), start=far**order / 2)
    size = math.factorial(order - 1) * steps
    leading = jnp.log(far) if order == 1 else math.factorial(order - 2)
    size += far ** (order - 1) * (leading + far**2 * _horner(series, far**2))
    of_cotangent = Polynomial([0, math.pi])
    for _ in range(order - 1):
        of_cotangent = -math.pi * Polynomial([1, 0, 1]) * of_cotangent.deriv()
    share = x - jnp.round(x)
    cotangent = _sin_pi(0.5 - jnp.abs(share)) / _sin_pi(share)
    return jnp.where(reflected, -size - _horner(of_cotangent.coef, cotangent), (-1) ** order * size)


def stirling_rest(z: Array, terms: int = len(_BERNOULLI)) -> Array:
    """log Γ(z), less (z - ½) log z - z + ½ log 2π."""
    series = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(_BERNOULLI[:terms])]
    return _horner(series, z**-2) / z


def _stirling(x: Array) -> Array:
    """Abramowitz and Stegun's (6.1.40), after the recurrence (6.1.16) and reflection (6.1.17)."""
    reflected = x < 0
    w = jnp.where(reflected, 1 - x, x)
    z = jnp.where(w < _STEPS, w + _STEPS, w)
    divisor = jnp.where(w < _STEPS, math.prod(w + j for j in range(_STEPS)), 1.0)
    divisor *= jnp.where(reflected, math.pi / _sin_pi(jnp.abs(x - jnp.round(x))), 1.0)
    value = (z - 0.5) * (jnp.log(z) - 1) + (math.log(2 * math.pi) - 1) / 2
    value += stirling_rest(z) - jnp.log(divisor)
    return jnp.where(reflected, -value, value)


def in_arithmetic(x: Array, *, order: int) -> Array:
    """With no call of a library. Where the value is near 0, its error is about 1e-14."""
    wide = x.astype(float)
    return (_polygamma(wide, order) if order else _stirling(wide)).astype(x.dtype)


def _formula(x: Array, *, order: int) -> Array:
    return _polygamma(x, order) if order > 1 else (jax.lax.lgamma, jax.lax.digamma)[order](x)


def log_gamma(x: ArrayLike, order: int = 0) -> Array:
    """Or its derivative of that order."""
    return _primitive.bind(jnp.asarray(x, dtype=float), order=order)


_primitive = core.Primitive("log_gamma")
_primitive.def_impl(jax.jit(_formula, static_argnames="order"))
_primitive.def_abstract_eval(lambda x, *, order: x)
ad.defjvp(_primitive, lambda tangent, x, *, order: tangent * log_gamma(x, order + 1))
batching.defvectorized(_primitive)
mlir.register_lowering(_primitive, mlir.lower_fun(_formula, multiple_results=False))
