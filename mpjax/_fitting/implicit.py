"""Derivatives of a solution by the implicit function theorem, so that no search is unrolled."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.linalg import dot, invert
from .._numerics.quadratic import Maximum
from .._numerics.shapes import Point, Responses, Scalar
from .constrained import Constrained, constrained_fit, from_surface, on_surface, scalar_null
from .maximum import Fitted, objective

Equation = Callable[[PyTree, Point], Point]
"""From the inputs and a solution to what is zero there. It must close over no traced value."""


@eqx.filter_custom_jvp
def as_root(inputs: PyTree, solution: Point, *, equation: Equation) -> Point:
    """`solution`, with the derivatives in `inputs` that keep the equation solved."""
    return solution


@as_root.def_jvp
def _as_root_jvp(primals: PyTree, tangents: PyTree, *, equation: Equation) -> tuple[Point, Point]:
    inputs, solution = primals
    root = as_root(inputs, solution, equation=equation)
    if not jax.tree.leaves(tangents[0]):
        return root, jnp.zeros_like(root)
    _, push = eqx.filter_jvp(lambda moved: equation(moved, root), (inputs,), tangents[:1])
    if push is None:
        return root, jnp.zeros_like(root)
    jacobian = jax.jacfwd(lambda at: equation(inputs, at))(root)
    return root, -dot(invert(jacobian).matrix, push)


def _score(inputs: tuple[Likelihood, Responses, Rows], point: Point) -> Point:
    likelihood, y, rows = inputs
    return objective(likelihood, point, y, rows).gradient


def differentiable_maximum(
    likelihood: Likelihood, y: Responses, rows: Rows, found: Maximum
) -> Maximum:
    """`found` was reached with the gradients stopped."""
    point = as_root((likelihood, y, rows), found.local.point, equation=_score)
    local = objective(likelihood, point, y, rows)
    return found._replace(local=local, inverse=invert(local.curvature))


def _stationary_on_surface(inputs: tuple[Fitted, Scalar], point: Point) -> Point:
    data, null, metric = scalar_null(*inputs)
    misses, normals = null.linearised(point, metric)
    off_surface = dot(normals.slopes.T, dot(normals.precision.matrix, misses))
    return on_surface(data, null, point, metric).gradient + off_surface


def differentiable_constrained_fit(fitted: Fitted, psi: Scalar) -> Constrained:
    found = constrained_fit(*jax.lax.stop_gradient((fitted, psi)))
    point = as_root((fitted, psi), found.local.point, equation=_stationary_on_surface)
    data, null, metric = scalar_null(fitted, psi)
    local = on_surface(data, null, point, metric)
    inverse = invert(local.curvature)
    step = jax.lax.stop_gradient(dot(inverse.matrix, local.gradient))
    return from_surface(Maximum(local, inverse, step, found.status))
