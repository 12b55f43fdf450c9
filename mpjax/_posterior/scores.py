"""Normal scores of Student's t and of chi-square, from tables.

JAX's incomplete beta and gamma functions take a hundred times as long, and a mixture needs
thousands of values. The tables are right to about 1e-5 in the score.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_HALF = np.linspace(0, 1, 2049)[1:] ** 3
_GRID = np.concatenate([-_HALF[::-1], [0.0], _HALF])
"""From -1 to 1, and finest about 0."""


def _table(grid: np.ndarray, below: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import ndtri

    scores = np.where(below < above, ndtri(below), -ndtri(above))
    return grid[np.isfinite(scores)], scores[np.isfinite(scores)]


@functools.cache
def _student(degrees: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import stdtr

    grid = _GRID * min(5 + 700 / degrees, 40)
    return _table(grid, stdtr(degrees, np.sinh(grid)), stdtr(degrees, -np.sinh(grid)))


@functools.cache
def _chi_square(degrees: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import chdtr, chdtrc

    grid = _GRID * 50 * math.sqrt(2 / degrees)
    return _table(
        grid, chdtr(degrees, degrees * np.exp(grid)), chdtrc(degrees, degrees * np.exp(grid))
    )


def student_score(t: Array, degrees: int | None) -> Array:
    """None stands for infinitely many degrees of freedom."""
    return t if degrees is None else jnp.interp(jnp.arcsinh(t), *_student(degrees))


def chi_square_score(log_ratio: Array, degrees: int) -> Array:
    """Of the value that is `degrees` times the exponential of `log_ratio`."""
    return jnp.interp(log_ratio, *_chi_square(degrees))
