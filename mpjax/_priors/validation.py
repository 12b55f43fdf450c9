"""Whether the sizes that were measured for a learned prior speak of the data set at hand.

They hold for one model, interest and design, and for truths in one region.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._likelihood.domains import Range, axes_of, made_up
from .._likelihood.rows import Rows
from .._numerics.record import Record
from .._numerics.shapes import Code, Point
from .._status import Status
from .matching_equation import System

_SAME = 1e-7


def has_log_scale(domain: Range) -> bool:
    return domain.logarithmic or domain.may_be_zero


def log_scale(
    domains: Sequence[Range], theta: Float[Any, "*batch d"], xp: ModuleType = jnp
) -> Float[Any, "*batch d"]:
    return xp.stack([each.on_log_scale(theta[..., j], xp) for j, each in enumerate(domains)], -1)


def signature(system: System, theta: Point) -> Float[Array, "5"]:
    """n, the interest, the censoring, the model and the covariates, each as one number.

    The last two are the log-likelihood of equal responses: with every covariate at 1, and as they
    are. None of the five depends on the order of the rows, or on padding.
    """
    rows, point = system.rows, system.likelihood.coordinates.unconstrain(theta)
    ends = jax.tree.leaves(rows.censoring)
    censoring = sum(rows.sum(jnp.arcsinh(end.clip(-1e300, 1e300))) for end in ends)
    support = system.likelihood.support
    y = jnp.asarray(made_up(support, np.full((rows.length, len(axes_of(support))), 0.3)))

    def value(x: PyTree) -> Array:
        return system.likelihood.value(point, y, Rows(x, None, rows.length, rows.weights))

    both = jax.tree.map(lambda column: jnp.stack([jnp.ones_like(column), column]), rows.x)
    values = jnp.full(2, value(None)) if rows.x is None else jax.lax.map(value, both)
    return jnp.array([rows.n, system.interest.psi(point), censoring, *values], dtype=float)


class Validation(Record):
    theta: Float[Any, " d"]
    signature: Float[Any, "5"]
    """At `theta`. NaN for a part that was drawn at random, and so may be anything."""
    contrasts: Float[Any, "d d"]
    """Of the estimate on the log scale. They leave out what the test is invariant to."""
    bounds: Float[Any, "2 d"]
    """Between which those fell, for nearly every data set that was drawn in the region."""

    def status(self, system: System, estimate: Point) -> Code:
        found = signature(system, jnp.asarray(self.theta))
        coordinates = system.likelihood.coordinates
        same = jnp.isclose(found, self.signature, _SAME, _SAME) | jnp.isnan(self.signature)
        u = log_scale(coordinates.ranges, coordinates.constrain(estimate))
        contrasts = jnp.sum(self.contrasts * u[None], axis=-1)
        inside = (contrasts >= self.bounds[0]) & (contrasts <= self.bounds[1])
        return jnp.where(jnp.all(same) & jnp.all(inside), Status.OK, Status.NOT_VALIDATED)
