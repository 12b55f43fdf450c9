"""From a distribution's two tails to a statistic, and back to a quantile."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array, PyTree

from ..._numerics.shapes import Scalar

_LOG_OF_TINIEST = -700.0
_FARTHEST, _MOST_STEPS, _HIT, _NARROWEST = 60.0, 100, 1e-10, 1e-12


def normal_score(log_below: Array, log_above: Array) -> Array:
    """The normal quantile of the share above, from whichever tail is the smaller."""
    tail = jnp.minimum(log_below, log_above) - jnp.logaddexp(log_below, log_above)
    near = -special.ndtri(jnp.exp(jnp.maximum(tail, _LOG_OF_TINIEST)))
    deep = jnp.clip(tail, 1e6 * _LOG_OF_TINIEST, _LOG_OF_TINIEST)
    # Beyond the least float, Φ(-z) ≈ φ(z)/z (Mills, 1926) is solved for z.
    far = jnp.sqrt(-2 * deep - jnp.log(-4 * jnp.pi * deep))
    return jnp.where(log_above > log_below, 1.0, -1.0) * jnp.where(
        tail > _LOG_OF_TINIEST, near, far
    )


class _Bracket(NamedTuple):
    u: Scalar
    low: Scalar
    high: Scalar
    last: Scalar
    miss: Scalar
    steps: Array


def crossing(
    score: Callable[[PyTree, Scalar], Scalar], law: PyTree, quantile: Scalar
) -> tuple[Scalar, Scalar]:
    """The u at which a score that falls about as -sinh(u) meets the quantile, and its slope.

    By the secant method within a bracket, with bisection where that is slow (Dekker, 1969).
    """
    still, wanted = jax.lax.stop_gradient((law, quantile))

    def advance(state: _Bracket) -> _Bracket:
        miss = score(still, state.u) - wanted
        low = jnp.where(miss > 0, state.u, state.low)
        high = jnp.where(miss > 0, state.high, state.u)
        slope = jnp.where(
            state.steps == 0, -jnp.cosh(state.u), (miss - state.miss) / (state.u - state.last)
        )
        secant = state.u - jnp.clip(miss / slope, -3.0, 3.0)
        slow = (state.steps > 8) & (state.steps % 2 == 1)
        u = jnp.where((secant > low) & (secant < high) & ~slow, secant, (low + high) / 2)
        return _Bracket(u, low, high, state.u, miss, state.steps + 1)

    def unfinished(state: _Bracket) -> Array:
        wide = state.high - state.low > _NARROWEST
        return (jnp.abs(state.miss) > _HIT) & wide & (state.steps < _MOST_STEPS)

    start, one = -jnp.arcsinh(wanted), jnp.ones(())
    initial = _Bracket(start, -_FARTHEST * one, _FARTHEST * one, start, one, jnp.array(0))
    u = jax.lax.while_loop(unfinished, advance, initial).last
    slope = jax.jvp(lambda at: score(still, at), (u,), (one,))[1]
    # This is zero, and carries the derivatives that keep the score at the quantile.
    miss = score(law, u) - quantile
    return u - (miss - jax.lax.stop_gradient(miss)) / jnp.where(slope < 0, slope, -1.0), slope
