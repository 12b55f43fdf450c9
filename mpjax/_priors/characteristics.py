"""Follow characteristics to a given psi of the interest."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._expectation.expectations import TOLERATED_ERROR, values_per_data_set
from .._likelihood.joint import JointLikelihood
from .._numerics.runge_kutta import Progress, advance_to_one
from .._numerics.shapes import Code, Flag, Scalar
from .._status import Status
from .field import System, field

_MAX_STEPS, _MAX_COSTLY_STEPS, _MANY_VALUES = 256, 48, 2**15
"""A path takes 1 to 40 steps. Far more show noise, which is when nodes are many and steps slow."""
_FIRST_STRIDE = 1.0
"""In standard errors. A path no longer than this is first tried in one step."""
_SAMPLED_TOLERANCE = 1e-3
"""A mean over discrete data sets moves in steps of about this size."""
_SHORTEST_STEP = 1e-14
"""A path that needs shorter ones has met a singularity."""
_ESCAPED, _ESCAPED_LOG = 30.0, 5.0
"""A path out of steps is lost if it moved this many times as far as psi, or this far in a log."""


class Solver(NamedTuple):
    scale: Array
    """Each coordinate's standard error. Errors are measured in it, so that units do not matter."""
    tolerance: Array | float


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
            # A lane with nowhere to go must not keep its block waiting. The span gives its status.
            return jnp.where(jnp.isfinite(span), slopes, 0.0)

        return jax.vmap(one)(self.starts, self.spans, states)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), self.starts.shape[1] + 2

    @property
    def most_steps(self) -> int:
        likelihood = self.system.likelihood
        many = values_per_data_set(likelihood, self.system.rows) > _MANY_VALUES
        return _MAX_COSTLY_STEPS if likelihood.resolution and many else _MAX_STEPS

    def ending(self, last: Array, arrived: Flag, out_of_steps: Flag, whole: bool = False) -> Array:
        """The status as a float, so that it can pass through a derivative rule."""
        moves = last[:, :-2]
        escaped = jnp.max(jnp.abs(moves)) > _ESCAPED * (1 + jnp.max(self.strides))
        far = jnp.abs(moves * self.solver.scale) > _ESCAPED_LOG
        escaped |= jnp.any(far & self.system.likelihood.coordinates.logarithmic)
        status = jnp.where(
            out_of_steps & (whole | ~escaped), Status.STEP_LIMIT, Status.LEFT_PARAMETER_SPACE
        )
        status = jnp.where(arrived, 0.0, status)
        return jnp.where(_is_inaccurate(last), Status.INACCURATE_EXPECTATION, status)


def _is_inaccurate(states: Array) -> Flag:
    """Noisy expectations would use up every step, for a result that is refused anyway."""
    return jnp.max(jnp.abs(states[:, -1])) > TOLERATED_ERROR


def _by_diffrax(paths: _Paths, times: int, both_modes: bool) -> tuple[Array, Array]:
    import diffrax  # Slow to import, and an end point alone does not need it.

    along_the_way: Any = np.linspace(0, 1, times)  # A traced one would add a host callback.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, states, args: paths.rates(states)),
        diffrax.Tsit5(scan_kind="bounded" if both_modes else "lax"),
        t0=0.0,
        t1=1.0,
        dt0=0.5,
        y0=jnp.zeros(paths.shape),
        saveat=diffrax.SaveAt(ts=along_the_way) if times else diffrax.SaveAt(t1=True),
        stepsize_controller=diffrax.PIDController(
            rtol=paths.solver.tolerance,
            atol=paths.solver.tolerance,
            norm=lambda error: jnp.max(jnp.abs(error[:, :-1])),
            dtmin=_SHORTEST_STEP,
            force_dtmin=False,
        ),
        adjoint=diffrax.DirectAdjoint() if both_modes else diffrax.ForwardMode(),
        event=diffrax.Event(lambda t, y, args, **_: _is_inaccurate(y)),
        max_steps=paths.most_steps,
        throw=False,
    )
    assert solution.ys is not None
    result, ends = solution.result, diffrax.RESULTS
    # Times that were not reached hold infinities.
    last = solution.ys[-1].at[:, -1].set(jnp.where(result == ends.event_occurred, 1.0, 0.0))
    arrived, out_of_steps = result == ends.successful, result == ends.max_steps_reached
    return solution.ys, paths.ending(last, arrived, out_of_steps, times > 0)


def _end_points(paths: _Paths) -> tuple[Array, Array]:
    def goes_on(now: Progress) -> Flag:
        accurate = ~_is_inaccurate(now.state.reshape(paths.shape))
        return accurate & (now.steps < paths.most_steps) & (now.step > _SHORTEST_STEP)

    controlled = np.ones(paths.shape)
    controlled[:, -1] = 0
    longest = jnp.max(jnp.nan_to_num(paths.strides))
    end = advance_to_one(
        lambda states: paths.rates(states.reshape(paths.shape)).ravel(),
        controlled.ravel(),
        paths.solver.tolerance,
        1 / jnp.clip(jnp.ceil(longest / _FIRST_STRIDE), 1, 2),
        goes_on,
    )
    last = end.state.reshape(paths.shape)
    return last[None], paths.ending(last, end.left == 0, end.steps == paths.most_steps)


@eqx.filter_custom_jvp
def _solve(paths: _Paths, *, times: int) -> tuple[Array, Array]:
    """diffrax gives whole paths, and derivatives in both modes."""
    return _by_diffrax(paths, times, both_modes=False) if times else _end_points(paths)


@_solve.def_jvp
def _solve_jvp(primals: PyTree, tangents: PyTree, *, times: int) -> PyTree:
    return eqx.filter_jvp(lambda paths: _by_diffrax(paths, times, True), primals, tangents)


def flow(system: System, starts: Array, psi: Scalar, solver: Solver, times: int = 0) -> Flow:
    """Follow the characteristics from `starts` until the interest has `psi`.

    They share their steps and their status. Shared steps make the errors of nearby paths cancel,
    which matters because the tail formula divides their difference by R. With `times`, the results
    gain a first axis of that many points along the way.
    """
    if isinstance(system.likelihood, JointLikelihood) and system.likelihood.draws:
        solver = solver._replace(tolerance=jnp.maximum(solver.tolerance, _SAMPLED_TOLERANCE))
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
