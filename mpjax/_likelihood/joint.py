"""A likelihood that is not a sum over rows, and so supplies its own expectations and draws."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._numerics.shapes import Matrix, Point, Responses, Scalar
from .likelihood import Audit, Expected, Likelihood
from .rows import Rows

_NEARLY_ZERO = 1e-40


class JointLikelihood(Likelihood):
    """It has none of a row's functions."""

    has_rows: ClassVar[bool] = False

    @abc.abstractmethod
    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar: ...

    @abc.abstractmethod
    def observed(self, point: Point, y: Responses, rows: Rows) -> tuple[Scalar, Point, Matrix]: ...  # pyright: ignore[reportIncompatibleVariableOverride]

    @abc.abstractmethod
    def information_at(self, point: Point, rows: Rows) -> Matrix: ...

    @abc.abstractmethod
    def work(self, rows: Rows) -> int:
        """Roughly how many values the likelihood takes, for each parameter."""

    def padded(self, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """Only the model can know how a row is left out of it."""
        return self, y, rows

    def theta(self, point: Point) -> Point:
        """For a user's formula. At exactly 0, rho ** lag has no derivative where the lag is 0."""
        return self.coordinates.constrain(point) + _NEARLY_ZERO

    def audit(self, point: Point, rows: Rows) -> Audit:
        return Audit(jnp.ones(()), jnp.zeros(()), jnp.zeros(()))

    def expected(self, point: Point, rows: Rows) -> Expected:
        def slope(vector: Point) -> Matrix:
            return jax.jacfwd(lambda at: self.information_at(at, rows) @ vector)(point)

        return Expected(self.information_at(point, rows), jnp.zeros(()), slope)

    def has_formula(self, rows: Rows) -> bool:
        return not self.draws

    def values_per_data_set(self, rows: Rows, *, varying: bool = True) -> int:
        return self.work(rows) * max(1, self.draws) * len(self.coordinates)

    def row_scores(self, point: Point, y: Responses | None, rows: Rows) -> tuple[Array, Array]:
        local = len(self.shared_coordinates) + (self.coefficients > 0)
        return self.design_matrix(rows), jnp.zeros((rows.length, local))

    def design_matrix(self, rows: Rows) -> Float[Array, "n coefficients"]:
        return rows.x["design"] if self.coefficients else jnp.zeros((rows.length, 0))

    def predictor(self, point: Point, rows: Rows) -> Float[Array, " n"]:
        design, size = self.design_matrix(rows), self.coefficients
        if (basis := self.coordinates.basis) is not None:
            design = design @ basis[:size, :size]
        return jnp.sum(design * point[:size], axis=1) + rows.x.get("offset", 0.0)
