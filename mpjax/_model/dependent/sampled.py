"""Joint likelihoods whose expectations are means over fixed draws of the whole data set."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from ..._jaxpr.frozen import Frozen
from ..._likelihood.joint import JointLikelihood
from ..._likelihood.likelihood import Audit, Covariances
from ..._likelihood.rows import Rows
from ..._numerics.blocks import map_in_blocks
from ..._numerics.derivatives import taylor
from ..._numerics.keys import seeded
from ..._numerics.shapes import Matrix, Point, Responses, Scalar

_VALUES_AT_ONCE = 2**18


def _equal_weights(log_likelihoods: Array) -> Array:
    """Their derivatives carry the change in the law."""
    return jax.nn.softmax(log_likelihoods - jax.lax.stop_gradient(log_likelihoods))


class Sampled(JointLikelihood):
    def observed(self, point: Point, y: Responses, rows: Rows) -> tuple[Scalar, Point, Matrix]:
        value, score, hessian = taylor(lambda at: self.value(at, y, rows), point)
        return value, score, -hessian

    def _over_draws(
        self, function: Callable[[Responses], PyTree], point: Point, rows: Rows
    ) -> PyTree:
        fixed, at, still = jax.lax.stop_gradient((self, point, rows))
        assert fixed.expectation_seed is not None
        keys = jax.random.split(seeded(fixed.expectation_seed), self.draws)
        size = max(1, _VALUES_AT_ONCE // (self.work(rows) * len(point)))
        return map_in_blocks(lambda key: function(fixed.draw(at, still, key)), keys, size)

    def information_at(self, point: Point, rows: Rows) -> Matrix:
        """The mean curvature, which varies far less than the score's square does."""
        values, _, curvatures = self._over_draws(
            lambda y: self.observed(point, y, rows), point, rows
        )
        return jnp.tensordot(_equal_weights(values), curvatures, 1)

    def score_skewness(self, point: Point, rows: Rows, direction: Point) -> Point:
        """By Bartlett's third identity, from terms that vary less than the score's cube."""

        def one(y: Responses) -> tuple[Scalar, Point, Matrix, Matrix]:
            found, moved = jax.jvp(lambda at: self.observed(at, y, rows), (point,), (direction,))
            return *found, moved[2]

        values, scores, curvatures, changes = self._over_draws(one, point, rows)
        weights = _equal_weights(values)
        pulls = (curvatures - jnp.tensordot(weights, curvatures, 1)) @ direction
        terms = 2 * pulls * (scores @ direction)[:, None] + scores * (pulls @ direction)[:, None]
        return weights @ (terms + changes @ direction)

    def covariances(self, first: Point, second: Point, rows: Rows) -> Covariances:
        def one(y: Responses) -> Point:
            values, scores = jax.vmap(jax.value_and_grad(self.value), (0, None, None))(
                jnp.stack([first, second]), y, rows
            )
            return jnp.append(scores.ravel(), values[0] - values[1])

        columns, size = self._over_draws(one, first, rows), len(first)
        columns -= jnp.mean(columns, axis=0)
        moments = columns[:, :size].T @ columns / self.draws
        return Covariances(moments[:, :size], moments[:, size:-1], moments[:, -1], jnp.zeros(()))

    def audit(self, point: Point, rows: Rows) -> Audit:
        scores = self._over_draws(lambda y: jax.grad(self.value)(point, y, rows), point, rows)
        # At 0 such a score is 0 in every draw, but for rounding.
        counted = ~self.coordinates.at_zero(point)
        means = jnp.where(counted, jnp.abs(scores.mean(axis=0)) / scores.std(axis=0), 0.0)
        return super().audit(point, rows)._replace(mean_score=jnp.max(means))


class OwnJoint(Sampled):
    """A user's two functions, which take the parameters as declared."""

    whole: Frozen = dataclasses.field(kw_only=True)

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        return self.whole(self.theta(point), y, rows.x)

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        assert self.sampler is not None
        return self.sampler(self.coordinates.constrain(point), key, rows.x)

    def work(self, rows: Rows) -> int:
        return rows.length
