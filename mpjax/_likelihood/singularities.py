"""Fill in a formula that is 0/0 where a parameter is 0, as an extreme-value shape makes it.

Near 0 such a formula cancels, and each derivative loses more digits. Inside a small window it is
replaced by the polynomial through values that lie clear of 0. Each evaluation checks its own
polynomial, and keeps the formula if there is none, as at a true pole.
"""

import collections
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, Float

from .._jaxpr.frozen import Frozen
from .._jaxpr.primitives import FLAT, LINEAR, ODD_NEAR_ZERO, REARRANGING
from .._jaxpr.steps import Step, Steps, refreeze
from .._numerics import chebyshev
from .domains import Range

_POINTS = 12
"""Even, so that none is at 0. The nearest is an eighth of the span away."""
_SPANS = 0.04 / 5.0 ** np.arange(6)
"""The points reach this far, and the window half as far. Beyond the widest window a third
derivative keeps 9 digits. The narrower ones are for observations far out in a tail."""
_ANGLES = np.pi * (np.arange(_POINTS) + 0.5) / _POINTS
_NODES = np.cos(_ANGLES)
_TO_COEFFICIENTS = np.cos(np.outer(np.arange(_POINTS), _ANGLES)) * (2 / _POINTS)
_TO_COEFFICIENTS[0] /= 2

_CONVERGED = 1e-11
"""The last Chebyshev coefficients, relative to the value, are then near its rounding error."""
_NOISIEST = 1e-6
"""Above this they show that no polynomial fits."""
_CANCELLATION = 1e-12
"""The formula's relative error is at most this, over the parameter."""
_MOST_PARAMETERS = 2
"""Each one multiplies the work."""

_CARRIES = REARRANGING | (LINEAR - {"add", "add_any", "sub"})
_SCALES = {"mul", "abs", "square", "integer_pow", "div"}
_CANNOT_CANCEL = FLAT | {"log", "log2"}

_Element = tuple[int, int]
"""An argument's place, and an index into it."""


def _divisor(step: Step) -> int | None:
    if step.name == "integer_pow" and step.params["y"] < 0:
        return step.inputs[0]
    return step.inputs[1] if step.name == "div" else None


def _is_unfilled(cond: Any) -> bool:
    """An interest may call a density that has been filled already."""
    return all(one.jaxpr.debug_info.func_name != "near_zero" for one in cond.params["branches"])


def _suspects(function: Frozen, ranges: Sequence[Sequence[Range]]) -> list[_Element]:
    """The parameters that are a factor of a divisor, and have another use that may cancel it."""
    flat = Steps(function, _is_unfilled)
    factors: dict[int, list[_Element]] = collections.defaultdict(list)
    for place, elements in enumerate(ranges):
        factors[flat.inputs[place]] = [(place, index) for index in range(len(elements))]
    dividing, cancelling = set(), set()
    for step in flat.steps:
        divisor = _divisor(step)
        found = [one for slot in step.inputs if slot != divisor for one in factors[slot]]
        dividing.update(() if divisor is None else factors[divisor])
        if step.name == "slice" and len(step.types[0].shape) == 1:
            found = (
                found[step.params["start_indices"][0] : step.params["limit_indices"][0]] or found
            )
        if step.name in _CARRIES | _SCALES | ODD_NEAR_ZERO:
            factors[step.outputs[0]] = list(dict.fromkeys(found))
        if step.name not in _CARRIES | _SCALES | _CANNOT_CANCEL:
            cancelling.update(found)
    return [(i, j) for i, j in sorted(dividing & cancelling) if ranges[i][j].contains(0.0)]


def _weights(at: Float[Array, "*spans"]) -> Float[Array, "*spans points"]:
    """Of each point's value in the polynomial's, where the span is 1."""
    return chebyshev.interpolation_weights(_POINTS, 0, at)


