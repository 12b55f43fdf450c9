"""The initial conditions among which to learn: the directions that Z may read, and its penalty."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.record import Record
from ..._priors.learned import KNOTS, InitialValues
from ..maps.region import Region
from ..tuning.family import split_into
from .symmetries import Symmetries

_SPANNED = (0.02, 0.98)
"""The quantiles of the feet between which the knots lie."""
_HEIGHT, _LINEAR, _TURN = 0.05, 0.02, 1.0
"""The penalty on a spline's slope, a linear term and a direction's turn, over that on a bend."""


def ridges_for(directions: int) -> int:
    """One more, where a mixture of the directions may be what matters."""
    return directions + (directions > 1)


def flat_values(size: int, ridges: int) -> InitialValues:
    return InitialValues(*map(np.zeros, (size, (ridges, size), ridges, (ridges, KNOTS))))


def directions_that_matter(
    region: Region, symmetries: Symmetries, unread: Sequence[int]
) -> Float[np.ndarray, "directions d"]:
    """The axis of each range, less its part along the symmetries. None repeats the others."""
    size, chosen = len(region.names), []
    ignored = np.vstack([symmetries, np.eye(size)[list(unread)]])
    for axis in (np.eye(size) - np.linalg.pinv(ignored) @ ignored).round(12)[region.ranged]:
        if np.linalg.matrix_rank(np.array([*chosen, axis]), 1e-6) > len(chosen):
            chosen.append(axis / np.abs(axis).max())
    return np.reshape(chosen, (len(chosen), size))


class Family(Record):
    """Z as a function of q, a flat vector. At q = 0 it is 0, which is the default prior."""

    logs: Float[Any, "terms d"]
    """Rows of the identity: the parameters whose log has a linear term."""
    directions: Float[Any, "directions d"]
    offsets: Float[Any, " directions"]
    """They put most feet between -1 and 1."""

    @classmethod
    def spanning(
        cls, region: Region, directions: np.ndarray, feet: np.ndarray, truths: np.ndarray
    ) -> Self:
        """Most of the `feet`, and all of the `truths`. Both are positions along the directions."""
        low, high = np.quantile(feet, _SPANNED, axis=0).reshape(2, -1)
        low, high = np.minimum(low, truths.min(axis=0)), np.maximum(high, truths.max(axis=0))
        half = np.maximum((high - low) / 2, 1e-12)
        logs = np.eye(len(region.names))[[domain.logarithmic for domain in region.domains]]
        return cls(logs, directions / half[:, None], -(low + high) / 2 / half)

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        ridges = ridges_for(len(self.directions))
        # A lone direction has nothing to turn towards.
        turns = (ridges, len(self.directions) * (ridges > 1))
        return [(len(self.logs),), turns, (ridges, KNOTS)]

    @property
    def size(self) -> int:
        return sum(np.prod(shape, dtype=int) for shape in self._shapes)

    def values(self, q: Any) -> InitialValues:
        (linear, turns, rises), count = split_into(q, self._shapes), len(self.directions)
        mixing = np.eye(len(rises), count)
        if turns.size:
            mixing[-1] = (-1.0) ** np.arange(count) / count**0.5
            mixing = mixing + turns
        return InitialValues(
            linear @ self.logs, mixing @ self.directions, mixing @ self.offsets, rises
        )

    def __call__(self, q: Array, foot: Array, estimate: Any = None) -> Array:
        return self.values(q)(jnp.asarray(foot))

    def penalty(self) -> Float[np.ndarray, "q q"]:
        """As a quadratic form."""

        def terms(q: np.ndarray) -> np.ndarray:
            linear, turns, rises = split_into(q, self._shapes)
            weighted = (_LINEAR, linear), (_TURN, turns), (_HEIGHT, rises), (1.0, np.diff(rises))
            return np.concatenate([weight**0.5 * part.ravel() for weight, part in weighted])

        root = np.array([terms(unit) for unit in np.eye(self.size)])
        return root @ root.T
