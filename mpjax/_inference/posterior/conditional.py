"""The joint posterior on a surface where the interest is constant.

One coordinate, the chart's, is solved for to stay on the surface. Of the others, the *outer* ones
are dispersions, which are integrated by a wide rule. Given those, the *inner* ones are nearly
normal. A *place* is a point in which each fold's coordinate is replaced by its log.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fitting.maximum import Fitted
from ..._likelihood.expectation.expectations import TOLERATED_ERROR, expected, has_formula
from ..._likelihood.expectation.tabulated import tabulated
from ..._likelihood.joint import JointLikelihood
from ..._numerics.derivatives import taylor
from ..._numerics.linalg import diagonal, dot
from ..._numerics.quadratic import EPSILON, Local
from ..._numerics.record import Record, static
from ..._numerics.roots import inverse_root
from ..._numerics.shapes import Matrix, Point, Scalar
from ..._priors.interest import Coordinate
from ..._priors.matching_equation import System
from ..._priors.routes import BoundPrior, log_prior

Place = Point
_MOST_STEPS, _LONGEST_LOG_STEP = 40, 2.0
_NEARLY_ON, _ON = 1e-5, 1e-3
"""In standard errors: where the search for the surface stops, and what its last step may be."""
_CROSS_TERMS, _LEAST_BEND = 0.3, 1e-3


class Normal(NamedTuple):
    """Of the inner coordinates, given the outer ones."""

    mean: Place
    root: Matrix
    log_volume: Scalar


class Density(NamedTuple):
    place: Place
    """On the surface."""
    rest: Scalar
    """The log-likelihood, with every Jacobian."""
    prior: Scalar
    """As far as it is known without an ODE."""


def point_of(fitted: Fitted, place: Place) -> Point:
    nonnegative = fitted.system.likelihood.coordinates.nonnegative
    return (
        jnp.where(nonnegative, jnp.exp(place * nonnegative), place) if nonnegative.any() else place
    )


def place_of_estimate(fitted: Fitted) -> tuple[Place, Point]:
    """With each coordinate's standard error. A fold's estimate is moved off 0."""
    nonnegative = fitted.system.likelihood.coordinates.nonnegative
    errors = jnp.sqrt(diagonal(fitted.best.inverse.matrix))
    if not nonnegative.any():
        return fitted.point, errors
    size = jnp.maximum(jnp.abs(fitted.point), errors)
    return jnp.where(nonnegative, jnp.log(size), fitted.point), jnp.where(
        nonnegative, errors / size, errors
    )


def _is_plain(fitted: Fitted) -> bool:
    interest = fitted.system.interest
    return isinstance(interest, Coordinate) and interest.coordinates.basis is None


def chart_of(fitted: Fitted) -> Point:
    """One-hot for the coordinate in which the interest is most nearly linear."""
    interest = fitted.system.interest
    if isinstance(interest, Coordinate) and _is_plain(fitted):
        return interest.selector
    place, errors = place_of_estimate(fitted)
    _, gradient, hessian = taylor(lambda at: interest.psi(point_of(fitted, at)), place)
    bends = jnp.abs(hessian) * errors * errors[:, None]
    bend = (1 - _CROSS_TERMS) * diagonal(bends) + _CROSS_TERMS * jnp.sum(bends, axis=1)
    linearity = jnp.abs(gradient) * errors / (bend + _LEAST_BEND * fitted.se)
    return jax.nn.one_hot(jnp.argmax(linearity), len(place))


class Conditional(Record):
    fitted: Fitted
    prior: BoundPrior
    tilt: Point | None
    chart: Point
    outer: Float[Array, "k d"]
    """One-hot rows."""
    has_inner: bool = static()
    steadied: bool = static()
    """Whether the inner curvature may be blended with the information. Laplace's own may not."""

    @property
    def inner(self) -> Point:
        return (1 - self.chart) * (1 - jnp.sum(self.outer, axis=0))

    @property
    def logarithmic(self) -> Array:
        coordinates = self.fitted.system.likelihood.coordinates
        return jnp.asarray(coordinates.logarithmic | coordinates.nonnegative)

    def with_outer(self, place: Place, outer: Float[Array, " k"]) -> Place:
        taken = (jnp.sum(self.outer, axis=0) > 0) & (self.chart == 0)
        return jnp.where(taken, dot(self.outer.T, outer), place)

    def spare(self, outer: Float[Array, " k"]) -> Scalar:
        """If the chart took an outer coordinate, a standard normal stands in for it."""
        return -jnp.sum((dot(self.outer, self.chart) * outer) ** 2) / 2

    def _miss(self, place: Place, psi: Scalar) -> tuple[Scalar, Scalar]:
        """With its slope along the chart's coordinate."""
        interest = self.fitted.system.interest
        return jax.jvp(
            lambda at: interest.psi(point_of(self.fitted, at)) - psi, (place,), (self.chart,)
        )

    def _near_surface(self, place: Place, psi: Scalar) -> Place:
        longest = jnp.where(
            jnp.any(self.logarithmic & (self.chart > 0)), _LONGEST_LOG_STEP, jnp.inf
        )

        def advance(state: tuple[Place, Scalar, Array]) -> tuple[Place, Scalar, Array]:
            miss, slope = self._miss(state[0], psi)
            return (
                state[0] - self.chart * jnp.clip(miss / slope, -longest, longest),
                miss,
                state[2] + 1,
            )

        def unfinished(state: tuple[Place, Scalar, Array]) -> Array:
            return (jnp.abs(state[1]) > self._slack(psi, _NEARLY_ON)) & (state[2] < _MOST_STEPS)

        return jax.lax.while_loop(unfinished, advance, (place, jnp.array(jnp.inf), jnp.array(0)))[0]

    def _slack(self, psi: Scalar, errors: float) -> Scalar:
        return errors * self.fitted.se + 1e3 * EPSILON * jnp.abs(psi)

    def on_surface(self, place: Place, psi: Scalar) -> tuple[Place, Scalar]:
        """With the log of the chart's Jacobian. NaN if the chart does not reach the surface."""
        if _is_plain(self.fitted):
            return jnp.where(self.chart > 0, psi, place), jnp.zeros(())
        still, start, value = jax.lax.stop_gradient((self, place, psi))
        place = jnp.where(self.chart > 0, Conditional._near_surface(still, start, value), place)
        miss, slope = self._miss(place, psi)
        reached = jnp.where(jnp.abs(miss) < self._slack(psi, _ON), 1.0, jnp.nan)
        return (place - self.chart * miss / slope) * reached, -jnp.log(jnp.abs(slope))

    def rough_prior(self, place: Place) -> Scalar:
        """Z, with no characteristic followed. If Z is a matching prior, it is the whole."""
        system, route = self.fitted.system, self.prior.route
        values = self.prior.initial_values if route.ends_at_parameters else None
        if values is not None and route.surface is not None:
            # Off its own surface, Z may be anything.
            moved = self.on_surface(place, route.surface)[0]
            place = jnp.where(jnp.isfinite(moved).all(), moved, place)
        traces, coordinates = (
            route.at_own_feet(system, point_of(self.fitted, place)[None]),
            system.likelihood.coordinates,
        )
        return log_prior(coordinates, values, traces, self.fitted.point, self.tilt)[0]


