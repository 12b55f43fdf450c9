"""The slope κ of Z that makes the second-order condition, div(πw) = 0, hold at the estimate.

`matching_equation.py` has w. With c = w·∇g/N, w⊥ = w − cv and ρ = div w − c div v, the condition is
ρ + κ·w⊥ = 0, and its least solution is κ = −ρ I w⊥ / (w⊥′ I w⊥).
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._likelihood.expectation.expectations import TOLERATED_ERROR
from .._numerics.linalg import dot, quadratic
from .._numerics.shapes import Point
from .._status import Status
from .default import DefaultPrior
from .matching_equation import Field, System, second_order_field
from .problem import Problem
from .routes import BoundPrior, Canonical, ToSurface

STEEPEST_TILT = 3.0
"""The most that Z may change over one standard error. experiments/priors/second_order_guard.py
shows what other values do."""

_NO_LEVER = 1e-5
"""A part of w this small is the error of the expectations."""


class SecondOrder(DefaultPrior):
    """The matching prior that also meets the second-order condition at the estimate.

    The condition is Mukerjee and Dey's (1993). Where no initial condition can meet it, or only a
    very steep one, this is the default prior and the status is `FELL_BACK`.
    """

    def bind(self, problem: Problem) -> BoundPrior:
        usual = super().bind(problem)
        route = usual.route if isinstance(usual.route, Canonical) else ToSurface()
        return dataclasses.replace(usual, route=route, steepest=STEEPEST_TILT)


def with_divergence(system: System, point: Point) -> tuple[Array, Array, Field]:
    """w, div w and the first-order field."""

    def twice(at: Array) -> tuple[Point, PyTree]:
        w, here = second_order_field(system, at)
        return w, (w, here)

    jacobian, (w, here) = jax.jacfwd(twice, has_aux=True)(point)
    return w, jnp.trace(jacobian), here


def tilt(system: System, prior: BoundPrior, estimate: Point) -> tuple[Array | None, Array]:
    """The slope and a status. Only the part of w across the characteristics gives Z a lever."""
    if prior.validation is not None:
        return None, prior.validation.status(system, estimate)
    if prior.steepest is None:
        return None, jnp.asarray(Status.OK, dtype=int)
    if isinstance(prior.route, Canonical):
        return None, jnp.asarray(Status.FELL_BACK, dtype=int)
    w, divergence, here = with_divergence(system, estimate)
    along = dot(dot(here.information, here.v), w)
    across = w - along * here.v
    residual = divergence - along * here.divergence
    lever = jnp.sqrt(quadratic(here.information, across))
    usable = (lever > _NO_LEVER) & (jnp.abs(residual) < prior.steepest * lever)
    slope = jnp.where(usable, -residual * dot(here.information, across) / lever**2, 0.0)
    status = jnp.where(usable, Status.OK, Status.FELL_BACK)
    return slope, jnp.where(here.error < TOLERATED_ERROR, status, Status.INACCURATE_EXPECTATION)
