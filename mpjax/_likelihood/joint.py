"""A likelihood that is not a sum over rows, and so supplies its own expectations and draws."""

import abc
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._numerics.record import static
from .._numerics.shapes import Matrix, Point, Responses, Scalar
from .coordinates import Coordinates
from .domains import Support
from .likelihood import Likelihood
from .rows import Rows

_NEARLY_ZERO = 1e-40


class JointLikelihood(Likelihood):
    """Each method is of the whole data set. It has none of a row's functions."""

    locations: tuple[int, ...] = static(default=())
    """The parameters that only shift the responses, or their predictor, and do so linearly."""

    @abc.abstractmethod
    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar: ...

    @abc.abstractmethod
    def observed(self, point: Point, y: Responses, rows: Rows) -> tuple[Scalar, Point, Matrix]: ...  # pyright: ignore[reportIncompatibleVariableOverride]

    @abc.abstractmethod
    def expected(self, point: Point, rows: Rows) -> tuple[Matrix, Callable[[Point], Matrix]]:
        """The information, and for a fixed vector the Jacobian of their product."""

    @abc.abstractmethod
    def score_skewness(self, point: Point, rows: Rows, direction: Point) -> Point: ...

    @abc.abstractmethod
    def covariances(
        self, first: Point, second: Point, rows: Rows
    ) -> tuple[Matrix, Matrix, Point]: ...

    @abc.abstractmethod
    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses: ...

    @abc.abstractmethod
    def work(self, rows: Rows) -> int:
        """Roughly how many values the likelihood takes, for each parameter."""

    def padded(self, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """Only the model can know how a row is left out of it."""
        return self, y, rows

    def theta(self, point: Point) -> Point:
        """For a user's formula. At exactly 0, rho ** lag has no derivative where the lag is 0."""
        return self.coordinates.constrain(point) + _NEARLY_ZERO

    def mean_score(self, point: Point, rows: Rows) -> Scalar:
        """The largest element, in standard deviations, under the draws that stand for the law."""
        return jnp.zeros(())

    def information_for_a_prior(self, point: Point, rows: Rows) -> Matrix:
        """It is evaluated thousands of times, and only its block for dispersions is read."""
        return self.expected(point, rows)[0]

    def design_matrix(self, rows: Rows) -> Float[Array, "n coefficients"]:
        return rows.x["design"] if self.coefficients else jnp.zeros((rows.length, 0))

    def predictor(self, point: Point, rows: Rows) -> Float[Array, " n"]:
        design, size = self.design_matrix(rows), self.coefficients
        if (basis := self.coordinates.basis) is not None:
            design = design @ basis[:size, :size]
        return jnp.sum(design * point[:size], axis=1) + rows.x.get("offset", 0.0)


def without_rows(coordinates: Coordinates, support: Support, **given: Any) -> dict[str, Any]:
    """The fields of `Likelihood`, for one that is joint."""
    unused = ("density", "survival", "information", "sampler", "design", "expectation_seed")
    usual = {
        "coefficients": 0,
        "structure": "general",
        "blocks": ((0,),),
        "resolution": 0,
        "draws": 0,
    }
    return dict.fromkeys(unused) | usual | {"coordinates": coordinates, "support": support} | given
