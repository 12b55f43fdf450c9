"""Logistic errors for log y; the shape is 1/sigma."""

import math

import jax
import jax.numpy as jnp

from ..._numerics.logistic import softplus
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily
from ._location_scale import location_scale

LINK = "log"


def _mean(eta: Scalar, p: Values) -> Scalar:
    angle = math.pi * p["sigma"]
    return jnp.where(p["sigma"] < 1, jnp.exp(eta) * angle / jnp.sin(angle), jnp.inf)


def family() -> KnownFamily:
    return location_scale(
        lambda e: e - 2 * softplus(e),
        jax.random.logistic,
        [[1 / 3, 0.0], [0.0, (3 + math.pi**2) / 9]],
        lambda e: -softplus(e),
        lambda chance: math.log(chance / (1 - chance)),
        logged=True,
        ratios="time ratios",
        mean=_mean,
    )
