"""Find where a row's covariates cut a continuous density off, so that nodes can stop there.

The program says where to look: each comparison of y with something made from x. The density's
values there say whether it ends, and on which side.
"""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._jaxpr.comparisons import gaps_of
from .._jaxpr.frozen import Frozen, freeze
from .domains import Range, Support

_ROUNDING = 1e-9
"""A generous bound on the relative error of an end that was solved for."""
_INSIDE = np.array([_ROUNDING, 1e-6, 1e-3, 0.1])
"""Relative distances from an end at which to look for a density, since it may fade in."""
_NO_DENSITY = -800.0
"""Below this log, a density is 0 in float64."""
_NUDGE = 1e-3
"""How far the parameters are moved, to see whether an end moves with them."""

_Values = Float[Array, "..."]


@dataclasses.dataclass(frozen=True)
class Window:
    """A `Range` whose ends are traced. Either may be infinite."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    ends: int
    """Of the declared support."""
    is_continuous: ClassVar[bool] = True

    def _by_ends(
        self, both: _Values, low_only: _Values, high_only: _Values, neither: _Values | float
    ) -> _Values:
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        return jnp.where(
            has_low, jnp.where(has_high, both, low_only), jnp.where(has_high, high_only, neither)
        )

    def constrain(self, u: Float[Any, "..."], xp: ModuleType = jnp) -> _Values:
        between = self.low + (self.high - self.low) * jax.nn.sigmoid(u)
        return self._by_ends(between, self.low + jnp.exp(u), self.high - jnp.exp(-u), u)

    def unconstrain(self, value: _Values, xp: ModuleType = jnp) -> _Values:
        above, below = jnp.log(value - self.low), jnp.log(self.high - value)
        return self._by_ends(above - below, above, -below, value)

    def log_jacobian(self, u: _Values, xp: ModuleType = jnp) -> _Values:
        between = jnp.log(self.high - self.low) - jnp.logaddexp(0.0, u) - jnp.logaddexp(0.0, -u)
        return self._by_ends(between, u, -u, 0.0)

    def contains(self, value: _Values) -> Bool[Array, "..."]:
        return (value > self.low) & (value < self.high)

    def beyond(self, time: Float[Array, ""], side: float) -> "Window":
        """The part below `time` (side -1) or above it (+1). An infinite time cuts nothing."""
        if side < 0:
            return Window(self.low, jnp.minimum(self.high, time), self.ends)
        low = jnp.where(jnp.isinf(time), self.low, jnp.maximum(self.low, time))
        return Window(low, self.high, self.ends)

    def is_at_an_end(self, value: _Values) -> Bool[Array, "..."]:
        gap = jnp.minimum(value - self.low, self.high - value)
        return gap <= _ROUNDING * jnp.abs(value)


def _roots(gaps: Callable[[Array], Array]) -> Float[Array, " candidates"]:
    """Where each gap is zero, if it is linear in y; then, if it is linear in log y."""
    at_zero, slope_at_zero = jax.jvp(gaps, (jnp.zeros(()),), (jnp.ones(()),))
    at_one, slope_at_one = jax.jvp(gaps, (jnp.ones(()),), (jnp.ones(()),))
    return jnp.concatenate([-at_zero / slope_at_zero, jnp.exp(-at_one / slope_at_one)])


def _ends_among(
    candidates: Float[Array, " candidates"], log_density: Callable[[Array], Array], support: Range
) -> Float[Array, "2"]:
    sizes = jnp.where(candidates == 0, 1.0, jnp.abs(candidates))
    steps = np.stack([-_INSIDE, _INSIDE])[:, :, None]
    points = candidates[None, None] + steps * sizes[None, None]
    left, right = jax.vmap(log_density)(points.ravel()).reshape(points.shape) > _NO_DENSITY
    low = jnp.max(jnp.where(~left[0] & right.any(axis=0), candidates, -jnp.inf))
    high = jnp.min(jnp.where(~right[0] & left.any(axis=0), candidates, jnp.inf))
    ends = jnp.stack([jnp.maximum(low, support.low), jnp.minimum(high, support.high)])
    # Ends in the wrong order are those of a hole, which no window can leave out.
    return jnp.where(ends[0] < ends[1], ends, np.array([support.low, support.high]))


def find_ends(density: Frozen, support: Support, shared_size: int, x: PyTree) -> Frozen | None:
    """From (predictor, shared parameters, x) to a row's two ends. None if x cuts nothing off."""
    if x is None or not isinstance(support, Range):
        return None
    number, shared = np.zeros(()), np.zeros(shared_size)
    if (gaps := gaps_of(density, number, shared, number, *jax.tree.leaves(x))) is None:
        return None

    def ends(predictor: Array, parameters: Array, row: PyTree) -> Array:
        def roots(*at: Array) -> Array:
            return _roots(lambda y: jnp.concatenate(gaps(*at, y, *jax.tree.leaves(row))))

        here = roots(predictor, parameters)
        # Unequal nudges, lest they cancel in a ratio or a difference.
        factors = 1 - _NUDGE * np.sqrt(np.arange(2, len(parameters) + 2))
        there = roots(predictor + _NUDGE, parameters * factors)
        stays = jnp.abs(here - there) <= _ROUNDING * jnp.abs(here)
        candidates = jnp.where(stays, here, jnp.nan)
        return _ends_among(candidates, lambda y: density(predictor, parameters, y, row), support)

    return freeze("log_density", ends, number, shared, x)
