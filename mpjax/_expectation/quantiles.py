"""A continuous response's quantile, with derivatives in the parameters up to the third."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Site
from .._quadrature.locate import find_peak, reach_for

_MAX_STEPS = 100
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_NEAR_THE_ROOT = 1e-6
"""A step this short leaves the two last Newton steps exact to rounding."""


def _root(likelihood: Likelihood, site: Site, probability: float) -> Array:
    """Newton's method inside a bracket, in t where the unconstrained value is centre + sinh t."""
    axis = likelihood.line(site)

    def log_density(u: Array) -> Array:
        return likelihood.log_density(site, axis.constrain(u)) + axis.log_jacobian(u)

    guesses = jnp.nan_to_num(axis.unconstrain(likelihood.guesses(site)), posinf=0.0, neginf=0.0)
    peak = find_peak(log_density, jnp.append(0.0, guesses), reach_for(axis.ends))

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high, _, count = state
        u = peak.centre + peak.scale * jnp.sinh(t)
        miss = jnp.exp(likelihood.log_chance(site, axis.constrain(u))) - (1 - probability)
        below = jnp.where(jnp.isnan(miss), t < 0, miss > 0)
        low, high = jnp.where(below, t, low), jnp.where(below, high, t)
        step = miss / (jnp.exp(log_density(u)) * peak.scale * jnp.cosh(t))
        newton = t + jnp.clip(step, -1.0, 1.0)
        inside = (newton >= low) & (newton <= high)
        return jnp.where(inside, newton, (low + high) / 2), low, high, step, count + 1

    t, _, _, step, _ = jax.lax.while_loop(
        lambda state: ~(jnp.abs(state[3]) < _NEAR_THE_ROOT) & (state[4] < _MAX_STEPS),
        advance,
        tuple(jnp.array([0.0, -40.0, 40.0, 1.0, 0.0])),
    )
    y = axis.constrain(peak.centre + peak.scale * jnp.sinh(t))
    return jnp.where(jnp.abs(step) < _NEAR_THE_ROOT, y, jnp.nan)


def quantile(likelihood: Likelihood, site: Site, probability: float) -> Array:
    root = _root(*jax.lax.stop_gradient((likelihood, site)), probability)
    miss = jnp.exp(likelihood.log_chance(site, root)) - (1 - probability)

    def density(y: Array) -> Array:
        return jnp.exp(likelihood.log_density(site, y))

    # Two Newton steps from the root are exact in three derivatives.
    step = miss / density(root)
    passed = step * jnp.mean(jax.vmap(density)(root + step * _GAUSS_NODES))
    return root + step + (miss - passed) / density(root + step)
