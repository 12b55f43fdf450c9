"""Families in which y, or log y, is eta + sigma e."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..._likelihood.domains import positive, real
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._special import LOG_ROOT_TWO_PI, log_normal_survival


def location_scale(
    log_density: Callable[[Scalar], Scalar],
    sample: Callable[[PRNGKeyArray], Scalar],
    information: Sequence[Sequence[float]],
    log_survival: Callable[[Scalar], Scalar] | None,
    quantile: Callable[[float], float],
    logged: bool,
    **facts: Any,
) -> KnownFamily:
    """The first five arguments describe e."""

    def standardised(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        return ((jnp.log(y) if logged else y) - eta) / p["sigma"]

    def density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        jacobian = jnp.log(p["sigma"]) + (jnp.log(y) if logged else 0.0)
        return log_density(standardised(y, eta, p)) - jacobian

    def response(e: Scalar | float, eta: Scalar, p: Values) -> Scalar:
        value = eta + p["sigma"] * e
        return jnp.exp(value) if logged else value

    return ready_made(
        density,
        params={"sigma": positive},
        support=positive if logged else real,
        sample=lambda key, eta, p: response(sample(key), eta, p),
        log_survival=log_survival and (lambda *args: log_survival(standardised(*args))),
        information=lambda eta, p: np.array(information) / p["sigma"] ** 2,
        quantile=lambda chance, eta, p: response(quantile(chance), eta, p),
        structure="translation",
        **facts,
    )


def normal_errors(logged: bool, ratios: str | None) -> KnownFamily:
    return location_scale(
        lambda e: -(e**2) / 2 - LOG_ROOT_TWO_PI,
        jax.random.normal,
        [[1.0, 0.0], [0.0, 2.0]],
        log_normal_survival,
        NormalDist().inv_cdf,
        logged,
        ratios=ratios,
        mean=lambda eta, p: jnp.exp(eta + p["sigma"] ** 2 / 2) if logged else eta,
    )
