"""Peers's (1965) equation for a first-order matching prior π: equation 1 of Zhang and Kolassa,

    Σⱼ i¹ʲ (i¹¹)^-½ ∂ⱼ log π + Σⱼ ∂ⱼ {i¹ʲ (i¹¹)^-½} = 0,

where (iʲᵏ) is the inverse of the expected information I, and the interest is the first parameter.
That is div(πv) = 0 for the field vʲ = i¹ʲ (i¹¹)^-½. For any interest g, the field is v = I⁻¹∇g / N,
where N² = ∇g′I⁻¹∇g. The equation keeps its form in any coordinates; here they are unconstrained.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._jaxpr.conditionals import if_any
from .._likelihood.expectation.expectations import TOLERATED_ERROR
from .._likelihood.expectation.tabulated import tabulated
from .._likelihood.likelihood import Expected, Likelihood
from .._likelihood.rows import Rows
from .._numerics.derivatives import choose
from .._numerics.linalg import Inverse, dot, invert, quadratic, total
from .._numerics.record import Record
from .._numerics.shapes import Matrix, Point, Scalar
from .interest import Interest

_NO_DIGITS, _ONE_DIGIT = 1e-14, 1e-13
"""The `conditioning` at which that is what an inverse has left."""


class System(Record):
    """Everything that the matching-prior equation depends on."""

    likelihood: Likelihood
    rows: Rows
    interest: Interest

    def without_table(self) -> "System":
        return System(self.likelihood.replace(table=None), self.rows, self.interest)


class Field(NamedTuple):
    v: Array
    norm: Scalar
    divergence: Scalar
    information: Matrix
    inverse: Inverse
    error: Array
    """Of the expectations."""
    slope: Array
    """The Jacobian of I v, with v held still."""
    interest_hessian: Array | None


def _field_of(result: Expected, system: System, point: Point) -> Field:
    inverse = invert(result.information)
    _, gradient, hessian = system.interest.taylor(point)
    direction = dot(inverse.matrix, gradient)
    norm = jnp.sqrt(jnp.where(inverse.conditioning > _NO_DIGITS, dot(direction, gradient), jnp.nan))
    v = direction / norm
    slope = result.slope(v)
    divergence = quadratic(slope, v) / 2 - total(total(inverse.matrix * slope))
    if hessian is not None:
        divergence += (total(total(inverse.matrix * hessian)) - quadratic(hessian, v)) / norm
    return Field(v, norm, divergence, result.information, inverse, result.error, slope, hessian)


@jax.jit  # Like `field`, traced once for all its callers.
def _direct_field(system: System, point: Point) -> Field:
    return _field_of(system.likelihood.expected(point, system.rows), system, point)


@eqx.filter_custom_jvp
def _tabulated_field(inputs: tuple[System, Point]) -> Field:
    system, point = inputs
    found = _field_of(tabulated(system.likelihood, point, system.rows), system, point)
    if system.likelihood.table is None or not system.likelihood.table.backed:
        return found
    outside = (found.error > TOLERATED_ERROR) & jnp.isfinite(point).all()
    direct = if_any(outside, lambda: _direct_field(system.without_table(), point))
    return choose(outside, direct, found)


@_tabulated_field.def_jvp
def _tabulated_field_jvp(primals: PyTree, tangents: PyTree) -> tuple[Field, Field]:
    """A table is checked only as far as the field needs it, so derivatives come from the nodes."""
    return eqx.filter_jvp(lambda inputs: _direct_field(*inputs), primals, tangents)


@jax.jit
def field(system: System, point: Point) -> Field:
    if system.likelihood.table is None:
        return _direct_field(system, point)
    return _tabulated_field((system, point))


def second_order_field(system: System, point: Point) -> tuple[Array, Field]:
    """w: a first-order prior also matches to second order where div(πw) = 0.

    That is Mukerjee and Dey's (1993) condition, with a term in g's Hessian for a general interest.
    With τ = vv′, σ = I⁻¹ − τ, and L the expected third derivatives of the log-likelihood,

        wᵘ = τʲʳ Lⱼᵣₛ (σˢᵘ + τˢᵘ/3) + 2 σᵘˢ gₛⱼ vʲ/N − vʳ ∂ᵣvᵘ.
    """
    here = field(system.without_table(), point)
    v, slope = here.v, here.slope
    # Bartlett's identities give the expected third derivative from cumulants of the score.
    skewness = system.likelihood.score_skewness(point, system.rows, v)
    third = (skewness - dot(slope.T, v)) / 2 - dot(slope, v)
    bend = jnp.zeros_like(v)
    if here.interest_hessian is not None:
        bend = dot(here.interest_hessian, v) / here.norm

    def across(covector: Array) -> Array:
        return dot(here.inverse.matrix, covector) - v * dot(v, covector)

    turning = across(bend - dot(slope, v)) - v * quadratic(slope, v) / 2
    return across(third + 2 * bend) + v * dot(v, third) / 3 - turning, here


def canonical_log_prior(inverse: Inverse, gradient: Array) -> Array:
    """½ log|I| + ½ log|I_λλ|, which solves equation 1 for a coefficient of a canonical GLM."""
    value = inverse.log_det + jnp.log(quadratic(inverse.matrix, gradient)) / 2
    return jnp.where(inverse.conditioning > _ONE_DIGIT, value, jnp.nan)
