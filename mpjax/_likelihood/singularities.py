"""Fill in a formula that is 0/0 where a parameter is 0, as an extreme-value shape makes it.

Near 0 such a formula cancels, and each derivative loses more digits. Inside a small window it is
replaced by the polynomial through values at Chebyshev points, which lie clear of 0. Each
evaluation checks its own polynomial, and keeps the formula if there is none, as at a true pole.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._jaxpr.conditionals import any_in_batch
from .._jaxpr.divisors import cancelling_divisors
from .._jaxpr.frozen import Frozen
from .._jaxpr.steps import refreeze
from .._numerics import chebyshev
from .domains import Range

_POINTS = 12
"""Even, so that none is at 0. The nearest is an eighth of the span away."""
_SPANS = 0.04 / 5.0 ** np.arange(6)
"""The points reach this far, and the window half as far. Beyond the widest window a third
derivative keeps 9 digits. The narrower ones are for observations far out in a tail."""
_NODES = chebyshev.points(_POINTS)
_TO_COEFFICIENTS = chebyshev.coefficients_of(np.eye(_POINTS))

_CONVERGED = 1e-11
"""The last Chebyshev coefficients, relative to the value, are then near its rounding error."""
_NOISIEST = 1e-6
"""Above this they show that no polynomial fits."""
_CANCELLATION = 1e-12
"""The formula's relative error is at most this, over the parameter."""
_MOST_PARAMETERS = 2
"""Each one multiplies the work."""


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


def _filled(function: Frozen, position: int, index: int) -> Frozen:
    def parameter(arguments: Sequence[Any]) -> Array:
        return arguments[position][index] if jnp.ndim(arguments[position]) else arguments[position]

    def formula(arguments: Sequence[Any]) -> Callable[[Array], Array]:
        def at(value: Array) -> Array:
            old = arguments[position]
            new = jnp.where(np.arange(len(old)) == index, value, old) if old.ndim else value
            return function(*arguments[:position], new, *arguments[position + 1 :]).ravel()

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
        return value.reshape(jax.eval_shape(lambda: function(*fixed)).shape)

    @jax.jit  # Its derivatives are then traced once for all its callers.
    def everywhere(*arguments: Any) -> Array:
        near = jnp.abs(jax.lax.stop_gradient(parameter(arguments))) < _SPANS[0] / 2
        # One choice for a whole batch, which would otherwise always run both branches.
        return jax.lax.cond(
            any_in_batch(near), near_zero, lambda *same: function(*same), *arguments
        )

    return refreeze(function, everywhere)


def with_singularities_filled(function: Frozen, *ranges: Sequence[Range]) -> Frozen:
    """`ranges` are those of the elements of the leading arguments, which hold the parameters."""
    divisors = cancelling_divisors(function, [*map(len, ranges)])
    suspects = [(i, j) for i, j in divisors if ranges[i][j].contains(0.0)][:_MOST_PARAMETERS]
    if not suspects:
        return function
    whole = function
    for position, index in suspects:
        whole = _filled(whole, position, index)
    return Filled(whole.constants, whole.program, whole.structure, function)
