"""Follow the characteristics of the matching equation until the interest has a given value.

With ψ as time, they are equation 4 of Zhang and Kolassa, whose (1, b/a) is v/N and d/a is −div v/N:

    dθ/dψ = v/N,        d log π/dψ = −div v / N.

The rise in log π along one is the integral in their equation 9.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._likelihood.expectation.expectations import TOLERATED_ERROR
from .._numerics import ode
from .._numerics.record import Record, static
from .._numerics.shapes import Code, Flag, Scalar
from .._status import Status
from .matching_equation import System, field

_MAX_STEPS, _MAX_COSTLY_STEPS, _MANY_VALUES = 256, 48, 2**15
"""A path takes 1 to 40 steps. Far more show noise, which is when nodes are many and steps slow."""
_FIRST_STRIDE = 1.0
"""In standard errors. A path no longer than this is first tried in one step."""
_SAMPLED_TOLERANCE = 1e-3
"""A mean over discrete data sets moves in steps of about this size."""
_ESCAPED, _ESCAPED_LOG = 30.0, 5.0
"""A path out of steps is lost if it moved this many times as far as psi, or this far in a log."""


class Solver(Record):
    scale: Array
    """Each coordinate's standard error. Errors are measured in it, so that units do not matter."""
    tolerance: Array | float
    method: Any = static(default=None)
    """One of diffrax's solvers, or None for the default."""


class Flow(NamedTuple):
    """The last two axes of `points` and the last of `rise` run over the characteristics."""

    points: Array
    rise: Array
    """How much log π grew along the way."""
    status: Code


class _Paths(NamedTuple):
    """Time runs over [0, 1] whatever the span, so that a span of zero has the right derivative.

    A path's state is its move in standard errors, the rise of log π, and its inaccuracy.
    """

    system: System
    starts: Array
    spans: Array
    strides: Array
    """Roughly, the spans in standard errors."""
    solver: Solver

    def rates(self, states: Array) -> Array:
        def one(start: Array, span: Array, state: Array) -> Array:
            here = field(self.system, start + self.solver.scale * state[:-2])
            speed = span / here.norm
            # Sampled at the solver's stages, this flags inaccurate expectations along the path.
            rest = jnp.stack([-speed * here.divergence, jnp.minimum(here.error, 1.0)])
            slopes = jnp.append(speed * here.v / self.solver.scale, rest)
            # A path with no end must not keep its batch waiting. The span gives its status.
            return jnp.where(jnp.isfinite(span), slopes, 0.0)

        return jax.vmap(one)(self.starts, self.spans, states)

    @property
    def equation(self) -> ode.Equation:
        controlled = np.ones((len(self.starts), self.starts.shape[1] + 2))
        controlled[:, -1] = 0
        likelihood = self.system.likelihood
        many = likelihood.values_per_data_set(self.system.rows) > _MANY_VALUES
        is_short = jnp.max(jnp.nan_to_num(self.strides)) <= _FIRST_STRIDE
        return ode.Equation(
            self.rates,
            controlled,
            _is_inaccurate,
            self.solver.method,
            self.solver.tolerance,
            first_step=jnp.where(is_short, 1.0, 0.5),
            most_steps=_MAX_COSTLY_STEPS if likelihood.resolution and many else _MAX_STEPS,
        )

    def with_status(self, solved: ode.Solved) -> tuple[Array, Array]:
        """The status is a float, so that it can pass through a derivative rule."""
        moves = solved.states[-1, :, :-2]
        escaped = jnp.max(jnp.abs(moves)) > _ESCAPED * (1 + jnp.max(self.strides))
        far = jnp.abs(moves * self.solver.scale) > _ESCAPED_LOG
        escaped |= jnp.any(far & self.system.likelihood.coordinates.logarithmic)
        # Of a whole path, only the times that were asked for and reached are known.
        stalled = solved.out_of_steps & ((len(solved.states) > 1) | ~escaped)
        status = jnp.where(stalled, Status.STEP_LIMIT, Status.LEFT_PARAMETER_SPACE)
        status = jnp.where(solved.arrived, 0.0, status)
        return solved.states, jnp.where(solved.stopped, Status.INACCURATE_EXPECTATION, status)


def _is_inaccurate(states: Array) -> Flag:
    """Noisy expectations would use up every step, for a result that is refused anyway."""
    return jnp.max(jnp.abs(states[:, -1])) > TOLERATED_ERROR


@eqx.filter_custom_jvp
def _solve(paths: _Paths, *, times: int) -> tuple[Array, Array]:
    equation = paths.equation
    return paths.with_status(ode.solution(equation, times) if times else ode.end_point(equation))


@_solve.def_jvp
def _solve_jvp(primals: PyTree, tangents: PyTree, *, times: int) -> PyTree:
    def solve(paths: _Paths) -> tuple[Array, Array]:
        return paths.with_status(ode.solution(paths.equation, times, reversible=True))

    return eqx.filter_jvp(solve, primals, tangents)


def flow(system: System, starts: Array, psi: Scalar, solver: Solver, times: int = 0) -> Flow:
    """Follow the characteristics from `starts` until the interest has `psi`.

    They share their steps and their status. Shared steps make the errors of nearby paths cancel,
    which matters because the tail formula divides their difference by R. With `times`, the results
    gain a first axis of that many points along the way.
    """
    if not system.likelihood.has_rows and system.likelihood.draws:
        tolerance = jnp.maximum(solver.tolerance, _SAMPLED_TOLERANCE)
        solver = Solver(solver.scale, tolerance, solver.method)
    values, gradients = jax.vmap(system.interest.with_gradient)(starts)
    spans, solver = psi - values, jax.lax.stop_gradient(solver)
    strides = jnp.abs(spans) / jnp.max(jnp.abs(gradients * solver.scale[None]), axis=1)
    paths = _Paths(system, starts, spans, jax.lax.stop_gradient(strides), solver)
    states, ending = _solve(paths, times=times)
    points = starts[None] + solver.scale[None, None] * states[..., :-2]
    finite = jnp.all(jnp.isfinite(states[-1])) & jnp.all(jnp.isfinite(spans))
    status = jnp.where((ending == 0) & ~finite, Status.LEFT_PARAMETER_SPACE, ending.astype(int))
    along = slice(None) if times else -1
    return Flow(points[along], states[along, :, -2], status)
