"""The priors that users declare, and their translation for compiled code."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arguments import numeric_array
from .._errors import InferenceError, MpjaxError
from .._likelihood.likelihood import Likelihood
from .._numerics.compiling import quick_jit
from .._parameters.parameters import Parameters
from .._status import Status
from .._tracing.frozen import Frozen, freeze, shaped
from .._tracing.tracing import is_traced
from .curve import TANGENT_BELOW, Curve, crossing, curve_point
from .field import System
from .interest import Coordinate, Target
from .routes import Prior, Route
from .second_order import STEEPEST_TILT


@dataclass(frozen=True, eq=False)
class InitialCondition:
    """The solution of the matching-prior equation that has log density Z on a surface.

    It is always found by integration, even where the model has a closed form.

    Args:
        at: The surface is where the interest has this value. None puts it through the estimate.
        log_density: Z, as a function of the dict `p` of parameters, and a density in them as
            declared. A function `(p, estimate)` is also given the estimate, as such a dict.
            None is flat in unconstrained coordinates, like the default prior.
    """

    at: Any = None
    log_density: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class ForwardShortcut:
    """Zhang and Kolassa's recipe, which is a matching prior only for orthogonal parameters.

    It starts at the point's own nuisance values on the surface, and integrates forward to the
    point's interest. Use it to reproduce their tables, and `InitialCondition` otherwise. The
    arguments are those of `InitialCondition`; the interest must be a named parameter.
    """

    at: Any = None
    log_density: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class InitialCurve:
    """The solution that has log density Z(xi) on a general curve, or surface, of parameters.

    Args:
        curve: From `xi` to a dict of the parameters. With two parameters `xi` is a number, and
            with d of them it has d - 1 elements. The curve must cross each characteristic once.
        log_density: From `xi` to Z, a density in the parameters as declared. None is flat in
            unconstrained coordinates.
        start: A value of `xi` on the curve, from which to search for each foot.
    """

    curve: Callable[[Any], Mapping[str, Any]]
    log_density: Callable[..., Any] | None = None
    start: Any = 1.0


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A prior given everywhere. Nothing makes it match: check it with `MatchingPrior.residual`.

    Args:
        log_density: From the dict of parameters to the log density in them as declared.
    """

    log_density: Callable[..., Any]


@dataclass(frozen=True)
class SecondOrder:
    """The matching prior that also meets the second-order condition at the estimate.

    The condition is Mukerjee and Dey's (1993). Where no initial condition can meet it, or only a
    very steep one, this is the default prior and the status is `FELL_BACK`.
    """


PriorLike = InitialCondition | ForwardShortcut | InitialCurve | ClosedForm | SecondOrder | None


def takes_estimate(function: Callable[..., Any]) -> bool:
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [p for p in declared if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty for p in positional) == 2


def uses_estimate(initial: PriorLike) -> bool:
    if initial is None or isinstance(initial, SecondOrder):
        return True
    through = isinstance(initial, InitialCondition | ForwardShortcut) and initial.at is None
    return through or (initial.log_density is not None and takes_estimate(initial.log_density))


def _xi(vector: Array) -> Array:
    return vector[0] if len(vector) == 1 else vector


def height_function(parameters: Parameters, initial: PriorLike) -> Callable[..., Array] | None:
    """Z as a function of a foot's argument and of the estimate, both flat vectors."""
    function = getattr(initial, "log_density", None)
    if function is None:
        return None

    def height(argument: Array, estimate: Array) -> Array:
        extra = (parameters.unpack(estimate),) if takes_estimate(function) else ()
        if isinstance(initial, InitialCurve):
            value = function(_xi(argument[:-1]), *extra)
        else:
            value = parameters.call(function, argument, *extra)
        return shaped("The prior's log_density", value)

    return height


def _curve(parameters: Parameters, initial: InitialCurve) -> Curve:
    size = len(parameters) - 1
    start = numeric_array("start", initial.start)
    if size == 0:
        raise MpjaxError("With one parameter there is no curve. Use InitialCondition(at=...).")
    if start.shape not in ((), (size,)):
        raise MpjaxError(f"start must have {size} elements, one fewer than the parameters.")

    def theta(xi: Array) -> Array:
        packed = parameters.pack(initial.curve(_xi(xi)), "the curve's value")
        return shaped("The curve", packed, (len(parameters),))

    return Curve(freeze("the curve", theta, np.zeros(size)), np.full(size, start))


def _default_route(likelihood: Likelihood, target: Target) -> Route:
    if isinstance(target.interest, Coordinate) and likelihood.structure != "general":
        return Route("canonical" if likelihood.structure == "canonical" else "none")
    return Route("surface")


def bind_prior(
    parameters: Parameters, likelihood: Likelihood, target: Target, initial: PriorLike
) -> Prior:
    if not isinstance(initial, PriorLike):
        raise MpjaxError(
            "A prior must be InitialCondition(...), InitialCurve(...), ForwardShortcut(...), "
            f"ClosedForm(...), SecondOrder() or None, not {initial!r}."
        )
    if initial is None:
        return Prior(_default_route(likelihood, target))
    if isinstance(initial, SecondOrder):
        default = _default_route(likelihood, target)
        return Prior(
            default if default.kind == "canonical" else Route("surface"), None, STEEPEST_TILT
        )

    function, example = height_function(parameters, initial), np.zeros(len(parameters))
    height: Frozen | None = function and freeze(
        "the prior's log_density", function, example, example
    )
    if isinstance(initial, ClosedForm):
        return Prior(Route("none"), height)
    if isinstance(initial, InitialCurve):
        return Prior(Route("curve", curve=_curve(parameters, initial)), height)
    psi = None if initial.at is None else target.psi("at", initial.at)
    if isinstance(initial, InitialCondition):
        return Prior(Route("surface", psi), height)
    if not isinstance(target.interest, Coordinate):
        raise MpjaxError(
            "ForwardShortcut holds the nuisance parameters fixed, so its interest must be a "
            "parameter's name. Use InitialCondition for a function."
        )
    return Prior(Route("shortcut", psi), height)


@quick_jit(lambda *_: 1)
def _angles(system: System, curve: Curve, probes: Array) -> tuple[Array, Array]:
    def at(xi: Array) -> tuple[Array, Array]:
        point = curve_point(system, curve, xi)
        return jnp.all(jnp.isfinite(point)), crossing(system, curve, point, xi).squared_sine

    return jax.vmap(at)(probes)


def refuse_tangent_curve(system: System, route: Route) -> None:
    """A curve that is tangent only here and there is caught later, by each point's status."""
    if route.curve is None or is_traced((system, route)):
        return
    start = route.curve.start
    probes = start + np.array([0.0, 0.13, -0.17, 0.41])[:, None] * (0.1 + np.abs(start))
    with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        inside, squared_sines = jax.device_get(_angles(system, route.curve, probes))
    if not inside[0]:
        raise MpjaxError(
            f"At xi = {start.squeeze()} the curve is outside the parameter space. Give start=, "
            "a value of xi where it is inside."
        )
    if np.all(squared_sines[inside] < TANGENT_BELOW):
        raise InferenceError(Status.TANGENT_CURVE)
