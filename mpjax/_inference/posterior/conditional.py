"""The joint posterior density of the nuisance parameters and a given value of the interest.

The marginal density of psi = g(phi) is an integral over the surface on which g has that value. One
coordinate, phi_s, is *solved* for to stay on the surface. With lambda for the others,

    p(psi) ∝ ∫ exp(ℓ) π / |∂g/∂phi_s| d lambda,

as in Tierney, Kass and Kadane (1989). `density` is that integrand.

The integral is nested. The *outer* coordinates are dispersions, whose posterior is skewed and needs
a quadrature rule. Given those, the *inner* ones are nearly normal, and `inner_normal` is the normal
distribution of Laplace's approximation to them (Tierney and Kadane, 1986).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._fitting.maximum import Fitted
from ..._likelihood.expectation.expectations import TOLERATED_ERROR
from ..._likelihood.expectation.tabulated import tabulated
from ..._numerics.derivatives import taylor
from ..._numerics.linalg import diagonal, dot, inverse_root, product
from ..._numerics.quadratic import EPSILON, Local
from ..._numerics.record import Record, static
from ..._numerics.shapes import Matrix, Point, Scalar
from ..._priors.interest import Coordinate
from ..._priors.matching_equation import System
from ..._priors.routes import BoundPrior
from . import log_scale
from .log_scale import Phi, point_of

FEW_INNER = 2
_LONGEST_OFFSET = 2.0
_MOST_STEPS, _LONGEST_LOG_STEP = 40, 2.0
_NEARLY_ON, _ON = 1e-5, 1e-3
"""In standard errors: where the search for the surface stops, and what its last step may be."""
_CROSS_TERMS, _LEAST_CURVATURE = 0.3, 1e-3
"""In judging how linear g is: the weight of its mixed derivatives, and what counts as none."""


class Conditional(Record):
    """A fit and its prior, with the part that each coordinate plays in the integral.

    The parts are one-hot arrays, so that a model's interests can share one compiled program.
    """

    fitted: Fitted
    prior: BoundPrior
    tilt: Point | None
    """The slope that `SecondOrder` adds to Z."""
    solved: Phi
    outer: Float[Array, "k d"]
    inner_axes: Float[Array, "m d"]
    """Where g is not itself a coordinate, one of all these axes is `solved`, and goes unused."""
    has_inner: bool = static()
    is_laplace: bool = static()
    """Whether Laplace's approximation is the result, and not just a proposal for draws."""

    @property
    def inner(self) -> Phi:
        """1 for each inner coordinate."""
        return (1 - self.solved) * jnp.sum(self.inner_axes, axis=0)

    def with_outer(self, phi: Phi, outer: Float[Array, " k"]) -> Phi:
        taken = (jnp.sum(self.outer, axis=0) > 0) & (self.solved == 0)
        return jnp.where(taken, dot(self.outer.T, outer), phi)

    def log_filler(self, outer: Float[Array, " k"]) -> Scalar:
        """If an outer coordinate is solved for, a normal density fills its axis of the rule."""
        return -dot(dot(self.outer, self.solved) * outer, outer) / 2


class Density(NamedTuple):
    """The log of the integrand, in two terms."""

    phi: Phi
    """On the surface."""
    log_likelihood: Scalar
    """With every Jacobian."""
    log_prior: Scalar
    """As far as it is known without an ODE. `transport.py` adds the rest."""


@jax.jit  # Traced once for all its callers, as are the others here.
def density(conditional: Conditional, phi: Phi, psi: Scalar) -> Density:
    fitted, system = conditional.fitted, conditional.fitted.system
    phi, log_jacobian = on_surface(conditional, phi, psi)
    log_jacobian += log_scale.log_jacobian(fitted, phi)
    value = system.likelihood.value(point_of(fitted, phi), fitted.y, system.rows)
    return Density(phi, value + log_jacobian, initial_log_prior(conditional, phi))


def initial_log_prior(conditional: Conditional, phi: Phi) -> Scalar:
    """Z, with no characteristic followed. If Z is itself a matching prior, that is all of log π."""
    fitted, route = conditional.fitted, conditional.prior.route
    values = conditional.prior.initial_values if route.ends_at_parameters else None
    if values is not None and route.surface is not None:
        # Off its own surface, Z may be anything.
        moved = on_surface(conditional, phi, route.surface)[0]
        phi = jnp.where(jnp.isfinite(moved).all(), moved, phi)
    traces = route.at_own_feet(fitted.system, point_of(fitted, phi)[None])
    prior = conditional.prior.with_values(values)
    return prior.log_density(fitted.system, traces, fitted.point, conditional.tilt)[0]


