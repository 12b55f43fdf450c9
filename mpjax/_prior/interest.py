"""The scalar interest: one parameter, or a smooth function of them.

Compiled code works with the interest's *level*. For one parameter that is its unconstrained
coordinate, which leaves the characteristics and every statistic but Wald's unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arguments import finite_number
from .._errors import MpjaxError
from .._model.domains import Range, real
from .._model.parameters import Coordinates, Parameters
from .._numerics.derivatives import taylor
from .._numerics.frozen import Frozen, freeze, is_traced, shaped
from .._numerics.linalg import dot, total

InterestLike = str | Callable[[dict[str, Any]], Any]


class Coordinate(eqx.Module):
    selector: Any
    """One-hot and traced, so that every parameter shares one compiled program."""
    coordinates: Coordinates = eqx.field(static=True)

    def level(self, point: Array) -> Array:
        return dot(point, self.selector)

    def taylor(self, point: Array) -> tuple[Array, Array, Array | None]:
        return self.level(point), self.selector, None

    def moved(self, point: Array, level: Array) -> Array:
        return jnp.where(self.selector > 0, level, point)

    def declared(self, level: Array) -> Array:
        values = self.coordinates.constrain(jnp.full(len(self.coordinates), level))
        return total(jnp.where(self.selector > 0, values, 0.0))

    @property
    def reach(self) -> Array:
        """The size of level beyond which floats cannot tell the parameter from its range's end."""
        by_ends = np.array([1e300, 200.0, 25.0])
        return total(self.selector * by_ends[[element.ends for element in self.coordinates.ranges]])


class Function(eqx.Module):
    function: Frozen
    coordinates: Coordinates = eqx.field(static=True)

    def level(self, point: Array) -> Array:
        return self.function(self.coordinates.constrain(point))

    def taylor(self, point: Array) -> tuple[Array, Array, Array | None]:
        return taylor(self.level, point)

    def declared(self, level: Array) -> Array:
        return level

    @property
    def reach(self) -> float:
        return 1e300


Interest = Coordinate | Function


@dataclass(frozen=True)
class Target:
    """An interest, with what the eager layer needs to speak of it."""

    name: str
    interest: Interest
    range: Range

    def level(self, role: str, value: Any) -> Any:
        if is_traced(value):
            return self.range.unconstrain(jnp.asarray(value, dtype=float))
        number = finite_number(role, value)
        if not self.range.contains(number):
            raise MpjaxError(
                f"{role} = {number:g} is outside the range of {self.name}, {self.range}."
            )
        return np.float64(self.range.unconstrain(number, np))

    def value(self, level: Any) -> float:
        return float(self.range.constrain(np.float64(level), np))


def bind_interest(parameters: Parameters, interest: InterestLike) -> Target:
    coordinates = parameters.coordinates
    if isinstance(interest, str):
        index = parameters.index(interest)
        selector = np.eye(len(parameters))[index]
        return Target(interest, Coordinate(selector, coordinates), coordinates.ranges[index])
    if not callable(interest):
        raise MpjaxError(
            f"The interest must be a parameter's name or a function of them, not {interest!r}."
        )
    function = freeze(
        "the interest",
        lambda theta: shaped("The interest", parameters.call(interest, theta)),
        np.zeros(len(parameters)),
    )
    name = getattr(interest, "__name__", "<lambda>")
    return Target("interest" if name == "<lambda>" else name, Function(function, coordinates), real)
