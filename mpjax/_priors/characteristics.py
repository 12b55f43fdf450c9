"""Follow characteristics with diffrax, to a given psi of the interest."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._expectation.expectations import TOLERATED_ERROR, values_per_data_set
from .._likelihood.joint import JointLikelihood
from .._numerics.shapes import Code, Point, Scalar
from .._status import Status
from .field import System, field

_MAX_STEPS, _MAX_COSTLY_STEPS, _MANY_VALUES = 256, 48, 2**15
"""A path takes 2 to 40 steps. Far more show noise, which is when nodes are many and steps slow."""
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


def _integrate(
    problem: tuple[System, Array, Array, Solver], times: int, both_modes: bool
) -> tuple[Array, Array]:
    import diffrax  # Slow to import, and closed forms do not need it.

    system, starts, spans, solver = problem
    likelihood = system.likelihood
    costly = likelihood.resolution and values_per_data_set(likelihood, system.rows) > _MANY_VALUES

    def rates(start: Array, span: Array, state: Array) -> Array:
        here = field(system, start + solver.scale * state[:-2])
        speed = span / here.norm
        # Sampled at the solver's stages, this flags inaccurate expectations anywhere on the path.
        inaccuracy = jnp.minimum(here.error, 1.0)
        slopes = jnp.append(
            speed * here.v / solver.scale, jnp.stack([-speed * here.divergence, inaccuracy])
        )
        # A lane with nowhere to go must not keep its block waiting. Its status comes from the span.
        return jnp.where(jnp.isfinite(span), slopes, 0.0)

    along_the_way: Any = np.linspace(0, 1, times)  # A traced one would add a host callback.
    # Time runs over [0, 1] whatever the span, so that a span of zero has the right derivative.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, state, args: jax.vmap(rates)(starts, spans, state)),
        diffrax.Tsit5(scan_kind="bounded" if both_modes else "lax"),
        t0=0.0,
        t1=1.0,
        dt0=0.5,
        y0=jnp.zeros((len(starts), starts.shape[1] + 2)),
        saveat=diffrax.SaveAt(ts=along_the_way) if times else diffrax.SaveAt(t1=True),
        stepsize_controller=diffrax.PIDController(
            rtol=solver.tolerance,
            atol=solver.tolerance,
            norm=lambda error: jnp.max(jnp.abs(error[:, :-1])),
            dtmin=_SHORTEST_STEP,
            force_dtmin=False,
        ),
        adjoint=diffrax.DirectAdjoint() if both_modes else diffrax.ForwardMode(),
        # Noisy expectations would use up every step, for a result that is refused anyway.
        event=diffrax.Event(lambda t, y, args, **_: jnp.max(jnp.abs(y[:, -1])) > TOLERATED_ERROR),
        max_steps=_MAX_COSTLY_STEPS if costly else _MAX_STEPS,
        throw=False,
    )
    assert solution.ys is not None
    result, last = solution.result, solution.ys[-1, :, :-2]
    strides = jnp.abs(spans) / jax.vmap(lambda start: _psi_scale(system, start, solver))(starts)
    escaped = jnp.max(jnp.abs(last)) > _ESCAPED * (1 + jnp.max(strides))
    escaped |= jnp.any(
        (jnp.abs(last * solver.scale) > _ESCAPED_LOG) & likelihood.coordinates.logarithmic
    )
    out_of_steps = (result == diffrax.RESULTS.max_steps_reached) & (times > 0 or ~escaped)
    status = jnp.where(out_of_steps, Status.STEP_LIMIT, Status.LEFT_PARAMETER_SPACE)
    status = jnp.where(
        result == diffrax.RESULTS.event_occurred, Status.INACCURATE_EXPECTATION, status
    )
    # A float, so that it can pass through a derivative rule.
    return solution.ys, jnp.where(result == diffrax.RESULTS.successful, 0.0, status)


def _psi_scale(system: System, point: Point, solver: Solver) -> Array:
    return jnp.max(jnp.abs(system.interest.taylor(point)[1] * solver.scale))


@eqx.filter_custom_jvp
def _solve(problem: PyTree, *, times: int) -> tuple[Array, Array]:
    """A plain loop for values; the slower one that suits both modes only for derivatives."""
    return _integrate(problem, times, both_modes=False)


@_solve.def_jvp
def _solve_jvp(primals: PyTree, tangents: PyTree, *, times: int) -> PyTree:
    return eqx.filter_jvp(lambda problem: _integrate(problem, times, True), primals, tangents)


def flow(system: System, starts: Array, psi: Scalar, solver: Solver, times: int = 0) -> Flow:
    """Follow the characteristics from `starts` until the interest has `psi`.

    They share their steps and their status. Shared steps make the errors of nearby paths cancel,
    which matters because the tail formula divides their difference by R. With `times`, the results
    gain a first axis of that many points along the way.
    """
    spans = psi - jax.vmap(system.interest.psi)(starts)
    if isinstance(system.likelihood, JointLikelihood) and system.likelihood.draws:
        solver = solver._replace(tolerance=jnp.maximum(solver.tolerance, _SAMPLED_TOLERANCE))
    solver = jax.lax.stop_gradient(solver)
    states, ending = _solve((system, starts, spans, solver), times=times)
    points = starts[None] + solver.scale[None, None] * states[..., :-2]
    finite = jnp.all(jnp.isfinite(states[-1])) & jnp.all(jnp.isfinite(spans))
    status = jnp.where((ending == 0) & ~finite, Status.LEFT_PARAMETER_SPACE, ending.astype(int))
    along = slice(None) if times else -1
    return Flow(points[along], states[along, :, -2], status)
