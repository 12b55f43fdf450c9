"""Events, or events / trials; the link is logit (default), probit, cloglog, log or identity."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._arguments import one_of
from ..._likelihood.domains import between, counts, finite
from ..._numerics.logistic import expit, softplus
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._risks import RISK_LINKS, risks
from ._special import log_choose, log_normal_cdf

_RARE, _CERTAIN = -30.0, 6.0
"""Beyond these predictors, cloglog's probability is exp(eta), or 1, to rounding."""
_PROBIT_PER_LOGIT = 0.6


def _cloglog(eta: Scalar) -> tuple[Scalar, Scalar]:
    rate = jnp.exp(jnp.clip(eta, _RARE, _CERTAIN))
    return jnp.log(-jnp.expm1(-rate)) + jnp.where(eta < _RARE, eta - _RARE, 0.0), -jnp.exp(eta)


class _Link(NamedTuple):
    log_chances: Callable[[Scalar], tuple[Scalar, Scalar]]
    """From the predictor to log p and log(1 - p)."""
    predictor: Callable[[float], float]
    ratios: str | None


_LINKS = {
    "logit": _Link(
        lambda eta: (eta - softplus(eta), -softplus(eta)),
        lambda p: math.log(p / (1 - p)),
        "odds ratios",
    ),
    "probit": _Link(
        lambda eta: (log_normal_cdf(eta), log_normal_cdf(-eta)), NormalDist().inv_cdf, None
    ),
    "cloglog": _Link(_cloglog, lambda p: math.log(-math.log1p(-p)), "hazard ratios"),
}


def family(link: str = "logit", grouped: bool = False) -> KnownFamily:
    one_of("link", link, (*_LINKS, *RISK_LINKS))
    if link in RISK_LINKS:
        return risks(link, bool(grouped))
    log_chances, predictor, ratios = _LINKS[link]

    def log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        trials = p.get("trials", 1.0)
        if link == "logit":
            value = y * eta - trials * softplus(eta)
        else:
            success, failure = log_chances(eta)
            value = y * success + (trials - y) * failure
        if not grouped:
            return value
        return jnp.where(y <= trials, value + log_choose(trials, y), -jnp.inf)

    def information(eta: Scalar, p: Values) -> Float[Array, "1 1"]:
        _, (success, failure) = jax.jvp(log_chances, (eta,), (jnp.ones(()),))
        return jnp.reshape(-p.get("trials", 1.0) * success * failure, (1, 1))

    def mean(eta: Scalar, p: Values) -> Scalar:
        return expit(eta) if link == "logit" else jnp.exp(log_chances(eta)[0])

    def sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Array:
        chance = mean(eta, p)
        if grouped:
            return jax.random.binomial(key, p["trials"], chance)
        return jax.random.uniform(key) < chance

    def working_response(y: np.ndarray, trials: Any) -> np.ndarray:
        share = (y + 0.5) / (trials + 1)
        if link == "cloglog":
            return np.log(-np.log1p(-share))
        return np.log(share / (1 - share)) * (1.0 if link == "logit" else _PROBIT_PER_LOGIT)

    return ready_made(
        log_density,
        support=counts if grouped else finite(0, 1),
        sample=sample,
        mean=mean,
        mean_range=between(0, 1),
        information=None if link == "logit" else information,
        working_response=working_response,
        structure="canonical" if link == "logit" else "general",
        grouped=bool(grouped),
        link=predictor,
        ratios=ratios,
        sides=lambda y, trials: (y == trials).astype(int) - (y == 0),
    )
