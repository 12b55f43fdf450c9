"""What a posterior integrates in place of the likelihood, for counts with many coefficients.

A flat prior lets the predictor of a row with no events drift far down at no cost. So each of these
has a penalty like Jeffreys', as if all rows had the same leverage (Firth, 1993).
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from .._numerics.record import static
from .._numerics.shapes import Point, Responses, Scalar
from .expectation.expectations import Independent
from .likelihood import Likelihood
from .rows import RowPoint, Rows

_LEAST_LOG_RATE = -12.0
"""Below it a count that is not 0 is 1, and the log of the chance of that loses its digits."""


Penalty = Callable[[Scalar, Scalar, Scalar], Scalar]
"""Of a row with a leverage of 1: from its predictor, the dispersion and the mean of all counts."""


class PenalisedCounts(Independent):
    penalty: Penalty = static(kw_only=True)
    leverage: Scalar = dataclasses.field(kw_only=True)
    mean_count: Scalar = dataclasses.field(kw_only=True)

    def log_likelihood(self, row_point: RowPoint, y: Array) -> Scalar:
        predictor, shared = self.declared(row_point)
        penalty = self.penalty(predictor, shared[-1], self.mean_count)
        return super().log_likelihood(row_point, y) + self.leverage * penalty


def penalised_counts(
    penalty: Penalty, plain: Likelihood, estimate: Point, y: Responses, rows: Rows
) -> Likelihood:
    leverage, mean_count = plain.coefficients / rows.n, rows.sum(y) / rows.n
    return plain.recast(PenalisedCounts, penalty=penalty, leverage=leverage, mean_count=mean_count)


class NonzeroCounts(Independent):
    """Of zero-inflated Poisson counts, given which of them are not 0.

    Any zero is either an extra one or a sign of a low rate. Each such choice has a peak of its own,
    and the highest misleads. The other counts are zero-truncated Poissons, with only one peak.
    """

    added: Scalar = dataclasses.field(kw_only=True)
    """To each count by the penalty: half of the leverage."""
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
