"""The unconstrained coordinates in which all computation happens.

A range with one open end has its log, and one with two its logit. A parameter that may be 0 has a
signed standard deviation, in which the likelihood is even: see `Nonnegative`. Then u and -u are the
same parameter, and `reflected` chooses between them.
"""

import itertools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics.record import Record, static
from . import cholesky
from .domains import Nonnegative, Range, correlation

_Vectors = Float[Any, "*batch d"]


class Coordinates(Record):
    """The map from a point to theta. It holds no names, so names never cause a compile."""

    ranges: tuple[Range, ...] = static()
    basis: Float[Any, "d d"] | None = None
    """Where real parameters are nearly collinear, a point holds combinations of them that are not.
    This matrix takes it back to one coordinate for each parameter."""
    inverse: Float[Any, "d d"] | None = None

    def __len__(self) -> int:
        return len(self.ranges)

    def _mask(self, test: Callable[[Range], bool]) -> np.ndarray:
        return np.array([*map(test, self.ranges)], dtype=bool)

    @property
    def logarithmic(self) -> np.ndarray:
        return self._mask(lambda element: element.logarithmic)

    @property
    def bounded(self) -> np.ndarray:
        return self._mask(lambda element: element.ends > 0)

    @property
    def nonnegative(self) -> np.ndarray:
        return self._mask(lambda element: element.may_be_zero)

    @property
    def has_boundary(self) -> bool:
        """Whether some parameter may be 0."""
        return any(element.may_be_zero for element in self.ranges)

    def at_zero(self, point: _Vectors) -> Bool[Any, "*batch d"]:
        return (point == 0) & self.nonnegative

    @property
    def correlations(self) -> list[int]:
        """Each shares the coordinates of a Cholesky factor with the two parameters before it."""
        return [j for j, element in enumerate(self.ranges) if element == correlation]

    @property
    def _squared(self) -> np.ndarray:
        return self._mask(lambda element: isinstance(element, Nonnegative) and element.squared)

    def reflected(self, point: Float[Array, " d"]) -> Float[Array, " d"]:
        """The same parameters, with no nonnegative one's coordinate below 0."""
        flips = jnp.logical_and(self.nonnegative, point < 0)
        for j in self.correlations:
            flips = flips.at[j].set(flips[j - 2])
        return jnp.where(flips, -point, point)

    def _each(self, method: str, vector: _Vectors, xp: ModuleType) -> _Vectors:
        parts, start = [], 0
        for element, run in itertools.groupby(self.ranges):
            stop = start + len(list(run))
            parts.append(getattr(element, method)(vector[..., start:stop], xp))
            start = stop
        return xp.concatenate(parts, axis=-1) if parts else vector

    def part(self, start: int) -> "Coordinates":
        """Of the parameters from `start` on, which the basis does not mix with earlier ones."""
        ranges = self.ranges[start:]
        if self.basis is None or self.inverse is None or all(element.ends for element in ranges):
            return Coordinates(ranges)
        return Coordinates(ranges, self.basis[start:, start:], self.inverse[start:, start:])

    def unmixed(self, point: _Vectors) -> _Vectors:
        """The point with one coordinate for each parameter."""
        return point if self.basis is None else point @ self.basis.T

    def mixed(self, u: _Vectors) -> _Vectors:
        return u if self.inverse is None else u @ self.inverse.T

    def plain(self, point: _Vectors) -> _Vectors:
        """In the coordinates of `Parameters`, which know of no basis and no squares."""
        u = self.unmixed(point)
        return u ** (1 + self._squared) if self._squared.any() else u

    def from_plain(self, u: _Vectors) -> _Vectors:
        if self._squared.any():
            xp = np if isinstance(u, np.ndarray) else jnp
            u = xp.where(self._squared, xp.sqrt(xp.abs(u)), u)
        return self.mixed(u)

    def constrain(self, point: _Vectors, xp: ModuleType = jnp) -> _Vectors:
        u = self.unmixed(point)
        for j in self.correlations:
            u = cholesky.to_declared(u, j, xp)
        return self._each("constrain", u, xp)

    def unconstrain(self, theta: _Vectors, xp: ModuleType = jnp) -> _Vectors:
        u = self._each("unconstrain", theta, xp)
        for j in self.correlations:
            u = cholesky.from_declared(u, j, xp)
        return self.mixed(u)

    def log_slopes(self, point: _Vectors, xp: ModuleType = jnp) -> _Vectors:
        """log dtheta/du, element by element. It is 0 for the real ones, which a basis mixes."""
        return self._each("log_jacobian", point, xp)

    def jacobian(self, point: _Vectors, xp: ModuleType = jnp) -> Float[Any, "d d"]:
        """dtheta/dpoint."""
        basis = np.eye(len(self)) if self.basis is None else self.basis
        for j in self.correlations:
            basis = cholesky.jacobian(point, j, xp) @ basis
        return xp.exp(self.log_slopes(point, xp))[:, None] * basis

    def rounding_scale(self, size: _Vectors) -> _Vectors:
        """How large a point of this size is for rounding's purposes, once it has cancelled."""
        if self.basis is None or self.inverse is None:
            return size
        return abs(self.inverse) @ (abs(self.basis) @ size)

    def log_jacobian(self, u: _Vectors) -> Float[Array, "*batch"]:
        pairs = (cholesky.log_jacobian(u, j) for j in self.correlations)
        return sum(pairs, start=jnp.sum(self.log_slopes(u), axis=-1))
