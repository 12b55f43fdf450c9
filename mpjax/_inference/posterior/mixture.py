"""The interest's posterior as a mixture over the variance components."""

import enum
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, Int

from ..._jaxpr.compiling import quick_jit
from ..._model.dependent.extension import signed_root
from ..._numerics.linalg import TINY
from ..._numerics.record import Record
from ..._numerics.shapes import Code, Flag, Point, Scalar
from ..._status import Status
from .components import Data, sample
from .inversion import crossing, normal_score
from .nodes import Axis
from .rules import Rule
from .scores import Degrees, chi_square_score, student_score

_LOG_CHI_STEPS = np.arange(-12.0, 6.1, 0.5)
"""In standard deviations."""


class Kind(enum.IntEnum):
    LOCATION = 0
    COMPONENT = 1
    SCALE = 2


class Mixture(Record):
    kind: Int[Array, ""]
    weights: Float[Array, "2 points"]
    """Of the whole rule, and of a coarser one among its points."""
    centres: Float[Array, " points"]
    """In rising order: a location's mean, a component's value, or the scale's sum of squares."""
    spreads: Float[Array, " points"]
    is_variance: Flag
    """Whether the centres are of the square of psi, and in units of the scale if there is one."""
    axis: Axis
    below_zero: Scalar
    """The greatest chance that a variance is negative."""
    status: Code


class Question(NamedTuple):
    kind: Int[Array, ""]
    selector: Point
    """One-hot for a parameter."""
    adds: Point
    """One-hot for the variance that a new group adds to a location."""


@quick_jit(lambda data, rule, *_: data.likelihood.work(data.rows) * len(rule.half) // 8)
def mixture_of(data: Data, rule: Rule, question: Question, psi: Scalar, gradient: Point) -> Mixture:
    """`psi` and its gradient are those of the interest at the estimate."""
    likelihood, given, half = data.likelihood, sample(data, rule, gradient), rule.half
    degrees = likelihood.degrees(data.rows)
    is_location = question.kind == Kind.LOCATION
    log_weights = given.log_weight + jnp.where(is_location, given.log_evenness, 0.0)
    usable = jnp.isfinite(log_weights + given.shift + jnp.sum(given.signed_parameters, axis=1))
    usable &= (given.variance >= 0) & (given.squares >= 0)
    log_weights = jnp.where(usable, log_weights, -jnp.inf)
    best = jnp.argmax(log_weights)
    given = jax.tree.map(
        lambda a: jnp.where(usable.reshape(-1, *[1] * (a.ndim - 1)), a, a[best]), given
    )
    weights = jax.nn.softmax(jnp.stack([log_weights, jnp.where(half, log_weights, -jnp.inf)]))

    nonnegative = likelihood.coordinates.nonnegative
    unit = jnp.ones_like(given.squares) if degrees is None else given.squares / degrees
    own = given.signed_parameters @ question.selector
    is_variance = jnp.sum(question.selector * nonnegative) > 0
    own = jnp.where(is_variance, own * jnp.abs(own) * unit, own)
    variances = (
        given.variance + jnp.maximum(given.signed_parameters @ question.adds, 0.0) ** 2
    ) * unit
    spreads = jnp.sqrt(jnp.where(is_location, variances, 1.0))
    centres = jnp.stack([psi + given.shift, own, given.squares])[question.kind]

    signed_parameters = jnp.stack(
        [centres, jnp.where(is_variance, signed_root(own), own), jnp.log(unit) / 2]
    )
    signed_parameters, width = jax.lax.stop_gradient(
        (signed_parameters[question.kind], jnp.where(is_location, spreads, 0.0))
    )
    typical = jax.lax.stop_gradient(weights[0])
    middle = typical @ signed_parameters
    width = typical @ (jnp.abs(signed_parameters - middle) + width)
    if degrees is not None:
        width += jnp.where(question.kind == Kind.SCALE, (2 * degrees) ** -0.5, 0.0)

    order = jnp.argsort(centres)
    below_zero = jnp.max(jnp.where(nonnegative, weights[0] @ (given.signed_parameters < 0), 0.0))
    suits = likelihood.suits_extension(data.point, data.rows)
    status = jnp.where(usable.any(), Status.OK, Status.IMPROPER_POSTERIOR)
    status = jnp.where(suits, status, Status.PRIOR_NOT_FINITE)
    sorted_parts = weights[:, order], centres[order], spreads[order]
    return Mixture(
        question.kind, *sorted_parts, is_variance, Axis(middle, width), below_zero, status
    )


def _mixed(mixture: Mixture, scores: Float[Array, " points"]) -> Float[Array, "2 2"]:
    """The chances below and above, by each rule."""
    return special.erfc(jnp.stack([-scores, scores]) / math.sqrt(2)) @ mixture.weights.T


def _location(mixture: Mixture, degrees: Degrees | None, psi: Scalar) -> Float[Array, "2 2"]:
    return _mixed(mixture, student_score((psi - mixture.centres) / mixture.spreads, degrees))


def _scale(mixture: Mixture, degrees: Degrees, psi: Scalar) -> Float[Array, "2 2"]:
    log_ratios = jnp.log(mixture.centres / degrees.count) - 2 * psi
    return _mixed(mixture, -chi_square_score(log_ratios, degrees))


def _component(mixture: Mixture, degrees: Degrees | None, psi: Scalar) -> Float[Array, "2 2"]:
    """The sorted values' distribution, interpolated, and averaged over the scale's."""
    factors, chances = np.ones(1), np.ones(1)
    if degrees is not None:
        logs = _LOG_CHI_STEPS * jnp.sqrt(2 / degrees.count)
        factors, chances = jnp.exp(logs), jnp.exp(degrees.count * (logs - jnp.expm1(logs)) / 2)
    at = jnp.where(mixture.is_variance, psi * jnp.abs(psi) * factors, psi)
    # A point stands for a cell. In the coarser rule, that takes in its two neighbours' cells.
    whole, coarse = mixture.weights
    padded = jnp.pad(coarse, 1)
    weights = jnp.stack([whole, (padded[:-2] + coarse + padded[2:]) / 3])
    edges = (mixture.centres[1:] + mixture.centres[:-1]) / 2
    below, above = jnp.cumsum(weights, axis=1)[:, :-1], jax.lax.cumsum(weights, 1, True)[:, 1:]
    shares = jax.vmap(jax.vmap(lambda values: jnp.interp(at, edges, values)))
    return shares(jnp.stack([below, above])) @ chances


@jax.jit
def _scores(mixture: Mixture, degrees: Degrees | None, psi: Scalar) -> Float[Array, " 2"]:
    kinds = [_location, _component] + [_scale] * (degrees is not None)
    chances = jax.lax.switch(mixture.kind, kinds, mixture, degrees, psi)
    return normal_score(*jnp.log(chances + TINY))


def score_at(mixture: Mixture, degrees: Degrees | None, psi: Scalar) -> tuple[Scalar, Scalar]:
    """The normal quantile of pr(interest > psi), and its error."""
    best, half = _scores(mixture, degrees, psi)
    return best, jnp.abs(half - best)


def psi_at(
    mixture: Mixture, degrees: Degrees | None, quantile: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """The inverse of `score_at`; the score's error; and how fast psi moves with the score."""
    u, slope = crossing(
        lambda law, at: _scores(law, degrees, law.axis.psi(at))[0], mixture, quantile
    )
    psi, rate = mixture.axis.psi(u), -mixture.axis.unit * jnp.cosh(u) / slope
    return psi, score_at(mixture, degrees, psi)[1], jnp.where(slope < 0, rate, 0.0)
