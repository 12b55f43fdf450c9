"""All that is fixed before the response is drawn, and one row of it at a point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._numerics.linalg import dot
from .._numerics.record import Record, static
from .._numerics.shapes import Point, Scalar
from .._observation.censoring import Censoring


class Rows(Record):
    x: PyTree
    censoring: Censoring | None
    n: int = static()


def covariate_columns(rows: Rows) -> Float[np.ndarray, "n columns"]:
    """The covariates that vary, side by side."""
    leaves = [
        np.reshape(leaf, (rows.n, -1)) for leaf in jax.tree.leaves(rows.x) if len(leaf) == rows.n
    ]
    x = np.column_stack([np.zeros(rows.n), *leaves])
    x = x[:, np.isfinite(x).all(axis=0)]
    return x[:, np.ptp(x, axis=0) > 0]


class Site(NamedTuple):
    """One row at one value of the parameters."""

    predictor: Scalar
    shared: Float[Array, " shared"]
    design: Float[Array, " coefficients"]
    x: PyTree
    censoring: Censoring | None
    point: Point
    """The whole parameter, before any `shift`. A user's sampler may depend on it in any way."""

    @property
    def origin(self) -> Float[Array, " local"]:
        """No shift in any local parameter."""
        return jnp.zeros(len(self.shared) + (len(self.design) > 0))

    def shift(self, delta: Float[Array, " local"]) -> "Site":
        if not len(self.design):
            return self._replace(shared=self.shared + delta)
        return self._replace(predictor=self.predictor + delta[0], shared=self.shared + delta[1:])


def localise(design: Float[Array, " coefficients"], direction: Point) -> Float[Array, " local"]:
    """A step in the whole parameter, as a step in one row's local parameters."""
    size = len(design)
    if not size:
        return direction
    return jnp.concatenate([dot(design, direction[:size])[None], direction[size:]])
