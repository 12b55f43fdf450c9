"""Find where a one-dimensional density lives, with no hint of its place or units."""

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
    height: Array


class _Zoom(NamedTuple):
    points: Array
    """The best point so far, between its two neighbours."""
    heights: Array
    rounds: Array


def heights(log_density: LogDensity, points: Array) -> Array:
    values = jax.vmap(log_density)(points)
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def find_peak(log_density: LogDensity, guesses: Array, reach: float, finest: float = 0.0) -> Peak:
    """Zoom in on the mode, from a geometric grid over ±`reach` around the best of `guesses`.

    No derivative is used, so overflow in the tails and integer supports do no harm.
    """
    origin = guesses[jnp.argmax(heights(log_density, guesses))]
    steps = np.arange(-_SIDE, _SIDE + 1) / _SIDE
    wide = origin + np.sinh(steps * np.arcsinh(reach))

    def unsettled(zoom: _Zoom) -> Array:
        drop = zoom.heights[1] - jnp.minimum(zoom.heights[0], zoom.heights[2])
        can_refine = (zoom.points[2] - zoom.points[0] > finest) & (zoom.rounds < _MAX_ZOOMS)
        return (zoom.rounds == 0) | (~(drop < 0.5) & can_refine)

    def refine(zoom: _Zoom) -> _Zoom:
        left, centre, right = zoom.points
        narrow = centre + steps * jnp.where(steps < 0, centre - left, right - centre)
        grid = choose(zoom.rounds == 0, wide, narrow)
        values = heights(log_density, grid)
        first = jnp.clip(jnp.argmax(values) - 1, 0, 2 * _SIDE - 2)
        points, around = (jax.lax.dynamic_slice(a, (first,), (3,)) for a in (grid, values))
        return _Zoom(points, around, zoom.rounds + 1)

    zoom = jax.lax.while_loop(unsettled, refine, _Zoom(jnp.zeros(3), jnp.zeros(3), jnp.array(0)))
    gaps = jnp.diff(zoom.points)
    slopes = jnp.diff(zoom.heights) / gaps
    curvature = 2 * (slopes[0] - slopes[1]) / jnp.sum(gaps)
    # A flat top has no curvature, but the previous zoom showed a drop within this distance.
    widest = 1.5 * _SIDE * jnp.max(gaps)
    scale = jnp.where(curvature > 0, jnp.minimum(jnp.sqrt(2 / curvature), widest), widest)
    return Peak(zoom.points[1], scale, zoom.heights[1])


def extent(log_density: LogDensity, height: Array, rungs: int) -> Array:
    """The two values of t beyond which a density at sinh(t), with its peak at 0, is negligible."""
    ladder = np.geomspace(1.5, 40.0, rungs)
    values = heights(log_density, jnp.asarray(np.sinh(np.concatenate([-ladder, ladder]))))
    matters = values.reshape(2, rungs) + np.log(np.cosh(ladder))[None] > height - NEGLIGIBLE
    beyond = np.append(ladder[1:], ladder[-1])
    return jnp.max(jnp.where(matters, beyond[None], ladder[0]), axis=1) * np.array([-1.0, 1.0])


def first_count(log_density: LogDensity, guesses: Array) -> Array:
    """The count below which a distribution has negligible mass."""

    def at_integer(value: Array) -> Array:
        return jnp.where(value > -0.5, log_density(jnp.abs(jnp.round(value))), -jnp.inf)

    peak = find_peak(at_integer, jnp.round(guesses), reach=_LARGEST_MODE, finest=2.0)
    # The rung at zero catches a second mode there, as in zero-inflated counts.
    ladder = jnp.append(jnp.round(peak.centre) - np.round(np.geomspace(1, _WIDEST_SPREAD, 96)), 0.0)
    ladder = jnp.maximum(ladder, 0.0)
    matters = heights(at_integer, ladder) > peak.height - NEGLIGIBLE
    lowest = jnp.min(jnp.where(matters, ladder, jnp.round(peak.centre)))
    return jnp.max(jnp.where(ladder < lowest, ladder, 0.0))


def reach_for(ends: int) -> float:
    """For an axis with that many finite ends."""
    return REACH_OF_A_LOG if ends else REACH_OF_A_REAL
