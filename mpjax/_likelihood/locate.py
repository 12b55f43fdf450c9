"""Find where a one-dimensional density lives, with no hint of its location or units."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._numerics.derivatives import choose

LogDensity = Callable[[Array], Array]

_SIDE = 10
_MAX_ZOOMS = 40
NEGLIGIBLE = 32.0
"""How far below its peak a log density may be ignored: e^-32 is 1e-14."""
_LARGEST_MODE, _WIDEST_SPREAD = 1e12, 1e9
"""Of counts. Beyond these, log Γ has too few digits left for a density."""
REACH_OF_A_LOG, REACH_OF_A_REAL = 700.0, 1e15
"""How far to look for a mode: until exp overflows, or floats are a unit apart."""


class Peak(NamedTuple):
    centre: Array
    scale: Array
    value: Array


class _Zoom(NamedTuple):
    points: Array
    """The best point so far, between its two neighbours."""
    values: Array
    rounds: Array


def finite_or_least(values: Array) -> Array:
    """A log density that overflows or is NaN counts as no density."""
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _at_each(log_density: LogDensity, points: Array) -> Array:
    return finite_or_least(jax.vmap(log_density)(points))


def find_peak(log_density: LogDensity, guesses: Array, reach: float, finest: float = 0.0) -> Peak:
    """Zoom in on the mode, from a geometric grid over ±`reach` around the best of `guesses`.

    No derivative is used, so overflow in the tails and integer supports do no harm.
    """
    origin = guesses[jnp.argmax(_at_each(log_density, guesses))]
    steps = np.arange(-_SIDE, _SIDE + 1) / _SIDE
    wide = origin + np.sinh(steps * np.arcsinh(reach))

    def unsettled(zoom: _Zoom) -> Array:
        drop = zoom.values[1] - jnp.minimum(zoom.values[0], zoom.values[2])
        can_refine = (zoom.points[2] - zoom.points[0] > finest) & (zoom.rounds < _MAX_ZOOMS)
        return (zoom.rounds == 0) | (~(drop < 0.5) & can_refine)

    def refine(zoom: _Zoom) -> _Zoom:
        left, centre, right = zoom.points
        narrow = centre + steps * jnp.where(steps < 0, centre - left, right - centre)
        grid = choose(zoom.rounds == 0, wide, narrow)
        values = _at_each(log_density, grid)
        first = jnp.clip(jnp.argmax(values) - 1, 0, 2 * _SIDE - 2)
        points, around = (jax.lax.dynamic_slice(a, (first,), (3,)) for a in (grid, values))
        return _Zoom(points, around, zoom.rounds + 1)

    zoom = jax.lax.while_loop(unsettled, refine, _Zoom(jnp.zeros(3), jnp.zeros(3), jnp.array(0)))
    gaps = jnp.diff(zoom.points)
    slopes = jnp.diff(zoom.values) / gaps
    curvature = 2 * (slopes[0] - slopes[1]) / jnp.sum(gaps)
    # A flat top has no curvature, but the previous zoom showed a drop within this distance.
    widest = 1.5 * _SIDE * jnp.max(gaps)
    scale = jnp.where(curvature > 0, jnp.minimum(jnp.sqrt(2 / curvature), widest), widest)
    return Peak(zoom.points[1], scale, zoom.values[1])


def extent(log_density: LogDensity, peak: Array, count: int) -> Array:
    """The two values of t beyond which a density at sinh(t), with its peak at 0, is negligible."""
    trials = np.geomspace(1.5, 40.0, count)
    values = _at_each(log_density, jnp.asarray(np.sinh(np.concatenate([-trials, trials]))))
    matters = values.reshape(2, count) + np.log(np.cosh(trials))[None] > peak - NEGLIGIBLE
    beyond = np.append(trials[1:], trials[-1])
    return jnp.max(jnp.where(matters, beyond[None], trials[0]), axis=1) * np.array([-1.0, 1.0])


def first_count(log_density: LogDensity, guesses: Array) -> Array:
    """The count below which a distribution has negligible mass."""

    def at_integer(value: Array) -> Array:
        return jnp.where(value > -0.5, log_density(jnp.abs(jnp.round(value))), -jnp.inf)

    peak = find_peak(at_integer, jnp.round(guesses), reach=_LARGEST_MODE, finest=2.0)
    # The trial at zero catches a second mode there, as in zero-inflated counts.
    trials = jnp.append(jnp.round(peak.centre) - np.round(np.geomspace(1, _WIDEST_SPREAD, 96)), 0.0)
    trials = jnp.maximum(trials, 0.0)
    matters = _at_each(at_integer, trials) > peak.value - NEGLIGIBLE
    lowest = jnp.min(jnp.where(matters, trials, jnp.round(peak.centre)))
    return jnp.max(jnp.where(trials < lowest, trials, 0.0))


def reach_for(ends: int) -> float:
    """For an axis with that many finite ends."""
    return REACH_OF_A_LOG if ends else REACH_OF_A_REAL
