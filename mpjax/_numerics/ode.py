"""Solve y′ = f(y) from y(0) = 0 to time 1, with any of diffrax's solvers (Kidger 2021).

`end_point` and `solution` take the same steps, so values and derivatives are of one function.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._errors import MpjaxError
from .shapes import Flag, Scalar

if TYPE_CHECKING:  # It is slow to import, and many analyses solve no equation.
    import diffrax

_SHORTEST_STEP = 1e-14
"""A path that needs shorter ones has met a singularity."""
_USUAL_ORDER, _USUAL_TOLERANCE = 5, 1e-7

State = Float[Array, "*state"]


class Equation(NamedTuple):
    rates: Callable[[State], State]
    controlled: Float[np.ndarray, "*state"]
    """1 for each element whose error sets the steps, and 0 for the others."""
    stops: Callable[[State], Flag]
    """Whether to give up at this state."""
    method: "diffrax.AbstractSolver | None"
    """None is Tsit5 (Tsitouras, 2011)."""
    tolerance: Scalar | float
    first_step: Scalar
    most_steps: int
    """For a method of order 5. One of a lower order gets more."""


class Solved(NamedTuple):
    states: Float[Array, " times ..."]
    """Infinite at the times that were not reached."""
    arrived: Flag
    out_of_steps: Flag
    stopped: Flag


def check_method(method: Any) -> None:
    if method is None:
        return
    import diffrax

    if not isinstance(method, diffrax.AbstractSolver):
        raise MpjaxError(
            f"solver must be one of diffrax's solvers, such as diffrax.Dopri8(), not {method!r}."
        )
    if not _splits_stiff_part(method) and method.term_structure is not diffrax.AbstractTerm:
        raise MpjaxError(
            f"{name_of(method)} is for stochastic or partitioned equations, and the "
            "characteristics are neither. Use a solver such as Dopri8() or Kvaerno5()."
        )


def name_of(method: Any) -> str:
    wrapped = getattr(method, "solver", None)
    return type(method).__name__ + ("" if wrapped is None else f" of {name_of(wrapped)}")


def _splits_stiff_part(method: Any) -> bool:
    import diffrax

    kinds = (diffrax.AbstractRungeKutta, diffrax.AbstractImplicitSolver)
    is_implicit = all(isinstance(method, kind) for kind in kinds)
    return is_implicit and method.term_structure is not diffrax.AbstractTerm


@functools.cache
def _half_solver() -> Any:
    import diffrax

    class HalfSolver(diffrax.HalfSolver):
        scan_kind: ClassVar[str] = "chosen"
        """diffrax 0.7 takes it for the solver that it wraps, and asks for this."""

    return HalfSolver


def _with_loop(method: Any, loop: str) -> Any:
    """Over its stages. The kind that diffrax chooses has no forward-mode derivative."""
    import diffrax

    if type(method) is diffrax.HalfSolver:
        return _half_solver()(_with_loop(method.solver, loop))
    if not hasattr(method, "scan_kind"):
        return method
    return eqx.tree_at(lambda m: m.scan_kind, method, loop, is_leaf=lambda v: v is None)


class _Parts(NamedTuple):
    term: Any
    method: Any
    controller: Any
    most_steps: int


def _parts(equation: Equation, reversible: bool) -> _Parts:
    import diffrax

    method = diffrax.Tsit5() if equation.method is None else equation.method
    term: Any = diffrax.ODETerm(lambda t, state, args: equation.rates(state))
    if _splits_stiff_part(method):
        term = diffrax.MultiTerm(diffrax.ODETerm(lambda t, state, args: 0 * state), term)
    method = _with_loop(method, "bounded" if reversible else "lax")
    if not isinstance(method, diffrax.AbstractAdaptiveSolver):
        method = diffrax.HalfSolver(method)

    def largest(errors: State) -> Scalar:
        sizes = jnp.abs(errors) * equation.controlled
        return jnp.max(jnp.where(jnp.isnan(sizes), jnp.inf, sizes))

    controller = diffrax.PIDController(equation.tolerance, equation.tolerance, norm=largest)
    # Steps shorten as the tolerance to the power 1 / order.
    slower = _USUAL_TOLERANCE ** min(0, 1 / _USUAL_ORDER - 1 / (method.error_order(term) or 1))
    return _Parts(term, method, controller, equation.most_steps * math.ceil(slower))


def solution(equation: Equation, times: int = 0, reversible: bool = False) -> Solved:
    """At that many `times`, or at the end alone. Reverse-mode derivatives need `reversible`."""
    import diffrax

    term, method, controller, most_steps = _parts(equation, reversible)
    along_the_way: Any = np.linspace(0, 1, times)  # A traced one would add a host callback.
    found = diffrax.diffeqsolve(
        term,
        method,
        t0=0.0,
        t1=1.0,
        dt0=equation.first_step,
        y0=jnp.zeros(equation.controlled.shape),
        saveat=diffrax.SaveAt(ts=along_the_way) if times else diffrax.SaveAt(t1=True),
        stepsize_controller=eqx.tree_at(
            lambda c: (c.dtmin, c.force_dtmin),
            controller,
            (_SHORTEST_STEP, False),
            is_leaf=lambda v: v is None,
        ),
        adjoint=diffrax.DirectAdjoint() if reversible else diffrax.ForwardMode(),
        event=diffrax.Event(lambda t, y, args, **_: equation.stops(y)),
        max_steps=most_steps,
        throw=False,
    )
    assert found.ys is not None
    ends = diffrax.RESULTS
    outcomes = ends.successful, ends.max_steps_reached, ends.event_occurred
    return Solved(found.ys, *(found.result == outcome for outcome in outcomes))


class _Progress(NamedTuple):
    time: Scalar
    next_time: Scalar
    state: State
    of_method: Any
    of_controller: Any
    steps: Int[Array, ""]


def end_point(equation: Equation) -> Solved:
    """By diffrax's stepping interface. docs/benchmarks.md compares it with `diffeqsolve`."""
    import diffrax

    if isinstance(equation.method, diffrax.AbstractImplicitSolver | diffrax.AbstractWrappedSolver):
        return solution(equation)  # `diffeqsolve` sets up the root finder.
    term, method, controller, most_steps = _parts(equation, reversible=False)
    order = method.error_order(term)

    def advance(now: _Progress) -> _Progress:
        span = now.time, now.next_time
        trial, error, _, of_method, _ = method.step(
            term, *span, now.state, None, now.of_method, False
        )
        keep, time, next_time, _, of_controller, _ = controller.adapt_step_size(
            *span, now.state, trial, None, error, order, now.of_controller
        )
        state, of_method = jax.tree.map(
            lambda new, old: jnp.where(keep, new, old),
            (trial, of_method),
            (now.state, now.of_method),
        )
        next_time = jnp.where(next_time > 1 - _SHORTEST_STEP, 1.0, next_time)
        return _Progress(time, next_time, state, of_method, of_controller, now.steps + 1)

    def goes_on(now: _Progress) -> Flag:
        has_room = now.next_time - now.time > _SHORTEST_STEP / 2
        return has_room & (now.steps < most_steps) & ~equation.stops(now.state)

    zero, origin = jnp.zeros(()), jnp.zeros(equation.controlled.shape)
    first, of_controller = controller.init(
        term, zero, 1.0, origin, equation.first_step, None, method.func, order
    )
    of_method = method.init(term, zero, first, origin, None)
    start = _Progress(zero, first, origin, of_method, of_controller, jnp.zeros((), int))
    end = jax.lax.while_loop(goes_on, advance, start)
    return Solved(
        end.state[None], end.time == 1, end.steps == most_steps, equation.stops(end.state)
    )
