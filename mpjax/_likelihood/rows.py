"""All that is fixed before the response is drawn, and one row of it at a point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._jaxpr.tracing import is_traced
from .._numerics.linalg import dot
from .._numerics.record import Record, static
from .._numerics.shapes import Point, Scalar
from .._tables.frequencies import repeats
from .censoring.arrays import Censoring

_FEWEST_PADDED, _DOUBLING_UP_TO, _SIZES_IN_AN_OCTAVE = 8, 256, 4
"""While compiling is most of the wait the sizes double. Beyond, under a fifth is padding."""


def padded_length(length: int) -> int:
    """The least of the few lengths for which code is compiled that holds so many."""
    power = max(_FEWEST_PADDED, 1 << (length - 1).bit_length())
    step = power if power <= _DOUBLING_UP_TO else power // (2 * _SIZES_IN_AN_OCTAVE)
    return -(-length // step) * step


def with_zeros(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Padded along that axis."""
    widths = np.zeros((values.ndim, 2), dtype=int)
    widths[axis, 1] = padded_length(values.shape[axis]) - values.shape[axis]
    return np.pad(values, widths)


class Rows(Record):
    x: PyTree
    censoring: Censoring | None
    length: int = static()
    """Of each column, with any padding."""
    weights: Float[Any, " length"] | None = None
    """How often each row was observed; None for once. Padding copies the first row with weight 0,
    so it is finite, in every derivative, wherever the data are."""

    @property
    def n(self) -> Any:
        """The number of observations. It is traced if the weights are."""
        if self.weights is None:
            return self.length
        return self.weights.sum() if is_traced(self.weights) else round(float(self.weights.sum()))

    @property
    def counts(self) -> Float[Any, " length"]:
        return np.ones(self.length) if self.weights is None else self.weights

    @property
    def differ(self) -> bool:
        """Whether the rows may have different laws."""
        return bool(jax.tree.leaves((self.x, self.censoring)))

    def uncensored(self) -> "Rows":
        return Rows(self.x, None, self.length, self.weights)

    def weighted(self, values: Array) -> Array:
        """Each row's term in a sum. A single value stands for every row."""
        if len(values) < self.length:
            return self.n * values
        if self.weights is None:
            return values
        weights = jnp.expand_dims(self.weights, range(1, values.ndim))
        return jnp.where(weights > 0, weights * values, 0.0)

    def sum(self, values: Array) -> Array:
        """Over the observations."""
        return jnp.sum(self.weighted(values), axis=0)

    def take(self, picks: np.ndarray, weights: Any = None) -> "Rows":
        x, censoring = jax.tree.map(lambda leaf: np.asarray(leaf)[picks], (self.x, self.censoring))
        return Rows(x, censoring, len(picks), weights)

    def padded(self, y: Any = None) -> tuple[Any, "Rows"]:
        """The responses and rows as compiled code takes them, so that n is not a shape."""
        length = padded_length(self.length)
        if (self.weights is not None and length == self.length) or is_traced((y, self)):
            return y, self
        picks, weights = np.zeros(length, dtype=int), np.zeros(length)
        picks[: self.length], weights[: self.length] = np.arange(self.length), self.counts
        return None if y is None else np.asarray(y)[picks], self.take(picks, weights)

    def repeated(self, y: Any, needed_by: str) -> tuple[Any, "Rows"]:
        """With a row for each observation, for what draws responses or shows them to a user."""
        if self.weights is None:
            return y, self
        picks = repeats(self.weights, needed_by)
        return None if y is None else np.asarray(y)[picks], self.take(picks)

    def thinned(self, y: np.ndarray, most: int = 10_000) -> tuple[np.ndarray, "Rows"]:
        """Every row, repeated in proportion to its weight: enough to choose a start from."""
        if self.weights is None:
            return y, self
        counts = np.ceil(self.weights * min(1.0, most / self.n)).astype(int)
        picks = np.repeat(np.arange(self.length), counts)
        return y[picks], self.take(picks)


def covariate_columns(rows: Rows) -> Float[np.ndarray, "n columns"]:
    """The covariates that vary, side by side."""
    n = rows.length
    leaves = [np.reshape(leaf, (n, -1)) for leaf in jax.tree.leaves(rows.x) if len(leaf) == n]
    x = np.column_stack([np.zeros(n), *leaves])
    x = x[:, np.isfinite(x).all(axis=0)]
    return x[:, np.ptp(x, axis=0) > 0]


class RowPoint(NamedTuple):
    """One row at one value of the parameters."""

    predictor: Scalar
    shared: Float[Array, " shared"]
    design: Float[Array, " coefficients"]
    x: PyTree
    censoring: Censoring | None
    point: Point
    """The whole parameter, before any `shift`. A user's sampler may depend on it in any way."""

    @property
    def origin(self) -> Float[Array, " local"]:
        """No shift in any local parameter."""
        return jnp.zeros(len(self.shared) + (len(self.design) > 0))

    def shift(self, delta: Float[Array, " local"]) -> "RowPoint":
        if not len(self.design):
            return self._replace(shared=self.shared + delta)
        return self._replace(predictor=self.predictor + delta[0], shared=self.shared + delta[1:])


def localise(design: Float[Array, " coefficients"], direction: Point) -> Float[Array, " local"]:
    """A step in the whole parameter, as a step in one row's local parameters."""
    size = len(design)
    if not size:
        return direction
    return jnp.concatenate([dot(design, direction[:size])[None], direction[size:]])
