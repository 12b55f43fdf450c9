"""`Fits`: what a method's statistic is made from."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from ..._fitting.boundary import is_on_boundary
from ..._fitting.constrained import Constrained
from ..._fitting.maximum import Fitted
from ..._numerics.record import Record
from ..._numerics.shapes import Code, Flag, Point, Responses, Scalar
from ..._numerics.statuses import first_problem
from ..._priors.problem import Problem
from ..._status import Status


class FitPair(Record):
    """The estimate and the constrained fit, as arrays. Wald's method needs no constrained fit."""

    fitted: Fitted
    psi: Scalar
    constrained: Constrained | None
    r: Scalar
    key: PRNGKeyArray | None
    """In a study, the replicate's own key for any further draws."""
    tolerance: Scalar
    """Of the ODE solver."""


class Outcome(NamedTuple):
    z: Scalar
    adjustment: Scalar
    """log(T/r)/r, for the methods that have a T."""
    detail: Scalar
    """One more number for the method's notes."""
    status: Code


class Fits:
    """One data set's estimate and its fit under the null, as `AbstractMethod.statistic` gets them.

    Every value is traced by JAX. Vectors and matrices are in the parameters as declared, in order.
    """

    def __init__(
        self,
        pair: FitPair,
        problem: Problem | None = None,
        prepared: PyTree = None,
        shared: dict[int, PyTree] | None = None,
    ) -> None:
        self.pair, self.problem, self.prepared = pair, problem, prepared
        self.shared = {} if shared is None else shared
        self._statuses: list[Code] = []
        self._adjustment = self._detail = jnp.full((), jnp.nan)

    @property
    def null_fit(self) -> Constrained:
        assert self.pair.constrained is not None
        return self.pair.constrained

    @property
    def r(self) -> Scalar:
        """The signed root r, which is positive when the estimate is above the null."""
        return self.pair.r

    @property
    def estimate(self) -> Scalar:
        """The interest's estimate."""
        return self.pair.fitted.declared()[0]

    @property
    def se(self) -> Scalar:
        """Its standard error, from the observed information."""
        return self.pair.fitted.declared()[1]

    @property
    def null(self) -> Scalar:
        """The value being tested."""
        return self.pair.fitted.system.interest.declared(self.pair.psi)

    def _by_name(self, point: Point) -> dict[str, Array]:
        assert self.problem is not None
        coordinates = self.pair.fitted.system.likelihood.coordinates
        return self.problem.parameters.unpack(coordinates.constrain(point))

    @property
    def best(self) -> dict[str, Array]:
        """The estimate of each parameter."""
        return self._by_name(self.pair.fitted.point)

    @property
    def constrained(self) -> dict[str, Array]:
        """The estimate of each parameter under the null."""
        return self._by_name(self.null_fit.local.point)

    @property
    def score(self) -> Point:
        """The gradient of the log-likelihood at `constrained`."""
        coordinates, local = self.pair.fitted.system.likelihood.coordinates, self.null_fit.local
        plain = (
            local.gradient if coordinates.inverse is None else local.gradient @ coordinates.inverse
        )
        return plain * jnp.exp(-coordinates.log_slopes(local.point))

    @property
    def y(self) -> Responses:
        """The responses."""
        return self.pair.fitted.y

    @property
    def x(self) -> PyTree:
        """The covariates, as `mpjax.information` takes them."""
        return self.pair.fitted.system.rows.x

    @property
    def n(self) -> int:
        """The number of observations."""
        return self.pair.fitted.system.rows.n

    def flag(self, status: Status | Code, where: Flag | bool = True) -> None:
        """Give the result this status where the condition holds. The first failure counts."""
        self._statuses.append(jnp.where(where, status, Status.OK))

    def report(self, adjustment: Scalar | None = None, detail: Scalar | None = None) -> None:
        self._adjustment = self._adjustment if adjustment is None else adjustment
        self._detail = self._detail if detail is None else detail

    @property
    def on_boundary(self) -> Flag:
        """Whether either fit has a nonnegative parameter at 0, or counts with no extra spread."""
        likelihood = self.pair.fitted.system.likelihood
        points = self.pair.fitted.point, self.null_fit.local.point
        return is_on_boundary(likelihood, points[0]) | is_on_boundary(likelihood, points[1])

    def unless_on_boundary(self, z: Scalar) -> Scalar:
        """A tail formula needs both fits inside. Otherwise r takes its place, with a flag."""
        likelihood = self.pair.fitted.system.likelihood
        if not (likelihood.coordinates.has_boundary or likelihood.simpler):
            return z
        found, stops = self.outcome(z), self.on_boundary
        self._statuses = [jnp.where(stops, Status.ON_BOUNDARY, found.status)]
        self.report(jnp.where(stops, 0.0, found.adjustment), jnp.where(stops, 0.0, found.detail))
        return jnp.where(stops, self.r, z)

    def outcome(self, z: Scalar) -> Outcome:
        return Outcome(z, self._adjustment, self._detail, first_problem(*self._statuses, Status.OK))
