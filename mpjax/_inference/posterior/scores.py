"""Normal scores of Student's t and of chi-square, from tables.

JAX's incomplete beta and gamma functions take a hundred times as long, and a mixture needs
thousands of values. The tables are right to about 1e-5 in the score.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_HALF = np.linspace(0, 1, 2049)[1:] ** 3
_GRID = np.concatenate([-_HALF[::-1], [0.0], _HALF])
"""From -1 to 1, and finest about 0."""


class _Table(NamedTuple):
    values: Float[Any, " grid"]
    scores: Float[Any, " grid"]


class Degrees(NamedTuple):
    """Of freedom, with their tables. All are arrays, so that one program serves any number."""

    count: Float[Any, ""]
    student: _Table
    chi_square: _Table


def _table(values: np.ndarray, below: np.ndarray, above: np.ndarray) -> _Table:
    from scipy.special import ndtri

    scores = np.where(below < above, ndtri(below), -ndtri(above))
    finite = scores[np.isfinite(scores)]
    return _Table(values, np.clip(scores, finite.min(), finite.max()))


@functools.lru_cache(maxsize=64)
def degrees_of_freedom(count: int) -> Degrees:
    from scipy.special import chdtr, chdtrc, stdtr

    angles, logs = _GRID * min(5 + 700 / count, 40), _GRID * 50 * math.sqrt(2 / count)
    t, squares = np.sinh(angles), count * np.exp(logs)
    return Degrees(
        np.float64(count),
        _table(angles, stdtr(count, t), stdtr(count, -t)),
        _table(logs, chdtr(count, squares), chdtrc(count, squares)),
    )


def student_score(t: Array, degrees: Degrees | None) -> Array:
    """None stands for infinitely many degrees of freedom."""
    return t if degrees is None else jnp.interp(jnp.arcsinh(t), *degrees.student)


def chi_square_score(log_ratio: Array, degrees: Degrees) -> Array:
    """Of the value that is the degrees of freedom times the exponential of `log_ratio`."""
    return jnp.interp(log_ratio, *degrees.chi_square)
