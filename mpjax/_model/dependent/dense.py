"""A user's normal model: a mean and a covariance matrix."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ..._jaxpr.frozen import Frozen
from ..._likelihood.rows import Rows
from ..._numerics.shapes import Flag, Point, Responses
from .extension import Extended, Extensible, Offsets, signed_root, with_component
from .gaussian import Matrices, Part, coloured

_MOST_COMPONENTS = 3
_LINEAR_WITHIN = 1e-8


class Dense(Extensible):
    moments: Frozen = dataclasses.field(kw_only=True)
    """From the parameters as declared, and x, to the mean and the covariance."""

    def _at(self, point: Point, rows: Rows) -> tuple[Array, Matrices]:
        mean, covariance = self.moments(self.theta(point), rows.x)
        return mean[None], covariance[None]

    def parts(self, point: Point, y: Responses, rows: Rows) -> list[Part]:
        mean, covariance = self._at(point, rows)
        return [Part(y - mean, covariance)]

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        mean, covariance = self._at(point, rows)
        return (mean + coloured(covariance, jax.random.normal(key, mean.shape)))[0]

    def work(self, rows: Rows) -> int:
        return rows.length**3 // 4 + rows.length

    @property
    def _others(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.coordinates)), self.locations)

    @property
    def components(self) -> int:
        usable = self.locations and self.coordinates.has_boundary
        return len(self._others) if usable and len(self._others) <= _MOST_COMPONENTS else 0

    def _patterns(self, point: Point, rows: Rows) -> tuple[Matrices, dict[int, Matrices]]:
        """The covariance with each nonnegative parameter at 0, and what its variance adds."""
        nonnegative = self.coordinates.nonnegative
        base = jnp.where(nonnegative, 0.0, point)

        def pattern(step: Point) -> Matrices:
            def slope(at: Point) -> Matrices:
                return jax.jvp(lambda u: self._at(u, rows)[1], (at,), (step,))[1]

            return jax.jvp(slope, (base,), (step,))[1] / 2

        steps = jnp.eye(len(point))
        return self._at(base, rows)[1], {
            int(j): pattern(steps[j]) for j in np.flatnonzero(nonnegative)
        }

    def extended(self, offsets: Offsets, estimate: Point, rows: Rows) -> Extended:
        shifts = jnp.zeros_like(estimate).at[self._others].set(offsets)
        point = estimate + shifts
        covariance, patterns = self._patterns(point, rows)
        for j, pattern in patterns.items():
            covariance, multiple = with_component(covariance, pattern, shifts[j])
            point = point.at[j].set(signed_root(multiple))
        return Extended(covariance, point, patterns=tuple(patterns.values()))

    def suits_extension(self, estimate: Point, rows: Rows) -> Flag:
        """Whether the covariance is linear in each variance, as far as one large value shows."""
        base, patterns = self._patterns(estimate, rows)
        point, linear = estimate, base
        for j, pattern in patterns.items():
            variance = 3 * jnp.max(base) / jnp.max(pattern)
            point, linear = point.at[j].set(jnp.sqrt(variance)), linear + variance * pattern
        return jnp.max(jnp.abs(self._at(point, rows)[1] - linear)) < _LINEAR_WITHIN * jnp.max(
            linear
        )
