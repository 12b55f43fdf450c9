"""Waiting times, whose log mean is the predictor."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from ..._likelihood.domains import positive
from ..family import KnownFamily, ready_made

LINK = "log"


def family() -> KnownFamily:
    return ready_made(
        lambda y, eta, p: -eta - y * jnp.exp(-eta),
        support=positive,
        sample=lambda key, eta, p: jnp.exp(eta) * jax.random.exponential(key),
        log_survival=lambda y, eta, p: -y * jnp.exp(-eta),
        information=lambda eta, p: np.ones((1, 1)),
        quantile=lambda chance, eta, p: -math.log1p(-chance) * jnp.exp(eta),
        working_response=lambda y, trials: np.log(y) + np.euler_gamma,
        mean=lambda eta, p: jnp.exp(eta),
        structure="translation",
        ratios="ratios of means",
    )
