"""Initial values from Jeffreys' prior for the dispersions.

Where a likelihood levels off, as a variance goes to 0 or a count's size to infinity, a flat prior
gives an improper posterior. The information falls there, and this prior with it.
"""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._likelihood.rows import RowPoint
from .._numerics.linalg import diagonal, invert
from .._numerics.record import Record, static
from .._numerics.shapes import Point, Scalar
from .matching_equation import System

_LEAST_ELASTICITY = 0.1
"""A dispersion that leaves the coefficients' information alone then has a finite prior."""


class DispersionFactor(Record):
    takes_expectations: ClassVar[bool] = True

    @abc.abstractmethod
    def log_density(self, system: System, foot: Point) -> Scalar: ...


class Jeffreys(DispersionFactor):
    power: float = static(default=0.0)
    """q: the prior is divided by this power of each variance's share of the whole."""

    def log_density(self, system: System, foot: Point) -> Scalar:
        coordinates = system.likelihood.coordinates
        information = system.likelihood.information_for_a_prior(foot, system.rows)
        block, variances = map(np.flatnonzero, (coordinates.bounded, coordinates.nonnegative))
        value = invert(information[np.ix_(block, block)]).log_det / 2
        if self.power:
            # A variance's information in its log goes as the square of its share of the whole.
            value -= self.power / 2 * jnp.sum(jnp.log((foot**2 * diagonal(information))[variances]))
        return value


class SecondOrderPrecision(DispersionFactor):
    """For a regression with one dispersion, whose log is u: π ∝ I_uu / |∂ log I_ββ / ∂u|.

    Where the two are orthogonal, that sets to 0 the dispersion's term in the second-order matching
    condition (Mukerjee and Dey, 1993). In a gamma GLM the divisor is constant.
    """

    def log_density(self, system: System, foot: Point) -> Scalar:
        def blocks(point: Point) -> tuple[Scalar, Scalar]:
            information = system.likelihood.expected(point, system.rows).information
            return invert(information[:-1, :-1]).log_det / (len(point) - 1), information[-1, -1]

        _, elasticity, own = jax.jvp(blocks, (foot,), (np.eye(len(foot))[-1],), has_aux=True)
        return jnp.log(own / jnp.hypot(elasticity, _LEAST_ELASTICITY))


class ExtraSpread(DispersionFactor):
    """Jeffreys' prior for a count's dispersion, as if the count were normal.

    That needs no sum over the counts, and so is far faster. Flat in the coefficients, it matches
    where the extra spread outweighs the Poisson's or the binomial's own.
    """

    takes_expectations: ClassVar[bool] = False

    def log_density(self, system: System, foot: Point) -> Scalar:
        likelihood, rows = system.likelihood, system.rows

        def squared_share(row: RowPoint) -> Scalar:
            assert likelihood.simpler and likelihood.simpler.share
            predictor, shared = likelihood.declared(row)
            return likelihood.simpler.share(predictor, shared[-1], row.x) ** 2

        return jnp.log(rows.sum(likelihood.over_rows(squared_share, foot, rows))) / 2
