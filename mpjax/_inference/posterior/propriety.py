"""Look far along each parameter for a plateau, which a finite rule would hide."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._fitting.maximum import Fitted
from ..._numerics.shapes import Flag
from ..._priors.interest import Coordinate
from . import log_scale
from .conditional import Conditional, density
from .nodes import NEGLIGIBLE

_IN_LOGS, _IN_ERRORS = np.array([6.0, 10.0, 14.0]), np.array([8.0, 16.0, 32.0])
"""How far to look along a log, and along any other coordinate."""
_LEVEL = 0.1
"""A fall in the log density that counts as none."""
_FAR_LOGIT, _FAR_FROM_THE_ESTIMATE = 10.0, 8.0


def levels_off(conditional: Conditional) -> Flag:
    """Whether the joint density stops falling along a nuisance parameter, from the estimate."""
    fitted = conditional.fitted
    (phi, errors), is_a_log = log_scale.estimate(fitted), log_scale.is_logarithmic(fitted)
    size = len(phi)
    distances = jnp.where(is_a_log[:, None], _IN_LOGS, errors[:, None] * _IN_ERRORS)
    steps = (distances[:, :, None] * np.eye(size)[:, None, :]).reshape(-1, size)
    steps = jnp.concatenate([jnp.zeros((1, size)), steps, -steps]) * (1 - conditional.solved)
    found = jax.vmap(lambda step: density(conditional, phi + step, fitted.psi))(steps)
    values = found.log_likelihood + found.log_prior
    near, middle, far = jnp.moveaxis((values[1:] - values[0]).reshape(2, size, -1), -1, 0)
    # Farthest out a density may be all rounding error, so a nearer level stretch counts too.
    level = (far > middle - _LEVEL) & (far > -NEGLIGIBLE) & jnp.isfinite(far)
    level |= (jnp.abs(middle - near) < _LEVEL) & (middle > -NEGLIGIBLE)
    return jnp.any(level & (conditional.solved == 0))


def level_to_an_end(
    fitted: Fitted, psis: Float[Array, " nodes"], log_densities: Float[Array, " nodes"]
) -> Flag:
    """Whether it stops falling along an interest with two ends, as at a unit root.

    Further out floats cannot tell the interest from its end, and a density is rounding error.
    """
    interest, middle = fitted.system.interest, len(psis) // 2
    if not isinstance(interest, Coordinate):
        return jnp.array(False)
    farther = np.delete(np.arange(len(psis)), middle)
    nearer = farther - np.sign(farther - middle)
    far = (abs(psis) > _FAR_LOGIT) & (abs(psis - fitted.psi) > _FAR_FROM_THE_ESTIMATE)
    fall = log_densities[nearer] - log_densities[farther]
    level = fall < _LEVEL * abs(psis[farther] - psis[nearer])
    matters = log_densities[nearer] > log_densities[middle] - NEGLIGIBLE
    return interest.has_two_ends & jnp.any(far[farther] & level & matters)
