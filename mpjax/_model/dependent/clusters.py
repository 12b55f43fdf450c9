"""Linear mixed models. The parameters are the coefficients, sigma, and the random effects'.

Each cluster is rotated once, so that its random effects reach only a few of its dimensions. The
others are independent, with variance sigma². No matrix is as large as a cluster.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._likelihood.rows import Rows, with_zeros
from ..._numerics.linalg import TINY, product
from ..._numerics.record import Record, static
from ..._numerics.shapes import Point, Responses, Scalar
from .extension import LEAST_FACTOR, Extended, Extensible, Offsets, signed_root, with_component
from .gaussian import Matrices, Part, Vectors, coloured

_MOST_COMPONENTS = 4


class Pair(Record):
    """Two correlated effects, in units in which the mean cluster has Z′Z = I."""

    loadings: Float[Any, "blocks size 2"]
    directions: Float[Any, "blocks size 2"]
    """The loadings with their singular values made 1."""
    units: Float[Any, "2 2"]
    """From those effects to the declared ones."""


class Layout(Record):
    cluster: Int[Any, " n"]
    basis: Float[Any, "n size"]
    """Within each cluster, orthonormal columns that span its random effects, padded with zeros."""
    patterns: Float[Any, "parameters blocks size size"]
    """What a unit of each variance or covariance adds."""
    finest_first: tuple[int, ...] = static()
    """The patterns, by falling number of groups."""
    pair: Pair | None = None
    """If the only random term is one of two correlated effects."""

    def padded(self) -> "Layout":
        """With more rows and clusters, which no random effect reaches."""
        pair = self.pair and Pair(
            with_zeros(self.pair.loadings), with_zeros(self.pair.directions), self.pair.units
        )
        by_row = with_zeros(self.cluster), with_zeros(self.basis)
        return Layout(*by_row, with_zeros(self.patterns, axis=1), self.finest_first, pair)

    def rotated(self, values: Float[Array, " n"]) -> Vectors:
        return jax.ops.segment_sum(
            self.basis * values[:, None], self.cluster, self.patterns.shape[1]
        )

    def restored(self, vectors: Vectors) -> Float[Array, " n"]:
        return jnp.sum(self.basis * vectors[self.cluster], axis=1)


def _positive_part(matrix: Float[Array, "2 2"]) -> Float[Array, "2 2"]:
    """A symmetric matrix without its negative eigenvalues."""
    square, det = product(matrix, matrix), jnp.abs(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] ** 2)
    absolute = (square + det * np.eye(2)) / jnp.sqrt(jnp.trace(square) + 2 * det + TINY)
    return (matrix + absolute) / 2


def _sandwich(outer: Array, middle: Array) -> Array:
    return product(product(outer, middle), jnp.swapaxes(outer, -1, -2))


class Clusters(Extensible):
    layout: Layout = dataclasses.field(kw_only=True)

    def padded(self, y: Any, rows: Rows) -> tuple["Clusters", Any, Rows]:
        return dataclasses.replace(self, layout=self.layout.padded()), *rows.padded(y)

    @property
    def _identity(self) -> Matrices:
        shape = self.layout.patterns.shape[1:]
        return jnp.broadcast_to(np.eye(shape[-1]), shape)

    def _covariance(self, point: Point) -> Matrices:
        first, multiples = self.coefficients + 1, list(point**2)
        for j in self.coordinates.correlations:
            multiples[j - 1 : j + 1] = multiples[j - 1] + multiples[j], point[j - 2] * point[j]
        terms = (
            m * pattern for m, pattern in zip(multiples[first:], self.layout.patterns, strict=True)
        )
        return sum(terms, start=jnp.exp(2 * point[first - 1]) * self._identity)

    def parts(self, point: Point, y: Responses, rows: Rows) -> list[Part]:
        """A block's padding is as one more dimension within, which the repeats then lack."""
        residual = rows.weighted(y - self.predictor(point, rows))
        between = self.layout.rotated(residual)
        within = residual - self.layout.restored(between)
        variance = jnp.exp(2 * point[self.coefficients]).reshape(1, 1, 1)
        return [
            Part(between, self._covariance(point)),
            Part(within[:, None], variance, rows.n - between.size),
        ]

    def spreads_to_scan(
        self, point: Point, y: Responses, rows: Rows
    ) -> dict[int, tuple[Scalar, Scalar]]:
        """Slopes within groups can leave far larger residuals between them than `point` does."""
        spread = jnp.sqrt(rows.sum((y - self.predictor(point, rows)) ** 2) / rows.n)
        sigma, first = jnp.exp(point[self.coefficients]), self.coefficients + 1
        ranges = {self.coefficients: (spread / 20, spread)}
        for j in np.flatnonzero(self.coordinates.nonnegative).tolist():
            sizes = jnp.diagonal(self.layout.patterns[j - first], axis1=1, axis2=2)
            low = 0.3 * jnp.minimum(sigma, spread) / jnp.sqrt(sizes.max())
            ranges[j] = low, 100 * spread * jnp.sqrt(rows.n / sizes.sum())
        return ranges

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        white, sigma = jax.random.normal(key, (rows.length,)), jnp.exp(point[self.coefficients])
        between = self.layout.rotated(white)
        effects = self.layout.restored(coloured(self._covariance(point), between) - sigma * between)
        return self.predictor(point, rows) + sigma * white + effects

    def work(self, rows: Rows) -> int:
        _, blocks, size, _ = self.layout.patterns.shape
        return rows.length * size + blocks * size**3

    @property
    def components(self) -> int:
        count = len(self.layout.patterns)
        usable = self.layout.pair is not None or not self.coordinates.correlations
        return count if usable and count <= _MOST_COMPONENTS else 0

    @property
    def scale(self) -> int:
        return self.coefficients

    @property
    def extra_degrees(self) -> int:
        return 0 if self.layout.pair is None else 2

    def extended(self, offsets: Offsets, estimate: Point, rows: Rows) -> Extended:
        first, covariance = self.coefficients + 1, self._identity
        if self.layout.pair is not None:
            return self._extended_pair(self.layout.pair, offsets, estimate)
        for j in self.layout.finest_first:
            covariance, multiple = with_component(covariance, self.layout.patterns[j], offsets[j])
            estimate = estimate.at[first + j].set(signed_root(multiple))
        return Extended(covariance, estimate, patterns=tuple(self.layout.patterns))

    def _extended_pair(self, pair: Pair, offsets: Offsets, estimate: Point) -> Extended:
        """The prior is Geisser and Cornfield's, under which each mean has Student's t."""
        first, second = jnp.exp(offsets[0]), jnp.exp(offsets[1])
        cross = offsets[2] * first
        growth = jnp.array([[first, cross], [cross, second + offsets[2] * cross]])
        change = (1 - LEAST_FACTOR) * (growth - np.eye(2))
        above = _positive_part(change)
        covariance = self._identity + _sandwich(pair.loadings, above)
        covariance += _sandwich(pair.directions, change - above)

        declared = _sandwich(pair.units, change)
        variances = jnp.diag(declared)
        both = jnp.sqrt(jnp.prod(jnp.maximum(variances, 0.0)) + TINY)
        # Beyond ±1 only the order matters.
        values = jnp.append(signed_root(variances), jnp.clip(declared[0, 1] / both, -2.0, 2.0))
        det = (1 - LEAST_FACTOR) ** 2 * first * second
        det += LEAST_FACTOR * ((1 - LEAST_FACTOR) * jnp.trace(growth) + LEAST_FACTOR)
        return Extended(covariance, estimate.at[-3:].set(values), -jnp.log(det) / 2)
