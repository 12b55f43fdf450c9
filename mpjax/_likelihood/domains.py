"""The ranges of parameters and the supports of observations."""

import functools
import math
import operator
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .._arguments import finite_number, whole_number
from .._errors import MpjaxError
from .._numerics.linalg import TINY
from .._numerics.shapes import Flag, Responses

_Numbers = Float[Any, "..."]
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class Range:
    """An open interval, with an increasing map onto it from the real line.

    The maps take `xp`, NumPy or JAX's, so that eager code need not compile to use them.
    """

    low: float
    high: float
    is_continuous: ClassVar[bool] = True
    is_closed: ClassVar[bool] = False
    may_be_zero: ClassVar[bool] = False

    @property
    def typical(self) -> float:
        """Some value inside it."""
        return float(self.constrain(0.0, np))

    @property
    def ends(self) -> int:
        return math.isfinite(self.low) + math.isfinite(self.high)

    @property
    def logarithmic(self) -> bool:
        """Whether its coordinate is a log or a logit."""
        return self.ends > 0

    def constrain(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        if self.ends == 2:
            share = jax.nn.sigmoid(u) if xp is jnp else np.exp(-np.logaddexp(0, -u))
            return self.low + (self.high - self.low) * share
        if math.isfinite(self.low):
            return self.low + xp.exp(u)
        return self.high - xp.exp(-u) if math.isfinite(self.high) else u

    def unconstrain(self, value: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        if self.ends == 0:
            return value
        above = xp.log(value - self.low) if math.isfinite(self.low) else 0.0
        return above - (xp.log(self.high - value) if math.isfinite(self.high) else 0.0)

    def log_jacobian(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        if self.ends == 2:
            return math.log(self.high - self.low) - xp.logaddexp(0.0, u) - xp.logaddexp(0.0, -u)
        if self.ends == 0:
            return xp.zeros_like(u)
        return u if math.isfinite(self.low) else -u

    def on_log_scale(self, value: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        """Its coordinate, but with a log for a parameter that may be 0."""
        return xp.log(value + _NEARLY_ZERO) if self.may_be_zero else self.unconstrain(value, xp)

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """Made-up responses, with which to probe a density."""
        return self.constrain(z, np)

    def contains(self, value: _Numbers) -> Bool[Any, "..."]:
        return (value > self.low) & (value < self.high)

    def __repr__(self) -> str:
        if self.high == math.inf and self.low in (0, -math.inf):
            return "positive" if self.low == 0 else "real"
        return f"between({self.low!r}, {self.high!r})"


@dataclass(frozen=True, repr=False)
class Closed(Range):
    """A range that holds its finite ends, and is its own coordinate."""

    is_closed: ClassVar[bool] = True

    @property
    def logarithmic(self) -> bool:
        return False

    def constrain(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return u

    def unconstrain(self, value: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return value

    def log_jacobian(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return xp.zeros_like(u)

    def contains(self, value: _Numbers) -> Bool[Any, "..."]:
        return (value >= self.low) & (value <= self.high) & (value < math.inf)

    def __repr__(self) -> str:
        return f"[{self.low:g}, {self.high:g}]"


@dataclass(frozen=True, repr=False)
class Nonnegative(Closed):
    """The value is |u| for a standard deviation, and u² for a variance.

    The likelihood is then smooth and even in u, and an estimate of 0 is an ordinary maximum.
    """

    squared: bool = False
    may_be_zero: ClassVar[bool] = True

    def constrain(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return u * u if self.squared else xp.where(u < 0, -u, u)

    def unconstrain(self, value: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return xp.sqrt(value) if self.squared else value

    def log_jacobian(self, u: _Numbers, xp: ModuleType = jnp) -> _Numbers:
        return xp.log(2 * xp.abs(u) + TINY) if self.squared else xp.zeros_like(u)

    def __repr__(self) -> str:
        return "nonnegative"


@dataclass(frozen=True)
class Counts:
    is_continuous: ClassVar[bool] = False
    typical: ClassVar[float] = 1.0

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        return np.round(2 * np.abs(z))

    def contains(self, value: _Numbers) -> Bool[Any, "..."]:
        return (value >= 0) & (value % 1 == 0)

    def __repr__(self) -> str:
        return "counts"


@dataclass(frozen=True)
class Finite:
    values: tuple[float, ...]
    is_continuous: ClassVar[bool] = False

    @property
    def typical(self) -> float:
        return self.values[0]

    def from_normal(self, z: np.ndarray) -> np.ndarray:
        """Any of them alike. At 0.3 it is the first, which a saved prior's signature relies on."""
        return np.take(self.values, (1e3 * np.abs(z - 0.3)).astype(int), mode="wrap")

    def contains(self, value: _Numbers) -> Bool[Any, "..."]:
        return functools.reduce(operator.or_, (value == known for known in self.values))

    def __repr__(self) -> str:
        return f"finite({', '.join(f'{value:.15g}' for value in self.values)})"


@dataclass(frozen=True)
class Vector:
    element: Range
    size: int

    def __repr__(self) -> str:
        return f"vector({self.element!r}, {self.size})"


Axis = Range | Counts | Finite
Support = Axis | tuple[Axis, ...]

real = Range(-math.inf, math.inf)
"""Any real number."""

positive = Range(0.0, math.inf)
"""Any number above zero."""

nonnegative = Nonnegative(0.0, math.inf)
"""For a parameter whose estimate may be 0, such as a variance between groups or its root.

The likelihood and its derivatives must be finite at 0.
"""

correlation = Closed(-1.0, 1.0)
"""Of the two standard deviations that are declared just before it."""

counts = Counts()
"""The support 0, 1, 2, ... A density may be zero (log density -inf) on part of it."""


def between(low: float, high: float) -> Range:
    """The open interval from `low` to `high`. Either end may be infinite."""
    low, high = (
        float(end) if end in (-math.inf, math.inf) else finite_number("An end of between()", end)
        for end in (low, high)
    )
    if not low < high:
        raise MpjaxError(f"between() needs low < high, not {low} and {high}.")
    return Range(low, high)


def finite(*values: float) -> Finite:
    """A support of the listed values, such as `finite(0, 1)`."""
    numbers = tuple(sorted(finite_number("Each value of finite()", value) for value in values))
    if len(numbers) < 2 or len(set(numbers)) < len(numbers):
        raise MpjaxError(f"finite() needs two or more distinct values, not {values}.")
    return Finite(numbers)


def vector(element: Range, size: int) -> Vector:
    """A parameter of `size` elements in one range. Those of `beta` are named `beta[0]`, ..."""
    if not isinstance(element, Range):
        raise MpjaxError(f"vector() needs real, positive or between(a, b), not {element!r}.")
    return Vector(element, whole_number("The size of a vector", size))


def axes_of(support: Support) -> tuple[Axis, ...]:
    return support if isinstance(support, tuple) else (support,)


def shape_of(support: Support) -> tuple[int, ...]:
    """The shape of one observation."""
    return (len(support),) if isinstance(support, tuple) else ()


def is_continuous(support: Support) -> bool:
    return all(axis.is_continuous for axis in axes_of(support))


def is_discrete(support: Support) -> bool:
    return not any(axis.is_continuous for axis in axes_of(support))


def made_up(support: Support, z: Float[np.ndarray, "n axes"]) -> np.ndarray:
    """Responses, from a standard normal value for each element."""
    columns = [axis.from_normal(own) for axis, own in zip(axes_of(support), z.T, strict=True)]
    return np.column_stack(columns).reshape(len(z), *shape_of(support))


def all_inside(support: Support, y: Responses) -> Flag:
    columns = y.reshape(len(y), -1).T
    return jnp.all(
        jnp.stack([a.contains(c) for a, c in zip(axes_of(support), columns, strict=True)])
    )
