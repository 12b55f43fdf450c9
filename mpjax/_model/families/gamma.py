"""Positive values with a common shape; the link is log (default), inverse or identity."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, PRNGKeyArray

from ..._arguments import one_of
from ..._jaxpr.log_gamma import stirling_rest
from ..._likelihood.domains import positive
from ..._likelihood.edges import only_inside
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._special import LARGE_SHAPE, LOG_ROOT_TWO_PI

_POWERS = {"inverse": -1, "identity": 1}
"""The predictor is this power of the mean."""


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    shape, log_ratio = p["shape"], jnp.log(y) - eta
    exact = shape * (jnp.log(shape) - 1) - special.gammaln(shape)
    large = jnp.maximum(shape, LARGE_SHAPE / 2)
    series = jnp.log(large) / 2 - LOG_ROOT_TWO_PI - stirling_rest(large, 2)
    constant = jnp.where(shape > LARGE_SHAPE, series, exact)
    return constant + shape * (log_ratio - jnp.expm1(log_ratio)) - jnp.log(y)


def _information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
    shape = p["shape"]
    series = shape**-2 / 2 + shape**-3 / 6 - shape**-5 / 30
    exact = special.polygamma(1, shape) - 1 / shape
    return jnp.diag(jnp.stack([shape, jnp.where(shape > LARGE_SHAPE, series, exact)]))


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    return jnp.exp(eta) * jax.random.gamma(key, p["shape"]) / p["shape"]


def _with_power(power: int) -> KnownFamily:
    def information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
        return _information(eta, p) * jnp.stack([only_inside(eta) / eta**2, 1.0])[None, :]

    return ready_made(
        lambda y, eta, p: _log_density(y, power * jnp.log(eta), p),
        params={"shape": positive},
        support=positive,
        sample=lambda key, eta, p: _sample(key, power * jnp.log(eta), p),
        information=information,
        mean=lambda eta, p: eta**power,
        working_response=lambda y, trials: y**power,
        start=lambda y, eta: {"shape": 1 / (np.mean((y / eta**power - 1) ** 2) or 1.0)},
        ratios=None,
        region=positive,
        sides=None,
        unimodal=power < 0,
    )


def family(link: str = "log") -> KnownFamily:
    one_of("link", link, ("log", *_POWERS))
    if link in _POWERS:
        return _with_power(_POWERS[link])
    return ready_made(
        _log_density,
        params={"shape": positive},
        support=positive,
        sample=_sample,
        information=_information,
        mean=lambda eta, p: jnp.exp(eta),
        start_dispersion=lambda spread: spread**-2,
        ratios="ratios of means",
    )
