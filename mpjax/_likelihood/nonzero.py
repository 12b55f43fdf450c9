"""The likelihood of Poisson counts, given which of them are not 0.

In a zero-inflated regression, any zero is either an extra one or a sign of a low rate. With many
coefficients each such choice has a peak of its own, and the highest misleads. Given where the zeros
are, the other counts are zero-truncated Poissons, whose likelihood has one peak and no nuisance.
"""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.shapes import Point, Responses, Scalar
from .likelihood import Likelihood
from .rows import RowPoint, Rows

_LEAST_LOG_RATE = -12.0
"""Below it a count that is not 0 is 1, and the log of the chance of that loses its digits."""


class NonzeroCounts(Likelihood):
    """With Jeffreys' prior, as if all rows had the same leverage. Only a posterior uses it."""

    added: Scalar = dataclasses.field(kw_only=True)
    """To each count by that prior: half of the leverage (Firth, 1993)."""
    unused: Scalar = dataclasses.field(kw_only=True)
    """The coordinate of the chance of an extra zero. A normal density about it fills its axis."""

    def log_density(self, row_point: RowPoint, y: Array) -> Array:
        log_rate = jnp.where(y > 0, row_point.predictor, 0.0)
        clipped = jnp.maximum(log_rate, _LEAST_LOG_RATE)
        rate = jnp.exp(clipped)
        log_normaliser = rate + jnp.log(-jnp.expm1(-rate)) - clipped  # log((e^μ - 1) / μ)
        counted = jnp.where(y > 0, (y - 1 + self.added) * log_rate - log_normaliser, 0.0)
        return counted - (row_point.shared[-1] - self.unused) ** 2 / 2


def nonzero_counts(inflated: Likelihood, estimate: Point, y: Responses, rows: Rows) -> Likelihood:
    leverage = inflated.coefficients / rows.sum(jnp.where(y > 0, 1.0, 0.0))
    plain = inflated.replace(information=None, table=None, simpler=None)
    return plain.recast(NonzeroCounts, added=leverage / 2, unused=estimate[-1])
