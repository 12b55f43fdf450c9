"""Chebyshev series in several variables, on the cube from -1 to 1.

They interpolate at the zeros of T_n, where the polynomials are orthogonal under a plain sum (Mason
and Handscomb 2003).
"""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from .shapes import Scalar


def points(size: int) -> Float[np.ndarray, " size"]:
    return np.cos(np.pi * (np.arange(size) + 0.5) / size)


def _along_each_axis(
    transform: Callable[[np.ndarray], np.ndarray], array: np.ndarray
) -> np.ndarray:
    """`transform` makes a matrix from that of the polynomials' values at the `points`."""
    for axis, size in enumerate(array.shape[:-1]):
        matrix = transform(chebyshev.chebvander(points(size), size - 1))
        array = np.moveaxis(
            np.einsum("ij,j...->i...", matrix, np.moveaxis(array, axis, 0)), 0, axis
        )
    return array


def coefficients_of(
    values: Float[np.ndarray, "*sizes series"],
) -> Float[np.ndarray, "*sizes series"]:
    """From the values on the product of each axis's `points`."""
    return _along_each_axis(lambda basis: (basis / np.sum(basis**2, axis=0)).T, values)


def values_on_points(coefficients: np.ndarray) -> np.ndarray:
    return _along_each_axis(lambda basis: basis, coefficients)


def derivative(coefficients: np.ndarray, axis: int) -> np.ndarray:
    """With as many terms, the last of which is 0."""
    padding = [(0, int(j == axis)) for j in range(coefficients.ndim)]
    return chebyshev.chebder(np.pad(coefficients, padding), axis=axis)


def values_at(coefficients: np.ndarray, at: Float[np.ndarray, "m k"]) -> np.ndarray:
    """At many points, in NumPy."""
    values = np.broadcast_to(coefficients, (len(at), *coefficients.shape))
    for column in at.T:
        values = np.einsum(
            "mi,mi...->m...", chebyshev.chebvander(column, np.size(values, 1) - 1), values
        )
    return values


def _products(size: int, at: Any, xp: ModuleType) -> Any:
    """A basis with no recurrence to compile: the m-th is the product of the polynomials whose
    degrees are the powers of two in m."""
    basis, degrees = xp.ones_like(at), np.arange(size)
    for bit in range((size - 1).bit_length()):
        basis, at = basis * xp.where((degrees >> bit) % 2 == 1, at, 1.0), 2 * at * at - 1
    return basis


@functools.cache
def _to_weights(size: int, order: int) -> Float[np.ndarray, "size size"]:
    cardinal = coefficients_of(np.eye(size))
    for _ in range(order):
        cardinal = derivative(cardinal, 0)
    return for_compiled_code(cardinal)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def interpolation_weights(
    size: int, order: int, at: Float[Array, "*batch"]
) -> Float[Array, "*batch size"]:
    """Of the values at the `points`, in that derivative of the polynomial through them."""
    return _products(size, at[..., None], jnp) @ _to_weights(size, order)


@interpolation_weights.defjvp
def _interpolation_weights_jvp(
    size: int, order: int, primals: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    weights, slopes = (interpolation_weights(size, order + more, *primals) for more in (0, 1))
    return weights, slopes * tangents[0][..., None]


def for_compiled_code(coefficients: np.ndarray) -> np.ndarray:
    """The same series, in the basis that `value_at` takes."""

    def change(basis: np.ndarray) -> np.ndarray:
        return np.linalg.solve(_products(len(basis), points(len(basis))[:, None], np), basis)

    return _along_each_axis(change, coefficients)


def value_at(
    coefficients: Float[Any, "*sizes series"], point: Sequence[Scalar]
) -> Float[Array, " series"]:
    """The variables are summed out in turn."""
    values = coefficients
    for at in point:
        if len(values) == 1:
            values = values[0]
        elif len(values) == 2:
            values = values[0] + at * values[1]
        else:
            values = jnp.tensordot(_products(len(values), at, jnp), values, 1)
    return values
