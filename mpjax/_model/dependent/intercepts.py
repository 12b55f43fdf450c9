"""Counts with a normal random intercept, integrated by adaptive quadrature.

Where a group has no events and the sd is large, its integrand is a normal curve cut off by a cliff.
No Gauss-Hermite rule fits both sides of that, so each side of the mode has its own Gauss-Legendre.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._jaxpr.frozen import Frozen
from ..._likelihood.rows import Rows, padded_length
from ..._numerics.keys import numbered
from ..._numerics.record import static
from ..._numerics.shapes import Matrix, Point, Responses, Scalar
from .sampled import Sampled

_NODES = 16
"""On each side. Up to an sd of 7 the log-likelihood is then good to 1e-7, and at 60 to 1e-4."""
_DEPTH = 22.0
"""The nodes reach to where the log of the integrand has fallen by this much."""
_FARTHEST, _NEAREST, _BISECTIONS = math.sqrt(2 * _DEPTH), 1e-5, 9
"""It falls at least as fast as the standard normal's."""
_MOST_STEPS, _AT_THE_MODE, _LONGEST_STEP = 100, 1e-6, 2.0
_TIE_BREAK, _TIE_WIDTH = 1e-7, 0.03
"""Counts can be spread exactly as much as the model expects, which leaves no curvature at 0."""
_WIDEST_SD = 30.0
"""On the link's scale. Priors fall off beyond it, before the quadrature's derivatives fail."""
_ROUNDING = 1 / 12
"""The variance of rounding to a whole count. Equal totals then do not prove that φ is 0."""
_LEAST_SHARE = 1e-12
"""Of v, for the variance between groups, whose root must be differentiable."""

_Groups = Float[Array, " groups"]


class RandomIntercept(Sampled):
    """Each function is of one row, and takes its predictor and its trials last."""

    row_density: Frozen = dataclasses.field(kw_only=True)
    row_information: Frozen = dataclasses.field(kw_only=True)
    cluster: Int[Any, " n"] = dataclasses.field(kw_only=True)
    groups: int = static(kw_only=True)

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

    def _modes(self, point: Point, y: Responses, rows: Rows) -> _Groups:
        """The density is concave in each effect."""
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
        return jax.lax.while_loop(unfinished, advance, start)[0]

    def _reaches(
        self, point: Point, y: Responses, rows: Rows
    ) -> tuple[_Groups, Float[Array, "2 groups"]]:
        """The modes, and the signed distances from them to where each integrand has died away."""
        modes, sides = self._modes(point, y, rows), np.array([[-1.0], [1.0]])
        floor = self._given(modes, point, y, rows) - _DEPTH

        def bisect(step: Array, far: Array) -> Array:
            nearer = far * (_NEAREST / _FARTHEST) ** (0.5 ** (step + 1))
            values = jax.vmap(lambda at: self._given(at, point, y, rows))(modes + nearer)
            return jnp.where(values > floor, far, nearer)

        widest = _FARTHEST * sides * jnp.ones(self.groups)
        return modes, jax.lax.fori_loop(0, _BISECTIONS, bisect, widest)

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        modes, reaches = RandomIntercept._reaches(*jax.lax.stop_gradient((self, point, y, rows)))
        shares, weights = np.polynomial.legendre.leggauss(_NODES)
        shares = (shares + 1) / 2
        # Scaled so that a group with no rows integrates to exactly 1.
        weights /= 2 * _FARTHEST * np.sum(weights * np.exp(-_DEPTH * shares**2))
        effects = (modes + shares[:, None, None] * reaches).reshape(-1, self.groups)
        log_weights = jnp.log(weights[:, None, None] * jnp.abs(reaches)).reshape(effects.shape)
        values = jax.vmap(lambda at: self._given(at, point, y, rows))(effects)
        groups = jax.nn.logsumexp(values + log_weights, axis=0)
        return jnp.sum(groups) + _TIE_BREAK / (1 + (point[-1] / _TIE_WIDTH) ** 2) - _TIE_BREAK

    def spreads_to_scan(
        self, point: Point, y: Responses, rows: Rows
    ) -> dict[int, tuple[Scalar, Scalar]]:
        return {len(point) - 1: (jnp.array(0.3), jnp.array(9.0))}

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
        within = self._within(point, rows)
        information = 2 * jnp.sum((point[-1] * within / (1 + point[-1] ** 2 * within)) ** 2)
        return _tapered(information, point)

    def _within(self, point: Point, rows: Rows) -> _Groups:
        """Each group's information about its effect, where that is 0."""
        each = jax.vmap(self.row_information)(self.predictor(point, rows), self._trials(rows))
        return jax.ops.segment_sum(rows.weighted(each), self.cluster, self.groups)

    def work(self, rows: Rows) -> int:
        return rows.length * 2 * _NODES

    def extended_about(self, estimate: Point, rows: Rows) -> "ExtendedIntercept":
        return self.recast(ExtendedIntercept, at_estimate=self._within(estimate, rows))


class ExtendedIntercept(RandomIntercept):
    """With the variance continued below 0, as in `extension.py`. Only a posterior uses it.

    The last coordinate is s, the sd of a typical group's mean: s² = sd² + v, where v is the
    variance within. Below v, the totals have a quasi-likelihood with the dispersion φ = s² / v:
    the likelihood at an sd of 0 is multiplied by φ^(-1/2) exp(-(1/φ - 1) X² / 2) for each group,
    where X² is Pearson's statistic for its total (compare Nelder and Pregibon, 1987).
    """

    at_estimate: _Groups = dataclasses.field(kw_only=True)
    """Each group's information, for v, X² and the prior. If it moved, it would bias the mean."""

    @property
    def typical(self) -> Scalar:
        """v."""
        return jnp.sum(self.at_estimate > 0) / jnp.sum(self.at_estimate)

    def _split(self, point: Point) -> tuple[Scalar, Scalar]:
        """The variance between groups, and φ."""
        factor = point[-1] ** 2 / self.typical
        return self.typical * jnp.maximum(factor - 1, _LEAST_SHARE), jnp.minimum(factor, 1.0)

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        between, dispersion = self._split(point)
        ones, has_rows = jnp.ones(self.groups), self.at_estimate > 0
        unit_sd = point.at[-1].set(1.0)
        scores = jax.jvp(lambda z: self._given(z, unit_sd, y, rows), (0 * ones,), (ones,))[1]
        pearson = (scores**2 + _ROUNDING) / jnp.where(has_rows, self.at_estimate, 1.0)
        each = jnp.where(has_rows, (1 / dispersion - 1) * pearson + jnp.log(dispersion), 0.0)
        shrunk = jnp.where(dispersion < 1, jnp.sum(each), 0.0)
        return super().value(point.at[-1].set(jnp.sqrt(between)), y, rows) - shrunk / 2

    def information_for_a_prior(self, point: Point, rows: Rows) -> Matrix:
        """Its root is the sum of the groups' own, which is flat in log s if they are alike."""
        between, dispersion = self._split(point)
        each = point[-1] * self.at_estimate / (dispersion * (1 + between * self.at_estimate))
        return _tapered(jnp.sum(each) ** 2, point)


def _tapered(information: Scalar, point: Point) -> Matrix:
    return jnp.eye(len(point)) * information / (1 + (point[-1] / _WIDEST_SD) ** 2) ** 8
