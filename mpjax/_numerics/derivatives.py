"""Derivatives at a point, and a choice between pytrees."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

_FEW_VARIABLES = 2
"""With more, a gradient is cheaper in reverse mode."""


def with_slopes(function: Callable[[Array], PyTree], point: Array) -> tuple[PyTree, PyTree]:
    """A function's value, and its derivatives along a new first axis."""
    along = jax.vmap(lambda step: jax.jvp(function, (point,), (step,)), out_axes=(None, 0))
    return along(np.eye(len(point)))


def taylor(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian of a scalar function."""

    def first_order(at: Array) -> tuple[Array, Array]:
        are_few = len(point) <= _FEW_VARIABLES
        return with_slopes(function, at) if are_few else jax.value_and_grad(function)(at)

    (value, gradient), (_, hessian) = with_slopes(first_order, point)
    return value, gradient, hessian


def choose(condition: Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    """`jnp.where` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
