"""Look far along each nuisance parameter for a plateau, which a finite rule would hide."""

import jax
import jax.numpy as jnp
import numpy as np

from .._numerics.shapes import Flag
from .sections import Sections, density, place_of_estimate
from .sweep import NEGLIGIBLE

_IN_LOGS, _IN_ERRORS = np.array([6.0, 10.0, 14.0]), np.array([8.0, 16.0, 32.0])
_LEVEL = 0.1


def levels_off(sections: Sections) -> Flag:
    place, errors = place_of_estimate(sections.fitted)
    size = len(place)
    distances = jnp.where(sections.logarithmic[:, None], _IN_LOGS, errors[:, None] * _IN_ERRORS)
    steps = (distances[:, :, None] * np.eye(size)[:, None, :]).reshape(-1, size)
    steps = jnp.concatenate([jnp.zeros((1, size)), steps, -steps]) * (1 - sections.chart)
    found = jax.vmap(lambda step: density(sections, place + step, sections.fitted.psi))(steps)
    values = found.rest + found.prior
    near, middle, far = jnp.moveaxis((values[1:] - values[0]).reshape(2, size, -1), -1, 0)
    # Farthest out a density may be all rounding error, so a nearer level stretch counts too.
    level = (far > middle - _LEVEL) & (far > -NEGLIGIBLE) & jnp.isfinite(far)
    level |= (jnp.abs(middle - near) < _LEVEL) & (middle > -NEGLIGIBLE)
    return jnp.any(level & (sections.chart == 0))
