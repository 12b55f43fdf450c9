"""Counts, whose log mean is the predictor."""

import jax.numpy as jnp
from jax.scipy import special

from .._model.family import KnownFamily, ready_made
from .._numerics.poisson import poisson_by_splitting
from .._parameters.domains import counts

LINK = "log"


def family() -> KnownFamily:
    return ready_made(
        lambda y, eta, p: y * eta - jnp.exp(eta) - special.gammaln(y + 1),
        support=counts,
        sample=lambda key, eta, p: poisson_by_splitting(key, jnp.exp(eta)),
        structure="canonical",
        ratios="rate ratios",
        sides=lambda y, trials: -(y == 0).astype(int),
    )
