"""Events / trials that vary more than binomial ones, with a logit mean and a precision."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from .._model.family import KnownFamily, Simpler, ready_made
from .._numerics.logistic import expit, softplus
from .._numerics.shapes import Scalar, Values
from .._parameters.domains import between, counts, positive
from ._special import log_choose, log_rising

LINK = "logit"


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    """The binomial's, and a correction that vanishes as the precision grows."""
    trials, shapes = p["trials"], p["precision"] * jnp.stack([expit(eta), expit(-eta), 1.0])
    failures = jnp.maximum(trials - y, 0.0)
    first, second, both = log_rising(shapes, jnp.stack([y, failures, trials]))
    value = log_choose(trials, y) + y * eta - trials * softplus(eta) + first + second - both
    return jnp.where(y <= trials, value, -jnp.inf)


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    for_chance, for_count = jax.random.split(key)
    shapes = p["precision"] * jnp.stack([expit(eta), expit(-eta)])
    first, second = jax.random.loggamma(for_chance, shapes)
    return jax.random.binomial(for_count, p["trials"], expit(first - second))


def _no_overdispersion(y: np.ndarray, eta: np.ndarray, trials: np.ndarray) -> bool:
    """The precision is infinite if the score for 1/precision is not positive at 0."""
    rest = trials - y
    pairs = y * (y - 1) * (1 + np.exp(-eta)) + rest * (rest - 1) * (1 + np.exp(eta))
    return bool(np.sum(pairs - trials * (trials - 1)) <= 0)


def family(grouped: bool = True) -> KnownFamily:
    reason = "The counts vary no more than binomial ones do, so precision has no finite estimate."
    return ready_made(
        _log_density,
        params={"precision": positive},
        support=counts,
        sample=_sample,
        mean=lambda eta, p: expit(eta),
        mean_range=between(0, 1),
        working_response=lambda y, trials: np.log((y + 0.5) / (trials - y + 0.5)),
        start_dispersion=lambda spread: 1 + 4 / spread**2,
        grouped=grouped,
        link=lambda chance: float(np.log(chance / (1 - chance))),
        ratios="odds ratios",
        sides=lambda y, trials: (y == trials).astype(int) - (y == 0),
        simpler=Simpler("binomial", _no_overdispersion, reason),
    )
