"""One row's expected information, as a series in the few numbers that it depends on.

The series are of its Cholesky factor: the logs of the diagonal, and below it each entry over its
row's diagonal one. Their errors are then relative, whatever the units, and where a number is a
location or a scale they are constant or linear in it.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._jaxpr.frozen import Frozen
from .._numerics.record import Record, static
from .domains import Range


class Table(Record):
    centre: Float[Any, " k"]
    half_widths: Float[Any, " k"]
    """Of the box in which it holds, in each axis's unconstrained coordinate."""
    coefficients: Float[Any, "*sizes series"]
    """Of the factor's entries, and then of their derivatives along each axis in turn.

    Its axes stand in `order`, since XLA would transpose them anew at every use."""
    error: Float[Any, ""]
    axes: tuple[Range, ...] = static()
    by_row: tuple[bool, ...] = static()
    order: tuple[int, ...] = static()
    inner: Frozen | None = None
    """A `MinimumCut`'s. None if the numbers are the local parameters themselves."""
    backed: bool = static(default=False)
    """Whether compiled code turns to the nodes outside the box. Else it reports an inaccuracy."""

    @property
    def sizes(self) -> list[int]:
        """How many terms each axis has."""
        return [self.coefficients.shape[self.order.index(j)] for j in range(len(self.axes))]

    def for_rows(self, by_row: tuple[bool, ...]) -> "Table":
        """Arranged so that the axes which rows share are summed out first, once for all."""
        sizes = self.sizes
        order = sorted(range(len(sizes)), key=lambda j: (by_row[j] and sizes[j] > 1, sizes[j]))
        moved = self.coefficients.transpose(*map(self.order.index, order), len(sizes)).copy()
        return dataclasses.replace(self, coefficients=moved, by_row=by_row, order=tuple(order))


def entries_of(information: Float[np.ndarray, "m k k"]) -> Float[np.ndarray, "m entries"]:
    """NaN for a matrix that is not positive definite."""
    size, factor = information.shape[-1], np.zeros_like(information)
    for j in range(size):
        rest = information[:, j:, j] - np.einsum("mik,mk->mi", factor[:, j:], factor[:, j])
        factor[:, j:, j] = rest / np.sqrt(rest[:, :1])
    columns = [
        np.log(factor[:, i, i]) if i == j else factor[:, i, j] / factor[:, i, i]
        for i, j in zip(*np.tril_indices(size), strict=True)
    ]
    return np.stack(columns, axis=1)


def factor_from(entries: Sequence[Array], size: int) -> Float[Array, "size size"]:
    """The Cholesky factor of one matrix, from its `entries_of`."""

    def row(i: int) -> list[Any]:
        *ratios, log_diagonal = entries[i * (i + 1) // 2 :][: i + 1]
        diagonal = jnp.exp(log_diagonal)
        return [*(diagonal * ratio for ratio in ratios), diagonal, *[0.0] * (size - i - 1)]

    return jnp.array([*map(row, range(size))])
