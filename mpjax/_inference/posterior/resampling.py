"""A few equally weighted draws on each side of a null, by which `tune` can change the prior."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.shapes import Scalar
from ..._status import Status
from .conditional import Conditional
from .curve import Curve
from .log_scale import point_of
from .marginal import Draws
from .nodes import log_cosh
from .transport import traced

_LEAST_WIDTH = 1e-200
"""So that a null beyond every node still has draws on its far side."""


def feet_on_each_side(
    curve: Curve, draws: Draws, conditional: Conditional, psi: Scalar, count: int = 32
) -> Float[Array, "2 count d"]:
    """What Z takes at the feet of `count` draws above the null, and of as many below it.

    They are picked at evenly spaced quantiles of the weights, as in Kitagawa (1996).
    """
    u, null = curve.u, curve.axis.u(psi)
    borders = jnp.concatenate([u[:1], (u[1:] + u[:-1]) / 2, u[-1:]])
    widths = jnp.diff(jnp.stack([jnp.maximum(borders, null), jnp.minimum(borders, null)]))

    def side(width: Array) -> Array:
        log_weights = draws.log_weights + (log_cosh(u) + jnp.log(width + _LEAST_WIDTH))[:, None]
        # In the order of the draws, so that the picks are spread evenly over the dispersions.
        shares = jnp.cumsum(jax.nn.softmax(log_weights.T.ravel()))
        picks = jnp.searchsorted(shares, (np.arange(count) + 0.5) / count)
        points = point_of(conditional.fitted, draws.phis[picks % len(u), picks // len(u)])
        traces = jax.vmap(lambda point: traced(conditional, point[None]))(points)
        found, feet = traces.status == Status.OK, traces.arguments[:, 0]
        return jnp.where(found[:, None], feet, feet[jnp.argmax(found)])

    return jax.vmap(side)(widths)
