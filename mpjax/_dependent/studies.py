"""Meta-analysis: independent estimates, each with a known variance and a common one, tau²."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from .._likelihood.rows import Rows
from .._numerics.shapes import Point, Responses
from .extension import Extended, Extensible, Place, signed_root, with_component
from .gaussian import Part


class Studies(Extensible):
    def parts(self, point: Point, y: Responses, rows: Rows) -> list[Part]:
        variance = rows.x["variance"] + point[-1] ** 2
        return [Part((y - self.predictor(point, rows))[:, None], variance[:, None, None])]

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        spread = jnp.sqrt(rows.x["variance"] + point[-1] ** 2)
        return self.predictor(point, rows) + spread * jax.random.normal(key, (rows.n,))

    def work(self, rows: Rows) -> int:
        return rows.n

    @property
    def components(self) -> int:
        return 1

    def extended(self, place: Place, estimate: Point, rows: Rows) -> Extended:
        within = jnp.asarray(rows.x["variance"])[:, None, None]
        covariance, between = with_component(within, jnp.ones_like(within), place[0])
        return Extended(covariance, estimate.at[-1].set(signed_root(between)))
