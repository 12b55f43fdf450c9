"""Positive values with a log link and a common shape."""

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, Float

from .._model.family import KnownFamily, ready_made
from .._numerics.shapes import Scalar, Values
from .._parameters.domains import positive
from ._special import LARGE_SHAPE, LOG_ROOT_TWO_PI, stirling_rest

LINK = "log"


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    shape, log_ratio = p["shape"], jnp.log(y) - eta
    exact = shape * (jnp.log(shape) - 1) - special.gammaln(shape)
    large = jnp.maximum(shape, LARGE_SHAPE / 2)
    series = jnp.log(large) / 2 - LOG_ROOT_TWO_PI - stirling_rest(large)
    constant = jnp.where(shape > LARGE_SHAPE, series, exact)
    return constant + shape * (log_ratio - jnp.expm1(log_ratio)) - jnp.log(y)


def _information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
    shape = p["shape"]
    series = shape**-2 / 2 + shape**-3 / 6 - shape**-5 / 30
    exact = special.polygamma(1, shape) - 1 / shape
    return jnp.diag(jnp.stack([shape, jnp.where(shape > LARGE_SHAPE, series, exact)]))


def family() -> KnownFamily:
    return ready_made(
        _log_density,
        params={"shape": positive},
        support=positive,
        sample=lambda key, eta, p: jnp.exp(eta) * jax.random.gamma(key, p["shape"]) / p["shape"],
        information=_information,
        start_dispersion=lambda spread: spread**-2,
        ratios="ratios of means",
    )
