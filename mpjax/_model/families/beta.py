"""Proportions strictly between 0 and 1, with a logit mean and a precision."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, PRNGKeyArray

from ..._likelihood.domains import between, positive
from ..._numerics.logistic import expit
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made

LINK = "logit"
_NEAREST_TO_THE_ENDS = (np.finfo(float).tiny, 1 - np.finfo(float).epsneg)


def _shapes(eta: Scalar, p: Values) -> Float[Array, "3"]:
    """The two shapes and their sum, together so that a special function compiles once."""
    return p["precision"] * jnp.stack([expit(eta), expit(-eta), 1.0])


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    shapes = _shapes(eta, p)
    first, second, both = special.gammaln(shapes)
    return both - first - second + (shapes[0] - 1) * jnp.log(y) + (shapes[1] - 1) * jnp.log1p(-y)


def _information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
    mean, rest = expit(eta), expit(-eta)
    first, second, both = special.polygamma(1, _shapes(eta, p))
    slope = p["precision"] * mean * rest
    cross = slope * (mean * first - rest * second)
    own = mean**2 * first + rest**2 * second - both
    return jnp.array([[slope**2 * (first + second), cross], [cross, own]])


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    first, second = jax.random.loggamma(key, _shapes(eta, p)[:2])
    return jnp.clip(expit(first - second), *_NEAREST_TO_THE_ENDS)


def family() -> KnownFamily:
    return ready_made(
        _log_density,
        params={"precision": positive},
        support=between(0, 1),
        sample=_sample,
        information=_information,
        mean=lambda eta, p: expit(eta),
        start_dispersion=lambda spread: 1 + 4 / spread**2,
        ratios="odds ratios of the mean",
    )