@jax.jit  # Each of these is traced once for all its callers.
def density(conditional: Conditional, place: Place, psi: Scalar) -> Density:
    fitted, system = conditional.fitted, conditional.fitted.system
    place, log_jacobian = conditional.on_surface(place, psi)
    point = point_of(fitted, place)
    log_jacobian += jnp.sum(jnp.where(system.likelihood.coordinates.nonnegative, place, 0.0))
    value = system.likelihood.value(point, fitted.y, system.rows)
    return Density(place, value + log_jacobian, conditional.rough_prior(place))


def _steadied(system: System, point: Point, curvature: Matrix) -> Matrix:
    """Heavy tails make the curvature erratic. Where the information is cheap, it counts half."""
    likelihood, rows = system.likelihood, system.rows
    if isinstance(likelihood, JointLikelihood) or likelihood.structure == "canonical":
        return curvature
    if likelihood.table is None and not has_formula(likelihood, rows):
        return curvature
    found = (expected if likelihood.table is None else tabulated)(likelihood, point, rows)
    return jnp.where(found.error < TOLERATED_ERROR, (curvature + found.information) / 2, curvature)


@jax.jit
def inner_model(conditional: Conditional, place: Place, psi: Scalar) -> Local:
    """The log-likelihood within the surface, as a function of the inner coordinates."""
    fitted, system, inner = conditional.fitted, conditional.fitted.system, conditional.inner
    place = conditional.on_surface(place, psi)[0]
    point = point_of(fitted, place)
    value, score, curvature = system.likelihood.observed(point, fitted.y, system.rows)
    curvature = _steadied(system, point, curvature) if conditional.steadied else curvature
    if not _is_plain(fitted):
        _, gradient, hessian = system.interest.taylor(point)
        lean, along = gradient / dot(gradient, conditional.chart), dot(score, conditional.chart)
        if hessian is not None:
            curvature += along / dot(gradient, conditional.chart) * hessian
        tangents = jnp.eye(len(point)) - conditional.chart[:, None] * lean
        score, curvature = score - along * lean, tangents.T @ curvature @ tangents
    block = jnp.where(inner * inner[:, None] > 0, curvature, jnp.diag(1 - inner))
    return Local(place, value, jnp.where(inner > 0, score, 0.0), block)


@jax.jit
def inner_normal(conditional: Conditional, place: Place, psi: Scalar) -> Normal:
    """After one Newton step from `place`. It is exact for the means of a normal model."""
    if not conditional.has_inner:
        return Normal(place, jnp.zeros((len(place),) * 2), jnp.zeros(()))
    local = inner_model(conditional, place, psi)
    root = inverse_root(local.curvature)
    step = dot(root.matrix, dot(root.matrix.T, local.gradient))
    return Normal(local.point + step, root.matrix * conditional.inner, root.log_det)