def _span(formula: Callable[[Array], Array], at: Float[Array, ""]) -> Float[Array, ""]:
    """The widest span whose polynomial is accurate, or 0 if the formula should be kept."""
    values = jax.vmap(formula)(jnp.append(np.outer(_SPANS, _NODES).ravel(), at))
    own, values = values[-1], values[:-1].reshape(len(_SPANS), _POINTS, -1)
    first, changes = values[:, 0], values - values[:, :1]
    # One product gives the last two coefficients, the first, and the polynomial's value.
    here = _weights(jnp.clip(at / _SPANS, -1, 1))[:, None]
    fixed = np.broadcast_to(_TO_COEFFICIENTS[[-1, -2, 1]], (len(_SPANS), 3, _POINTS))
    last, before, slope, value = jnp.moveaxis(jnp.hstack([fixed, here]) @ changes, 1, 0)
    size = 1 + jnp.abs(first)
    tails = (jnp.abs(last) + jnp.abs(before)) / size
    # The formula may have a feature between the points. It must agree as far as it can be trusted,
    # which for the user's own special case is as far as the value at 0.
    doubt = size * (_NOISIEST + _CANCELLATION / jnp.abs(at))
    doubt += 2 * jnp.abs(slope * at) / _SPANS[:, None]
    differs = jnp.isfinite(own) & (jnp.abs(own - first - value) > doubt)
    differs &= jnp.abs(at) < _SPANS[:, None]
    tails = jnp.max(jnp.where(differs | ~(tails < _NOISIEST), jnp.inf, tails), axis=1)
    # A narrow span on which nothing varies lies inside that special case.
    tails = jnp.where((tails == 0) & (np.arange(len(_SPANS)) > 0), jnp.inf, tails)
    accurate = jnp.isfinite(tails) & (tails <= jnp.maximum(_CONVERGED, 10 * jnp.min(tails)))
    span = jnp.max(jnp.where(accurate, _SPANS, 0.0))
    return jnp.where(jnp.abs(at) < span / 2, span, 0.0)


class Filled(Frozen):
    formula: Frozen


def unfilled(function: Frozen) -> Frozen:
    return function.formula if isinstance(function, Filled) else function


def _filled(function: Frozen, place: int, index: int) -> Frozen:
    def parameter(arguments: Sequence[Any]) -> Array:
        return arguments[place][index] if jnp.ndim(arguments[place]) else arguments[place]

    def formula(arguments: Sequence[Any]) -> Callable[[Array], Array]:
        def at(value: Array) -> Array:
            old = arguments[place]
            new = jnp.where(np.arange(len(old)) == index, value, old) if old.ndim else value
            return function(*arguments[:place], new, *arguments[place + 1 :]).ravel()

        return at

    def near_zero(*arguments: Any) -> Array:
        fixed = [
            jax.lax.stop_gradient(one) if jnp.issubdtype(one.dtype, jnp.floating) else one
            for one in arguments
        ]
        span, at = _span(formula(fixed), parameter(fixed)), parameter(arguments)
        values = jax.vmap(formula(arguments))(jnp.where(span > 0, span * _NODES, at))
        # Changes, so that a large constant adds no rounding. Where the formula is kept they are 0.
        changes = jnp.where(span > 0, values - values[0], 0.0)
        weights = _weights(at / jnp.where(span > 0, span, jnp.inf))
        value = values[0] + jnp.sum(weights[:, None] * changes, axis=0)
        return value.reshape(function.program.jaxpr.outvars[0].aval.shape)

    @jax.jit  # Its derivatives are then traced once for all its callers.
    def everywhere(*arguments: Any) -> Array:
        near = jnp.abs(jax.lax.stop_gradient(parameter(arguments))) < _SPANS[0] / 2
        # One choice for a whole batch, which would otherwise always run both branches.
        return jax.lax.cond(unvmap_any(near), near_zero, lambda *same: function(*same), *arguments)

    return refreeze(function, everywhere)


def with_singularities_filled(function: Frozen, *ranges: Sequence[Range]) -> Frozen:
    """`ranges` are those of the elements of the leading arguments, which hold the parameters."""
    if not (suspects := _suspects(function, ranges)[:_MOST_PARAMETERS]):
        return function
    whole = function
    for place, index in suspects:
        whole = _filled(whole, place, index)
    return Filled(whole.constants, whole.program, whole.structure, function)
