"""Counts; the link is log (default) or identity."""

import jax.numpy as jnp
from jax.scipy import special

from ..._arguments import one_of
from ..._likelihood.domains import counts, positive
from ..._likelihood.edges import continued_log, only_inside, penalty_outside, room, unless_outside
from ..._numerics.poisson import poisson_by_splitting
from ..family import KnownFamily, ready_made


def _additive() -> KnownFamily:
    return ready_made(
        lambda y, eta, p: (
            y * continued_log(eta) - eta - special.gammaln(y + 1) - penalty_outside(eta)
        ),
        support=counts,
        sample=lambda key, eta, p: (
            poisson_by_splitting(key, jnp.maximum(eta, 0.0)) * unless_outside(eta)
        ),
        information=lambda eta, p: jnp.reshape(only_inside(eta) / eta, (1, 1)),
        mean=lambda eta, p: eta,
        working_response=lambda y, trials: y + 0.5,
        ratios=None,
        region=positive,
        slack=lambda y, eta, p: room(eta, y),
    )


def family(link: str = "log") -> KnownFamily:
    one_of("link", link, ("log", "identity"))
    if link == "identity":
        return _additive()
    return ready_made(
        lambda y, eta, p: y * eta - jnp.exp(eta) - special.gammaln(y + 1),
        support=counts,
        sample=lambda key, eta, p: poisson_by_splitting(key, jnp.exp(eta)),
        mean=lambda eta, p: jnp.exp(eta),
        structure="canonical",
        ratios="rate ratios",
        sides=lambda y, trials: -(y == 0).astype(int),
    )