class Normal(NamedTuple):
    """Of the inner coordinates, given the outer ones."""

    mean: Phi
    root: Float[Array, "d m"]
    """Times its transpose, it is the covariance."""
    log_volume: Scalar
    """Laplace's factor, -½ log|j|, where j is the observed information for those coordinates."""


@jax.jit
def inner_normal(conditional: Conditional, phi: Phi, psi: Scalar) -> Normal:
    """After one Newton step from `phi`. It is exact for the means of a normal model."""
    axes = conditional.inner_axes
    if not conditional.has_inner:
        return Normal(phi, jnp.zeros(axes.T.shape), jnp.zeros(()))
    local = inner_quadratic(conditional, phi, psi, blended=not conditional.is_laplace)
    found = inverse_root(product(product(axes, local.curvature), axes.T))
    root = product((axes * conditional.inner).T, found.matrix)
    return Normal(local.point + dot(root, dot(root.T, local.gradient)), root, found.log_det)


def mean_offset(conditional: Conditional, phi: Phi, psi: Scalar) -> Float[Array, " m"]:
    """From the inner coordinates' mode to their mean, in the units of the normal's `root`.

    Its leading term is ½ Σⱼ ∂³ℓ/∂zᵢ∂zⱼ² (Tierney and Kadane, 1986), here by second differences of
    the score. With skewed errors each coefficient adds to it, and it can exceed 1.
    """
    normal = inner_normal(conditional, phi, psi)
    steps = jnp.concatenate([jnp.zeros((1, len(phi))), normal.root.T, -normal.root.T])
    scores = jax.vmap(lambda at: inner_quadratic(conditional, at, psi, False).gradient)(
        normal.mean + steps
    )
    offset = dot(normal.root.T, jnp.sum(scores[1:] - scores[0], axis=0)) / 2
    return jnp.nan_to_num(offset).clip(-_LONGEST_OFFSET, _LONGEST_OFFSET)


def inner_quadratic(conditional: Conditional, phi: Phi, psi: Scalar, blended: bool) -> Local:
    """The log-likelihood within the surface, to second order in the inner coordinates.

    In the others it has no slope and a unit curvature, so that Newton's method leaves them alone.
    No inner coordinate is a nonnegative parameter's, so derivatives in a fit's coordinates serve.
    """
    fitted, system, inner = conditional.fitted, conditional.fitted.system, conditional.inner
    phi = on_surface(conditional, phi, psi)[0]
    point = point_of(fitted, phi)
    value, score, curvature = _observed(conditional, point)
    if blended:
        curvature = _blended_with_information(system, point, curvature)
    if not system.interest.is_axis:
        score, curvature = _within_surface(conditional, point, score, curvature)
    block = jnp.where(inner * inner[:, None] > 0, curvature, jnp.diag(1 - inner))
    return Local(phi, value, jnp.where(inner > 0, score, 0.0), block)


def _observed(conditional: Conditional, point: Point) -> tuple[Scalar, Point, Matrix]:
    """With few inner coordinates, derivatives along those alone cost a fraction of them all."""
    fitted, axes = conditional.fitted, conditional.inner_axes
    likelihood, data = fitted.system.likelihood, (fitted.y, fitted.system.rows)
    if len(axes) > FEW_INNER or not fitted.system.interest.is_axis:
        return likelihood.observed(point, *data)
    value, score, hessian = taylor(
        lambda step: likelihood.value(point + dot(axes.T, step), *data), jnp.zeros(len(axes))
    )
    return value, dot(axes.T, score), -product(product(axes.T, hessian), axes)


def _blended_with_information(system: System, point: Point, curvature: Matrix) -> Matrix:
    """Heavy tails make the curvature erratic. Where the information is cheap, it counts half."""
    likelihood, rows = system.likelihood, system.rows
    if not likelihood.has_rows or likelihood.structure == "canonical":
        return curvature
    if likelihood.table is None and not likelihood.has_formula(rows):
        return curvature
    found = (
        tabulated(likelihood, point, rows) if likelihood.table else likelihood.expected(point, rows)
    )
    return jnp.where(found.error < TOLERATED_ERROR, (curvature + found.information) / 2, curvature)


