"""Counts with a normal random intercept, integrated by adaptive Gauss-Hermite quadrature."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from .._likelihood.rows import Rows, padded_length
from .._numerics.keys import numbered
from .._numerics.record import static
from .._numerics.shapes import Matrix, Point, Responses, Scalar
from .._tracing.frozen import Frozen
from .sampled import Sampled

NODES = 25
_MOST_STEPS, _AT_THE_MODE, _LONGEST_STEP = 100, 1e-6, 2.0
_TIE_BREAK, _TIE_WIDTH = 1e-7, 0.03
"""Counts can be spread exactly as much as the model expects, which leaves no curvature at 0."""
_WIDEST_SD = 30.0
"""On the link's scale. Priors fall off beyond it, before the quadrature's derivatives fail."""

_Groups = Float[Array, " groups"]


class RandomIntercept(Sampled):
    """Each function is of one row, and takes its predictor and its trials last."""

    row_density: Frozen = dataclasses.field(kw_only=True)
    row_information: Frozen = dataclasses.field(kw_only=True)
    cluster: Int[Any, " n"] = dataclasses.field(kw_only=True)
    groups: int = static(kw_only=True)
    nodes: int = static(default=NODES)

    def padded(self, y: Any, rows: Rows) -> tuple["RandomIntercept", Any, Rows]:
        """A group with no rows integrates to 1. Padding copies the first row, with its group."""
        y, rows = rows.padded(y)
        cluster = np.append(self.cluster, self.cluster[:1].repeat(rows.length - len(self.cluster)))
        return (
            dataclasses.replace(self, cluster=cluster, groups=padded_length(self.groups)),
            y,
            rows,
        )

    def _trials(self, rows: Rows) -> Array:
        return rows.x.get("trials", jnp.ones(rows.length))

    def _given(self, effects: _Groups, point: Point, y: Responses, rows: Rows) -> _Groups:
        """Each group's log density of its responses and its standardised effect."""
        eta = self.predictor(point, rows) + point[-1] * effects[self.cluster]
        each = jax.vmap(self.row_density)(y, eta, self._trials(rows))
        return jax.ops.segment_sum(rows.weighted(each), self.cluster, self.groups) - effects**2 / 2

    def _modes(self, point: Point, y: Responses, rows: Rows) -> tuple[_Groups, _Groups]:
        """With the standard deviations there. The density is concave in each effect."""
        ones = jnp.ones(self.groups)

        def slope(at: _Groups) -> _Groups:
            return jax.jvp(lambda z: self._given(z, point, y, rows), (at,), (ones,))[1]

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            effects, _, last, longest, count = state
            rise, bend = jax.jvp(slope, (effects,), (ones,))
            # A step back is at most half as long, so that no mode is circled for ever.
            longest = jnp.where(rise * last < 0, jnp.abs(last) / 2, 1.2 * longest)
            step = jnp.clip(-rise / bend, -longest, longest)
            return effects + step, (-bend) ** -0.5, step, longest, count + 1

        def unfinished(state: tuple[Array, ...]) -> Array:
            moving = jnp.any(jnp.abs(state[2]) > _AT_THE_MODE * state[1])
            return (state[4] == 0) | (moving & (state[4] < _MOST_STEPS))

        longest = ones * _LONGEST_STEP / (jnp.abs(point[-1]) + 0.1)
        start = (0 * ones, ones, 0 * ones, longest, jnp.array(0))
        modes, spreads, *_ = jax.lax.while_loop(unfinished, advance, start)
        return modes, spreads

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        modes, spreads = RandomIntercept._modes(*jax.lax.stop_gradient((self, point, y, rows)))
        z, weights = np.polynomial.hermite_e.hermegauss(self.nodes)
        log_weights = np.log(weights / weights.sum()) + z**2 / 2
        values = jax.vmap(lambda node: self._given(modes + spreads * node, point, y, rows))(z)
        groups = jax.nn.logsumexp(values + log_weights[:, None], axis=0) + jnp.log(spreads)
        return jnp.sum(groups) + _TIE_BREAK / (1 + (point[-1] / _TIE_WIDTH) ** 2) - _TIE_BREAK

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        assert self.sampler is not None
        first, second = jax.random.split(key)
        effects = point[-1] * jax.random.normal(first, (self.groups,))
        eta = self.predictor(point, rows) + effects[self.cluster]
        return jax.vmap(self.sampler)(
            numbered(second, jnp.arange(rows.length)), eta, self._trials(rows)
        )

    def information_for_a_prior(self, point: Point, rows: Rows) -> Matrix:
        """That of the normal model in which each group has its information at an effect of 0."""
        each = jax.vmap(self.row_information)(self.predictor(point, rows), self._trials(rows))
        within = jax.ops.segment_sum(rows.weighted(each), self.cluster, self.groups)
        information = 2 * jnp.sum((point[-1] * within / (1 + point[-1] ** 2 * within)) ** 2)
        return jnp.eye(len(point)) * information / (1 + (point[-1] / _WIDEST_SD) ** 2) ** 8

    def work(self, rows: Rows) -> int:
        return rows.length * self.nodes
