"""Two standard deviations and their correlation, from the factor [[a, 0], [b, c]].

A singular covariance is an ordinary maximum in a, b and c, though its correlation is 1, -1 or
undefined (Pinheiro and Bates 1996). Each function takes the correlation's index j; a, c and b are
at j - 2, j - 1 and j.
"""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_Vectors = Float[Any, "*batch d"]


def _with_pair(u: _Vectors, j: int, first: Any, second: Any, xp: ModuleType) -> _Vectors:
    return xp.concatenate([u[..., : j - 1], xp.stack([first, second], -1), u[..., j + 1 :]], -1)


def _length(b: Any, c: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Of (b, c), and the same with 1 in place of 0."""
    squared = b * b + c * c
    safe = xp.sqrt(xp.where(squared > 0, squared, 1.0))
    return xp.where(squared > 0, safe, 0.0), safe


def to_declared(u: _Vectors, j: int, xp: ModuleType) -> _Vectors:
    a, c, b = (u[..., k] for k in (j - 2, j - 1, j))
    length, safe = _length(b, c, xp)
    return _with_pair(u, j, length, xp.where(a < 0, -b, b) / safe, xp)


def from_declared(theta: _Vectors, j: int, xp: ModuleType) -> _Vectors:
    sd, rho = theta[..., j - 1], theta[..., j]
    return _with_pair(theta, j, sd * xp.sqrt(xp.maximum(1 - rho**2, 0.0)), sd * rho, xp)


def jacobian(point: Float[Any, " d"], j: int, xp: ModuleType) -> Float[Any, "d d"]:
    c, b, unit = point[j - 1], point[j], np.eye(len(point))
    safe = _length(b, c, xp)[1]
    of_sd = (c * unit[j - 1] + b * unit[j]) / safe
    of_correlation = c * (c * unit[j] - b * unit[j - 1]) / safe**3
    return _with_pair(unit, j, of_sd, of_correlation, xp).T


def log_jacobian(u: _Vectors, j: int) -> Float[Array, "*batch"]:
    return jnp.log(jnp.abs(u[..., j - 1]) / (u[..., j - 1] ** 2 + u[..., j] ** 2))
