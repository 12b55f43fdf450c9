"""Meta-analysis: independent estimates, each with a known variance and a common one, tau²."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..._likelihood.rows import Rows
from ..._numerics.shapes import Point, Responses, Scalar
from .extension import Extended, Extensible, Offsets, signed_root, with_component
from .gaussian import Part


class Studies(Extensible):
    def padded(self, y: Any, rows: Rows) -> tuple["Studies", Any, Rows]:
        return self, *rows.padded(y)

    def parts(self, point: Point, y: Responses, rows: Rows) -> list[Part]:
        """Padding has a residual of 0 and a variance of 1, which add nothing."""
        variance = jnp.where(rows.counts > 0, rows.x["variance"] + point[-1] ** 2, 1.0)
        residual = rows.weighted(y - self.predictor(point, rows))
        return [Part(residual[:, None], variance[:, None, None])]

    def spreads_to_scan(
        self, point: Point, y: Responses, rows: Rows
    ) -> dict[int, tuple[Scalar, Scalar]]:
        largest = jnp.max(jnp.abs(rows.weighted(y - self.predictor(point, rows))))
        return {len(point) - 1: (0.3 * jnp.sqrt(jnp.min(rows.x["variance"])), 2 * largest)}

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        spread = jnp.sqrt(rows.x["variance"] + point[-1] ** 2)
        return self.predictor(point, rows) + spread * jax.random.normal(key, (rows.length,))

    def work(self, rows: Rows) -> int:
        return rows.length

    @property
    def components(self) -> int:
        return 1

    def extended(self, offsets: Offsets, estimate: Point, rows: Rows) -> Extended:
        within = jnp.asarray(rows.x["variance"])[:, None, None]
        pattern = jnp.asarray(rows.counts)[:, None, None]
        covariance, between = with_component(within, pattern, offsets[0])
        return Extended(covariance, estimate.at[-1].set(signed_root(between)), patterns=(pattern,))
