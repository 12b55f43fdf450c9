"""Extreme-value errors for log y; the shape is 1/sigma."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

from ..family import KnownFamily
from ._location_scale import location_scale

LINK = "log"


def family() -> KnownFamily:
    cross = 1 - np.euler_gamma
    return location_scale(
        lambda e: e - jnp.exp(e),
        lambda key: -jax.random.gumbel(key),
        [[1.0, cross], [cross, cross**2 + math.pi**2 / 6]],
        lambda e: -jnp.exp(e),
        lambda chance: math.log(-math.log1p(-chance)),
        logged=True,
        ratios="time ratios",
        mean=lambda eta, p: jnp.exp(eta + special.gammaln(1 + p["sigma"])),
    )
