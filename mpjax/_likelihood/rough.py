"""A rough, cheap stand-in for the expected information, to steer a fit from far away."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .domains import Range
from .likelihood import Likelihood
from .rows import RowPoint, Rows

_HERMITE_NODES = np.array([-1.0, 0.0, 1.0]) * math.sqrt(3)
_HERMITE_WEIGHTS = np.array([1.0, 4.0, 1.0]) / 6
_NEARLY_NORMAL = 0.1
"""The share by which the rise from a response to the mode may differ from a parabola's."""


def _stand_ins(
    likelihood: Likelihood, row_point: RowPoint, y: Array, support: Range
) -> Float[Array, " 3"]:
    """Nodes for the normal law that has the density's slope and curvature at y, if that fits."""

    def log_density(u: Array) -> Array:
        return likelihood.log_density(row_point, support.constrain(u)) + support.log_jacobian(u)

    u, one = support.unconstrain(y), jnp.ones(())
    (value, slope), (_, bend) = jax.jvp(lambda v: jax.jvp(log_density, (v,), (one,)), (u,), (one,))
    mode, rise = u - slope / bend, -(slope**2) / bend / 2
    fits = (bend < 0) & (jnp.abs(log_density(mode) - value - rise) < _NEARLY_NORMAL * (1 + rise))
    return jnp.where(fits, support.constrain(mode + _HERMITE_NODES / jnp.sqrt(-bend)), y)


def rough_information_of_rows(
    likelihood: Likelihood, point: Float[Array, " d"], y: Array, rows: Rows
) -> Float[Array, "d d"]:
    """Exact for normal and lognormal errors, by a three-point Gauss-Hermite rule.

    Other rows give the outer product of their score (Berndt, Hall, Hall and Hausman 1974).
    """
    support = likelihood.support

    def one(row_point: RowPoint, response: Array) -> tuple[Array, Array]:
        nodes, weights = response[None], np.ones(1)
        if isinstance(support, Range) and row_point.censoring is None:
            nodes, weights = _stand_ins(likelihood, row_point, response, support), _HERMITE_WEIGHTS

        def values(delta: Array) -> Array:
            return jax.vmap(lambda node: likelihood.log_likelihood(row_point.shift(delta), node))(
                nodes
            )

        scores = jax.jacfwd(values)(row_point.origin)
        return row_point.design, (scores * weights[:, None]).T @ scores

    return likelihood.total(rows, *likelihood.over_rows(one, point, rows, y))[0]