def _within_surface(
    conditional: Conditional, point: Point, score: Point, curvature: Matrix
) -> tuple[Point, Matrix]:
    """The reduced gradient and Hessian of the Lagrangian (Nocedal and Wright, 2006).

    They are T′∇ℓ and T′(j + μ∇²g)T, where T spans the surface's tangents and μ is the multiplier.
    """
    _, gradient, hessian = conditional.fitted.system.interest.taylor(point)
    slope = dot(gradient, conditional.solved)
    multiplier = dot(score, conditional.solved) / slope
    if hessian is not None:
        curvature += multiplier * hessian
    tangents = jnp.eye(len(point)) - conditional.solved[:, None] * gradient / slope
    return score - multiplier * gradient, tangents.T @ curvature @ tangents


def coordinate_to_solve(fitted: Fitted) -> Phi:
    """One-hot for the coordinate in which the interest is most nearly linear."""
    interest = fitted.system.interest
    if isinstance(interest, Coordinate) and interest.is_axis:
        return interest.selector
    phi, errors = log_scale.estimate(fitted)
    _, gradient, hessian = taylor(lambda at: interest.psi(point_of(fitted, at)), phi)
    seconds = jnp.abs(hessian) * errors * errors[:, None]
    curvature = (1 - _CROSS_TERMS) * diagonal(seconds) + _CROSS_TERMS * jnp.sum(seconds, axis=1)
    linearity = jnp.abs(gradient) * errors / (curvature + _LEAST_CURVATURE * fitted.se)
    return jax.nn.one_hot(jnp.argmax(linearity), len(phi))


def on_surface(conditional: Conditional, phi: Phi, psi: Scalar) -> tuple[Phi, Scalar]:
    """`phi` with phi_s solved for, or NaN if there is no solution; and -log|∂g/∂phi_s|."""
    solved = conditional.solved
    if conditional.fitted.system.interest.is_axis:
        return jnp.where(solved > 0, psi, phi), jnp.zeros(())
    near = _near_surface(*jax.lax.stop_gradient((conditional, phi, psi)))
    phi = jnp.where(solved > 0, near, phi)
    # One more Newton step gives the solution its derivatives.
    miss, slope = _miss(conditional, phi, psi)
    reached = jnp.where(jnp.abs(miss) < _tolerance(conditional, psi, _ON), 1.0, jnp.nan)
    return (phi - solved * miss / slope) * reached, -jnp.log(jnp.abs(slope))


def _near_surface(conditional: Conditional, phi: Phi, psi: Scalar) -> Phi:
    """By Newton's method."""
    is_a_log = jnp.any(log_scale.is_logarithmic(conditional.fitted) & (conditional.solved > 0))
    longest = jnp.where(is_a_log, _LONGEST_LOG_STEP, jnp.inf)

    def advance(state: tuple[Phi, Scalar, Array]) -> tuple[Phi, Scalar, Array]:
        phi, _, steps = state
        miss, slope = _miss(conditional, phi, psi)
        return phi - conditional.solved * jnp.clip(miss / slope, -longest, longest), miss, steps + 1

    def unfinished(state: tuple[Phi, Scalar, Array]) -> Array:
        _, miss, steps = state
        return (jnp.abs(miss) > _tolerance(conditional, psi, _NEARLY_ON)) & (steps < _MOST_STEPS)

    return jax.lax.while_loop(unfinished, advance, (phi, jnp.array(jnp.inf), jnp.array(0)))[0]


def _miss(conditional: Conditional, phi: Phi, psi: Scalar) -> tuple[Scalar, Scalar]:
    """g(phi) - psi, and ∂g/∂phi_s."""
    fitted = conditional.fitted
    return jax.jvp(
        lambda at: fitted.system.interest.psi(point_of(fitted, at)) - psi,
        (phi,),
        (conditional.solved,),
    )


def _tolerance(conditional: Conditional, psi: Scalar, errors: float) -> Scalar:
    return errors * conditional.fitted.se + 1e3 * EPSILON * jnp.abs(psi)
