"""The binomial with a log or identity link, under which not every predictor gives a probability."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._likelihood.domains import between, counts, finite
from ..._likelihood.edges import (
    FLOOR,
    continued_log,
    only_inside,
    penalty_outside,
    room,
    unless_outside,
)
from ..._numerics.shapes import Scalar, Values
from ..family import KnownFamily, ready_made
from ._special import log_choose

RISK_LINKS = ("log", "identity")


def risks(link: str, grouped: bool) -> KnownFamily:
    logged = link == "log"

    def chances(eta: Scalar) -> tuple[Scalar, Scalar]:
        return (jnp.exp(eta), -jnp.expm1(eta)) if logged else (eta, 1 - eta)

    def distance(eta: Scalar, p: Values) -> Scalar:
        """The expected count that is nearest to an edge. A log link has only the upper one."""
        success, failure = chances(eta)
        nearest = failure if logged else jnp.where(success < failure, success, failure)
        return p.get("trials", 1.0) * nearest

    def log_density(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        trials, (success, failure) = p.get("trials", 1.0), chances(eta)
        value = y * (eta if logged else continued_log(success, FLOOR / trials))
        value += (trials - y) * continued_log(failure, FLOOR / trials) - penalty_outside(
            distance(eta, p)
        )
        return jnp.where(y <= trials, value + log_choose(trials, y), -jnp.inf) if grouped else value

    def information(eta: Scalar, p: Values) -> Float[Array, "1 1"]:
        success, failure = chances(eta)
        each = (success if logged else 1 / success) / failure
        return jnp.reshape(p.get("trials", 1.0) * each * only_inside(distance(eta, p)), (1, 1))

    def sample(key: PRNGKeyArray, eta: Scalar, p: Values) -> Scalar:
        chance = jnp.clip(chances(eta)[0], 0.0, 1.0)
        if grouped:
            return jax.random.binomial(key, p["trials"], chance) * unless_outside(distance(eta, p))
        return (jax.random.uniform(key) < chance) * unless_outside(distance(eta, p))

    def slack(y: Scalar, eta: Scalar, p: Values) -> Scalar:
        trials, (success, failure) = p.get("trials", 1.0), chances(eta)
        upper = room(trials * failure, trials - y)
        return upper if logged else jnp.minimum(upper, room(trials * success, y))

    def working_response(y: np.ndarray, trials: np.ndarray | float) -> np.ndarray:
        share = (y + 0.5) / (trials + 1)
        return np.log(share) if logged else share

    return ready_made(
        log_density,
        support=counts if grouped else finite(0, 1),
        sample=sample,
        information=information,
        mean=lambda eta, p: chances(eta)[0],
        mean_range=between(0, 1),
        working_response=working_response,
        grouped=grouped,
        link=math.log if logged else float,
        ratios="risk ratios" if logged else None,
        sides=lambda y, trials: -(y == 0).astype(int) * logged,
        region=between(-math.inf, 0) if logged else between(0, 1),
        slack=slack,
    )
