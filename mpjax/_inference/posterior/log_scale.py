"""The coordinates phi in which a posterior is integrated, each of which runs over the whole line.

They are those of a fit, except for a nonnegative parameter. A fit's coordinate for that can be 0,
so here it is replaced by its log.
"""

import jax.numpy as jnp
import numpy as np

from ..._fitting.boundary import inside
from ..._fitting.maximum import Fitted
from ..._likelihood.coordinates import Coordinates
from ..._numerics.linalg import diagonal, dot, total
from ..._numerics.shapes import Point, Scalar

Phi = Point


def replaced(coordinates: Coordinates) -> np.ndarray:
    """Where phi differs from a fit's point."""
    return coordinates.nonnegative


def _replaced(fitted: Fitted) -> np.ndarray:
    return replaced(fitted.system.likelihood.coordinates)


def is_logarithmic(fitted: Fitted) -> np.ndarray:
    """Which elements of phi are logs or logits."""
    return fitted.system.likelihood.coordinates.logarithmic | _replaced(fitted)


def point_of(fitted: Fitted, phi: Phi) -> Point:
    logs = _replaced(fitted)
    return jnp.where(logs, jnp.exp(phi * logs), phi) if logs.any() else phi


def log_jacobian(fitted: Fitted, phi: Phi) -> Scalar:
    """Of `point_of`."""
    return total(jnp.where(_replaced(fitted), phi, 0.0))


def step_in_phi(fitted: Fitted, point: Point, step: Point) -> Phi:
    """A small step from that point."""
    return jnp.where(_replaced(fitted), step / point, step)


def estimate(fitted: Fitted) -> tuple[Phi, Phi]:
    """With its standard errors. A parameter on its boundary is moved one standard error inside."""
    logs, errors = _replaced(fitted), jnp.sqrt(diagonal(fitted.best.inverse.matrix))
    if not logs.any():
        return inside(fitted.system.likelihood, fitted.y, fitted.system.rows, fitted.point), errors
    size = jnp.maximum(jnp.abs(fitted.point), errors)
    return jnp.where(logs, jnp.log(size), fitted.point), jnp.where(logs, errors / size, errors)


def modest_errors(fitted: Fitted) -> Phi:
    """The standard errors, with that of a log at most 1: a flat likelihood makes it huge."""
    errors = estimate(fitted)[1]
    return jnp.where(is_logarithmic(fitted), jnp.minimum(errors, 1.0), errors)


def trend(fitted: Fitted) -> Phi:
    """How far the constrained fit moves with one standard error of psi: j⁻¹∇g / se.

    A log moves by at most 1, and that of a nonnegative parameter, which may be near 0, not at all.
    """
    step = dot(fitted.best.inverse.matrix, fitted.gradient) / fitted.se
    step = jnp.where(_replaced(fitted), 0.0, step)
    return jnp.where(is_logarithmic(fitted), jnp.clip(step, -1.0, 1.0), step)
