"""Counts with a log link and variance mean + mean^2/size."""

import functools

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import PRNGKeyArray, PyTree

from ..._likelihood.domains import counts, positive
from ..._likelihood.simpler import Simpler
from ..._likelihood.stand_ins import penalised_counts
from ..._numerics.logistic import expit, softplus
from ..._numerics.poisson import poisson_by_splitting
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._special import log_rising

LINK = "log"


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    size = p["size"]
    ways = log_rising(size, y) - special.gammaln(y + 1)
    return ways + y * eta - (y + size) * softplus(eta - jnp.log(size))


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    first, second = jax.random.split(key)
    return poisson_by_splitting(
        second, jnp.exp(eta) * jax.random.gamma(first, p["size"]) / p["size"]
    )


def _share(eta: Scalar, size: Scalar, x: PyTree) -> Scalar:
    return expit(eta - jnp.log(size))


def _penalty(eta: Scalar, size: Scalar, mean_count: Scalar) -> Scalar:
    """The log of the row's weight over a typical row's. Jeffreys' half of it is conservative."""
    return (softplus(jnp.log(size / mean_count)) - softplus(jnp.log(size) - eta)) / 6


_STAND_IN = functools.partial(penalised_counts, _penalty)


def family() -> KnownFamily:
    reason = "The counts vary no more than Poisson ones do, so the estimate of size is infinite."
    return ready_made(
        _log_density,
        params={"size": positive},
        support=counts,
        sample=_sample,
        mean=lambda eta, p: jnp.exp(eta),
        start_dispersion=lambda spread: spread**-2,
        ratios="rate ratios",
        sides=lambda y, trials: -(y == 0).astype(int),
        simpler=Simpler("poisson", reason, share=_share, stand_in=_STAND_IN),
    )
