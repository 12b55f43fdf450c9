"""A continuous response's quantile, with derivatives in the parameters up to the third.

No derivative passes through the search. They come from the equation that the root solves.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.shapes import Scalar
from ..domains import Range
from ..likelihood import LOG_OF_NOTHING, NO_MASS_BEYOND, Likelihood
from ..locate import NEGLIGIBLE, Peak, find_peak, reach_for
from ..quadrature import on_real_line
from ..rows import RowPoint
from ..truncation import Window

_MAX_STEPS, _WIDEST = 100, 40.0
_TRIAL_ENDS = np.geomspace(1.0, _WIDEST, 64)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_NEAR_THE_ROOT = 1e-6
"""A step this short leaves the two last Newton steps exact to rounding."""


class _Line(NamedTuple):
    """The support by t, where the unconstrained value is centre + scale sinh t. It stays still."""

    axis: Range | Window
    peak: Peak

    def response(self, t: Array) -> Array:
        return self.axis.constrain(self.peak.centre + self.peak.scale * jnp.sinh(t))

    def log_density(self, likelihood: Likelihood, row_point: RowPoint, t: Array) -> Array:
        u = self.peak.centre + self.peak.scale * jnp.sinh(t)
        value = on_real_line(lambda y: likelihood.log_density(row_point, y), self.axis, u, False)
        return value + jnp.log(self.peak.scale * jnp.cosh(t))


def _root(miss_and_slope: Callable[[Scalar], tuple[Scalar, Scalar]]) -> Scalar:
    """Of a falling function, by Newton's method inside a bracket (Press et al. 2007, rtsafe)."""

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high, _, count = state
        miss, slope = miss_and_slope(t)
        below = jnp.where(jnp.isnan(miss), t < 0, miss > 0)
        low, high = jnp.where(below, t, low), jnp.where(below, high, t)
        step = miss / slope
        newton = t + jnp.clip(step, -1.0, 1.0)
        inside = (newton >= low) & (newton <= high)
        return jnp.where(inside, newton, (low + high) / 2), low, high, step, count + 1

    t, _, _, step, _ = jax.lax.while_loop(
        lambda state: ~(jnp.abs(state[3]) < _NEAR_THE_ROOT) & (state[4] < _MAX_STEPS),
        advance,
        tuple(jnp.array([0.0, -_WIDEST, _WIDEST, 1.0, 0.0])),
    )
    return jnp.where(jnp.abs(step) < _NEAR_THE_ROOT, t, jnp.nan)


def _by_formula(
    likelihood: Likelihood, row_point: RowPoint, line: _Line, probability: float
) -> tuple[Scalar, Scalar, Scalar]:
    """The root; as the parameters move, the chance between it and the quantile, and its density."""
    still = jax.lax.stop_gradient((likelihood, row_point))

    def miss(model: Likelihood, at: RowPoint, t: Scalar) -> Scalar:
        return jnp.exp(model.log_chance(at, line.response(t))) - (1 - probability)

    root = _root(lambda t: (miss(*still, t), jnp.exp(line.log_density(*still, t))))
    return (
        root,
        miss(likelihood, row_point, root),
        jnp.exp(line.log_density(likelihood, row_point, root)),
    )


def _by_nodes(
    likelihood: Likelihood, row_point: RowPoint, line: _Line, probability: float
) -> tuple[Scalar, Scalar, Scalar]:
    """The same from the smaller tail, by Gauss and Legendre's rule from t to its end."""
    still = jax.lax.stop_gradient((likelihood, row_point))
    side, chance = (1, 1 - probability) if probability > 0.5 else (-1, probability)

    def logs(model: Likelihood, at: RowPoint, nodes: Array) -> Array:
        values = jax.vmap(lambda t: line.log_density(model, at, t))(nodes)
        return jnp.where(jnp.isfinite(values), values, LOG_OF_NOTHING)

    matters = logs(*still, side * jnp.asarray(_TRIAL_ENDS[:-1])) > math.log(chance) - NEGLIGIBLE
    end = side * jnp.max(jnp.where(matters, _TRIAL_ENDS[1:], _TRIAL_ENDS[0]))

    def rule(t: Scalar) -> tuple[Array, Array]:
        """t itself comes last, with no weight."""
        half = (end - t) / 2
        return t + half * np.append(_NODES + 1, 0.0), half * np.append(_WEIGHTS, 0.0)

    def miss_and_slope(t: Scalar) -> tuple[Scalar, Scalar]:
        nodes, weights = rule(t)
        values = jnp.exp(logs(*still, nodes))
        return jnp.sum(weights * values) - side * chance, values[-1]

    root = _root(miss_and_slope)
    nodes, weights = rule(root)
    # Far nodes add nothing, but their derivatives can overflow.
    used = logs(*still, nodes) > math.log(chance) - NO_MASS_BEYOND
    masses = jnp.exp(logs(likelihood, row_point, jnp.where(used, nodes, root)))
    return root, jnp.sum(used * weights * masses) - side * chance, masses[-1]


def quantile(likelihood: Likelihood, row_point: RowPoint, probability: float) -> Array:
    fixed, at = jax.lax.stop_gradient((likelihood, row_point))
    axis = fixed.line(at)
    guesses = jnp.nan_to_num(axis.unconstrain(fixed.guesses(at)), posinf=0.0, neginf=0.0)

    def log_density(u: Array) -> Array:
        return on_real_line(lambda y: fixed.log_density(at, y), axis, u, False)

    line = _Line(axis, find_peak(log_density, jnp.append(0.0, guesses), reach_for(axis.ends)))
    solve = _by_nodes if likelihood.survival is None else _by_formula
    root, miss, at_root = solve(likelihood, row_point, line, probability)

    def density(t: Array) -> Array:
        return jnp.exp(line.log_density(likelihood, row_point, t))

    # Two Newton steps from the root are exact in three derivatives.
    step = miss / at_root
    first, second, last = jax.vmap(density)(root + step * np.append(_GAUSS_NODES, 1.0))
    return line.response(root + step + (miss - step * (first + second) / 2) / last)
