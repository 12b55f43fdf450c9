"""The likelihood ratio's law under the null, from seeded draws.

Bartlett's (1937) correction divides the ratio W by the factor E(W)/df, under the null.
Most of the noise in the simulated mean is removed by control variates:
at the true parameter the score U has mean 0, and so has U'MU - tr(MJ) for any fixed M, where J is
the observed information. With the right M that is the score test, which the ratio follows closely.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ..._fitting.maximum import objective, with_penalty
from ..._numerics.blocks import block_size, map_in_blocks
from ..._numerics.linalg import TINY, diagonal, dot, invert, quadratic
from ..._numerics.shapes import Flag, Matrix, Point, Responses, Scalar
from ..._status import Status
from ..methods.bootstrap import TOLERATED_FAILURES
from .ratio import Question, Ratio, ratio_of

BATCH, _SMALL_BATCH, _MANY_VALUES = 128, 32, 100_000
_MOST_DISPERSIONS = 3
_TIED_WITHIN = 1e-5
"""Discrete data give equal ratios, which two pairs of fits find only to this."""
_RIDGE = 1e-9
"""It keeps a control that never varies out of the regression."""


class Simulated(NamedTuple):
    draws: Int[Array, ""]
    moments: Float[Array, "m m"]
    """The sums of products of 1, the controls and the ratio, over the draws that have one."""
    beyond: Scalar
    """How many ratios exceed the observed one. Ties count half."""

    @property
    def used(self) -> Scalar:
        return self.moments[0, 0]

    @property
    def sound(self) -> Flag:
        return self.used >= (1 - TOLERATED_FAILURES) * self.draws

    def mean(self) -> tuple[Scalar, Scalar]:
        """The ratio's mean, as the intercept of its regression on the controls; and its s.e."""
        square, cross = self.moments[:-1, :-1], self.moments[:-1, -1]
        ridge = (_RIDGE * diagonal(square) + TINY) * (np.arange(len(cross)) > 0)
        inverse = invert(square + np.eye(len(cross)) * ridge[None]).matrix
        residual = jnp.maximum(self.moments[-1, -1] - quadratic(inverse, cross), 0.0)
        return dot(inverse[0], cross), jnp.sqrt(residual / (self.used - len(cross)) * inverse[0, 0])


def batch_size(question: Question) -> int:
    return BATCH if question.y.size * len(question.best.step) < _MANY_VALUES else _SMALL_BATCH


def _dispersions(question: Question) -> np.ndarray:
    return np.flatnonzero(question.likelihood.coordinates.logarithmic)[-_MOST_DISPERSIONS:]


def _controls(question: Question, truth: Point, scores: Array, curvatures: Array) -> Array:
    """Each half of the draws takes M from the other's information, so that it is fixed for them."""
    hypothesis = question.hypothesis

    def forms(information: Matrix) -> Float[Array, "2 d d"]:
        inverse = invert(information, make_definite=True).matrix

        def along_surface(side: Array) -> Matrix:
            _, here = hypothesis.side(side).linearised(truth, inverse)
            return inverse - here.directions @ here.slopes @ inverse

        null, alternative = jax.vmap(along_surface)(jnp.arange(2))
        return jnp.stack([alternative - null, null])

    halves = (2, -1, *curvatures.shape[1:])
    matrices = jax.vmap(forms)(jnp.nanmean(curvatures.reshape(halves), axis=1)[::-1])
    excess = scores[:, :, None] * scores[:, None, :] - curvatures
    # A coordinate that is held at its end has a curvature of 1, and no score to match that.
    held = question.likelihood.is_simpler_at(truth)
    excess = excess.at[:, -1, -1].add(1.0 * held).reshape(halves)
    quadratics = jnp.einsum("hbij,hcij->hbc", excess, matrices).reshape(len(scores), 2)
    return jnp.concatenate([quadratics, scores[:, _dispersions(question)]], axis=1)


def _batch(question: Question, truth: Point, key: PRNGKeyArray) -> tuple[Array, Array]:
    """The ratios, with NaN where a fit failed, and their controls."""
    likelihood, rows = question.likelihood, question.rows

    def replicate(own: PRNGKeyArray) -> tuple[Scalar, Point, Matrix]:
        y: Responses = likelihood.draw(truth, rows, own)
        local = objective(with_penalty(likelihood, None), truth, y, rows)
        found = ratio_of(jax.lax.map(lambda side: question.fit(y, side, truth), jnp.arange(2)))
        return jnp.where(found.status == Status.OK, found.value, jnp.nan), *local[2:4]

    keys = jax.random.split(key, batch_size(question))
    ratios, *derivatives = map_in_blocks(replicate, keys, block_size(question.y.size * len(truth)))
    return ratios, _controls(question, truth, *derivatives)


def simulate_null(
    question: Question,
    observed: Ratio,
    key: PRNGKeyArray,
    least: Int[Array, ""] | int,
    most: Int[Array, ""] | int,
    precision: Scalar | float,
) -> Simulated:
    """From `least` to `most` draws, until the mean's relative error is under `precision`."""
    size = batch_size(question)

    def more(so_far: Simulated) -> Simulated:
        ratios, controls = _batch(question, observed.point, jax.random.fold_in(key, so_far.draws))
        wanted = so_far.draws + jnp.arange(size) < most
        usable = wanted & jnp.isfinite(ratios)
        controls = jnp.where(jnp.isfinite(controls), controls, 0.0)
        table = jnp.column_stack([jnp.ones(size), controls, ratios])
        table, excess = jnp.where(usable[:, None], table, 0.0), ratios - observed.value
        beyond = jnp.where(jnp.abs(excess) <= _TIED_WITHIN, 0.5, excess > 0)
        return Simulated(
            so_far.draws + jnp.sum(wanted),
            so_far.moments + table.T @ table,
            so_far.beyond + jnp.sum(jnp.where(usable, beyond, 0.0)),
        )

    def unfinished(so_far: Simulated) -> Flag:
        mean, error = so_far.mean()
        vague = (error > precision * mean) & (so_far.draws < most)
        return ((so_far.draws < least) | vague) & (observed.status == Status.OK)

    width = 4 + len(_dispersions(question))
    nothing = Simulated(jnp.zeros((), int), jnp.zeros((width, width)), jnp.zeros(()))
    return jax.lax.while_loop(unfinished, more, nothing)
