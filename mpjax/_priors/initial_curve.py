"""The solution with given values Z on a general curve (Ψ, Λ): equation 5 of Zhang and Kolassa."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arguments import numeric_array
from .._errors import InferenceError, MpjaxError
from .._jaxpr.compiling import on_host, quick_jit
from .._jaxpr.frozen import freeze, shaped
from .._jaxpr.tracing import eagerly, is_traced
from .._likelihood.parameters import Parameters
from .._numerics.shapes import Point, Scalar, Values
from .._status import Status
from .base import FromFunction
from .characteristics import Solver
from .curve import TANGENT_BELOW, Curve, crossing, curve_point, meet
from .matching_equation import System
from .problem import Problem
from .routes import Points, Route, Traces

_PROBES = np.array([0.0, 0.13, -0.17, 0.41])
"""Uneven steps from the start, at which to look for a tangency."""


def _xi(vector: Array) -> Array:
    return vector[0] if len(vector) == 1 else vector


@quick_jit(lambda *_: 1)
def _angles(system: System, curve: Curve, probes: Array) -> tuple[Array, Array]:
    def at(xi: Array) -> tuple[Array, Array]:
        point = curve_point(system, curve, xi)
        return jnp.all(jnp.isfinite(point)), crossing(system, curve, point, xi).squared_sine

    return jax.vmap(at)(probes)


class _ToCurve(Route):
    curve: Curve

    solves_an_ode: ClassVar[bool] = True
    matches: ClassVar[bool] = True
    ends_at_parameters: ClassVar[bool] = False

    def check(self, system: System) -> None:
        """A curve that is tangent only here and there is caught later, by each point's status."""
        if is_traced((system, self)):
            return
        start = self.curve.start
        probes = start + _PROBES[:, None] * (0.1 + np.abs(start))
        with eagerly():
            inside, squared_sines = on_host(_angles(system, self.curve, probes))
        if not inside[0]:
            raise MpjaxError(
                f"At xi = {start.squeeze()} the curve is outside the parameter space. Give start=, "
                "a value of xi where it is inside."
            )
        if np.all(squared_sines[inside] < TANGENT_BELOW):
            raise InferenceError(Status.TANGENT_CURVE)

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        xi, rise, status = jax.vmap(lambda point: meet(system, self.curve, point, solver))(points)
        feet = jax.vmap(lambda at: curve_point(system, self.curve, at))(xi)
        return Traces(feet, jnp.pad(xi, ((0, 0), (0, 1))), -rise, jnp.max(status))


class InitialCurve(FromFunction):
    """The solution that has log density Z(xi) on a general curve, or surface, of parameters.

    Attributes:
        curve: From `xi` to a dict of the parameters. With two parameters `xi` is a number, and
            with d of them it has d - 1 elements. The curve must cross each characteristic once.
        log_density: From `xi` to Z, a density in the parameters as declared. None is flat in
            unconstrained coordinates.
        start: A value of `xi` on the curve, from which to search for each foot.
    """

    curve: Callable[[Any], Mapping[str, Any]]
    log_density: Callable[..., Any] | None = None
    start: Any = 1.0

    def route(self, problem: Problem) -> Route:
        parameters = problem.parameters
        size, start = len(parameters) - 1, numeric_array("start", self.start)
        if size == 0:
            raise MpjaxError("With one parameter there is no curve. Use InitialCondition(at=...).")
        if start.shape not in ((), (size,)):
            raise MpjaxError(f"start must have {size} elements, one fewer than the parameters.")

        def theta(xi: Array) -> Array:
            packed = parameters.pack(self.curve(_xi(xi)), "the curve's value")
            return shaped("The curve", packed, (len(parameters),))

        return _ToCurve(Curve(freeze("the curve", theta, np.zeros(size)), np.full(size, start)))

    def initial_values(self, parameters: Parameters, foot: Point, estimate: Point) -> Scalar | None:
        value = self.log_prior(_xi(foot[:-1]), parameters.unpack(estimate))
        return None if value is None else shaped("The prior's log_density", value)

    def as_written(self, p: Values) -> dict[str, Any]:
        xi = np.zeros(sum(map(np.size, p.values())) - 1).squeeze()
        return {
            "the prior": self._call(xi, p),
            "the curve": (self.curve, xi),
            "the start of the curve": np.asarray(self.start, dtype=float).tolist(),
        }
