"""Ordered levels, with proportional odds: logit P(y <= j) = cut j - predictor."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._errors import MpjaxError
from ..._likelihood.domains import between, finite, real
from ..._likelihood.edges import continued_log, only_inside, penalty_outside, room, unless_outside
from ..._numerics.logistic import expit, softplus
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made

LINK = "logit"
_MOST_LEVELS = 50


def _cut_names(levels: tuple[str, ...]) -> list[str]:
    names = [f"{below}|{above}" for below, above in itertools.pairwise(levels)]
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise MpjaxError(
            f"An ordinal response takes from 2 to {_MOST_LEVELS} levels, and this has "
            f"{len(levels):,}. Merge levels if there are too many, or choose another family."
        )
    if len(set(levels)) < len(levels) or len(set(names)) < len(names):
        raise MpjaxError(f"The levels of an ordinal response must differ, unlike {levels}.")
    return names


def family(levels: tuple[str, ...] = ("0", "1", "2")) -> KnownFamily:
    """The response is a level's position, from 0.

    A level's chance is F(upper) (1 - F(lower)) (1 - exp(lower - upper)) for the logistic F. That
    never cancels, and only its last factor needs the cuts to be in order.
    """
    names = _cut_names(levels)
    indices = np.arange(len(names))

    def cuts(p: Values) -> Float[Array, " cuts"]:
        return jnp.stack([p[name] for name in names])

    def shares(p: Values) -> Float[Array, " inner"]:
        """The last factor, for each level between two cuts."""
        return -jnp.expm1(-jnp.diff(cuts(p)))

    def narrowest(p: Values) -> Scalar:
        return jnp.min(shares(p), initial=1.0)

    def log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        upper, lower = (jnp.sum(jnp.where(indices == at, cuts(p), 0.0)) - eta for at in (y, y - 1))
        value = jnp.where(y < len(names), softplus(-upper), 0.0)
        value += jnp.where(y > 0, softplus(lower), 0.0)
        own = jnp.where(indices[1:] == y, continued_log(shares(p)), 0.0)
        return jnp.sum(own - penalty_outside(jnp.diff(cuts(p)))) - value

    def chances(eta: Scalar, p: Values) -> Float[Array, " levels"]:
        below, above = expit(cuts(p) - eta), expit(eta - cuts(p))
        return jnp.concatenate([below[:1], below[1:] * above[:-1] * shares(p), above[-1:]])

    def information(eta: Scalar, p: Values) -> Float[Array, "local local"]:
        # How each level's chance moves with each cut; the predictor moves them all the other way.
        steps = np.eye(len(levels), len(names)) - np.eye(len(levels), len(names), -1)
        slopes = steps * (expit(cuts(p) - eta) * expit(eta - cuts(p)))[None, :]
        slopes = jnp.concatenate([-jnp.sum(slopes, axis=1, keepdims=True), slopes], axis=1)
        scores = slopes / chances(eta, p)[:, None]
        return jnp.sum(scores[:, :, None] * slopes[:, None, :], axis=0) * only_inside(narrowest(p))

    def sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
        return jnp.sum(eta + jax.random.logistic(key) > cuts(p)) * unless_outside(narrowest(p))

    def start(y: np.ndarray, eta: np.ndarray) -> dict[str, float]:
        below = np.cumsum(np.bincount(y.astype(int), minlength=len(levels)) + 0.5)
        return dict(
            zip(names, np.log(below[:-1] / (below[-1] - below[:-1])) + eta.mean(), strict=True)
        )

    return ready_made(
        log_density,
        params=dict.fromkeys(names, real),
        support=finite(*range(len(levels))),
        sample=sample,
        information=information,
        mean=chances,
        mean_range=between(0, 1),
        working_response=lambda y, trials: np.zeros(len(y)),
        start=start,
        ratios="odds ratios of a higher level",
        sides=None,
        slack=lambda y, eta, p: jnp.min(room(shares(p), indices[1:] == y), initial=1.0),
        levels=levels,
    )
