"""Poisson counts with a log link, each replaced by 0 with one probability."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, PRNGKeyArray

from ..._likelihood.domains import between, counts
from ..._likelihood.simpler import Simpler
from ..._likelihood.stand_ins import nonzero_counts
from ..._numerics.logistic import logaddexp
from ..._numerics.poisson import poisson_by_splitting
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made

LINK = "log"


def _log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
    extra = p["zero_probability"]
    counted = jnp.log1p(-extra) + y * eta - jnp.exp(eta) - special.gammaln(y + 1)
    return jnp.where(y == 0, logaddexp(jnp.log(extra), counted), counted)


def _information(eta: Scalar, p: Values) -> Float[Array, "2 2"]:
    extra, rate = p["zero_probability"], jnp.exp(eta)
    none = jnp.exp(-rate)
    zero = extra + (1 - extra) * none
    cross = -rate * none / zero
    own = -jnp.expm1(-rate) / (zero * (1 - extra))
    return jnp.array([[(1 - extra) * rate * (1 + extra * cross), cross], [cross, own]])


def _sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
    for_zero, for_count = jax.random.split(key)
    kept = jax.random.uniform(for_zero) >= p["zero_probability"]
    return kept * poisson_by_splitting(for_count, jnp.exp(eta))


def _working_response(y: np.ndarray, trials: np.ndarray | float) -> np.ndarray:
    """A zero may say nothing of the rate, so it is moved halfway to the other counts."""
    logs = np.log(y + 0.5)
    return np.where(y > 0, logs, (logs + logs[y > 0].mean()) / 2) if y.any() else logs


def family() -> KnownFamily:
    reason = (
        "There are no more zeros than Poisson counts would give, so the estimate of "
        "zero_probability is 0, on the boundary of its range."
    )
    return ready_made(
        _log_density,
        params={"zero_probability": between(0, 1)},
        support=counts,
        sample=_sample,
        information=_information,
        mean=lambda eta, p: (1 - p["zero_probability"]) * jnp.exp(eta),
        working_response=_working_response,
        start=lambda y, eta: {"zero_probability": (np.sum(y == 0) + 1) / (2 * len(y) + 2)},
        ratios="rate ratios",
        sides=lambda y, trials: -(y == 0).astype(int),
        simpler=Simpler("poisson", reason, side=-1.0, stand_in=nonzero_counts),
        unimodal=False,
    )
