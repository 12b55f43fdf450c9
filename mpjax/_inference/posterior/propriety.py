"""Look far along each parameter for a plateau, which a finite rule would hide."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.shapes import Flag
from ..._priors.interest import Coordinate
from .conditional import Conditional, density, place_of_estimate
from .nodes import NEGLIGIBLE

_IN_LOGS, _IN_ERRORS = np.array([6.0, 10.0, 14.0]), np.array([8.0, 16.0, 32.0])
_LEVEL = 0.1
_FAR_LOGIT, _FAR_FROM_THE_ESTIMATE = 10.0, 8.0


def levels_off(conditional: Conditional) -> Flag:
    place, errors = place_of_estimate(conditional.fitted)
    size = len(place)
    distances = jnp.where(conditional.logarithmic[:, None], _IN_LOGS, errors[:, None] * _IN_ERRORS)
    steps = (distances[:, :, None] * np.eye(size)[:, None, :]).reshape(-1, size)
    steps = jnp.concatenate([jnp.zeros((1, size)), steps, -steps]) * (1 - conditional.chart)
    found = jax.vmap(lambda step: density(conditional, place + step, conditional.fitted.psi))(steps)
    values = found.rest + found.prior
    near, middle, far = jnp.moveaxis((values[1:] - values[0]).reshape(2, size, -1), -1, 0)
    # Farthest out a density may be all rounding error, so a nearer level stretch counts too.
    level = (far > middle - _LEVEL) & (far > -NEGLIGIBLE) & jnp.isfinite(far)
    level |= (jnp.abs(middle - near) < _LEVEL) & (middle > -NEGLIGIBLE)
    return jnp.any(level & (conditional.chart == 0))


def level_to_an_end(
    conditional: Conditional, psis: Float[Array, " nodes"], heights: Float[Array, " nodes"]
) -> Flag:
    """Whether it stops falling along an interest with two ends, as at a unit root.

    Further out floats cannot tell the interest from its end, and the heights are rounding error.
    """
    fitted, middle = conditional.fitted, len(psis) // 2
    interest = fitted.system.interest
    if not isinstance(interest, Coordinate):
        return jnp.array(False)
    has_two = np.array([element.ends == 2 for element in interest.coordinates.ranges])
    outer = np.delete(np.arange(len(psis)), middle)
    inner = outer - np.sign(outer - middle)
    far = (abs(psis) > _FAR_LOGIT) & (abs(psis - fitted.psi) > _FAR_FROM_THE_ESTIMATE)
    level = heights[outer] - heights[inner] > -_LEVEL * abs(psis[outer] - psis[inner])
    matters = heights[inner] > heights[middle] - NEGLIGIBLE
    return jnp.any(has_two & (interest.selector > 0)) & jnp.any(far[outer] & level & matters)
