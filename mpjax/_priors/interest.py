"""The scalar interest: one parameter, or a smooth function of them.

Compiled code works with `psi`: the interest's value on the log or logit scale, if its range
has ends. That leaves the characteristics and every statistic but Wald's unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import finite_number
from .._errors import InferenceError, MpjaxError
from .._jaxpr.bounds import bounds_of
from .._jaxpr.frozen import Frozen, freeze, shaped
from .._jaxpr.tracing import is_traced
from .._likelihood.coordinates import Coordinates
from .._likelihood.domains import Range, real
from .._likelihood.parameters import Parameters
from .._likelihood.singularities import with_singularities_filled
from .._numerics.derivatives import taylor
from .._numerics.linalg import dot, total
from .._numerics.quadratic import EPSILON
from .._numerics.record import Record, static
from .._numerics.shapes import Point, Scalar, Values
from .._status import Status
from .._tables.formulas.expression import parse_interest

InterestLike = str | Callable[[dict[str, Any]], Any]


_REACH = np.array([1e300, 200.0, 25.0])
"""For a range with 0, 1 or 2 ends, the |psi| beyond which floats cannot tell a value from them."""


def _reach(element: Range) -> float:
    return float(_REACH[element.ends * element.logarithmic])


class Coordinate(Record):
    selector: Float[Any, " d"]
    """One-hot and traced, so that every parameter shares one compiled program."""
    coordinates: Coordinates

    @property
    def gradient(self) -> Array:
        basis = self.coordinates.basis
        return self.selector if basis is None else self.selector @ basis

    def psi(self, point: Point) -> Array:
        return dot(point, self.gradient)

    def with_gradient(self, point: Point) -> tuple[Array, Array]:
        return self.psi(point), self.gradient

    def taylor(self, point: Point) -> tuple[Array, Array, Array | None]:
        return self.psi(point), self.gradient, None

    def moved(self, point: Point, psi: Scalar) -> Array:
        """With the other parameters as they were."""
        u = self.coordinates.unmixed(point)
        return self.coordinates.mixed(jnp.where(self.selector > 0, psi, u))

    def declared(self, psi: Scalar) -> Array:
        ranges = Coordinates(self.coordinates.ranges)
        return total(jnp.where(self.selector > 0, ranges.constrain(jnp.full(len(ranges), psi)), 0))

    @property
    def reach(self) -> Array:
        return total(self.selector * np.array([*map(_reach, self.coordinates.ranges)]))

    @property
    def is_nonnegative(self) -> Array | bool:
        """Whether psi stops at 0."""
        nonnegative = self.coordinates.nonnegative
        return bool(nonnegative.any()) and total(self.selector * nonnegative) > 0

    @property
    def lowest(self) -> Array:
        """The least value of psi."""
        return jnp.where(self.is_nonnegative, 0.0, -jnp.inf)

    @property
    def logarithmic(self) -> Array:
        return total(self.selector * self.coordinates.logarithmic) > 0

    @property
    def has_two_ends(self) -> Array:
        return total(self.selector * np.array([r.ends == 2 for r in self.coordinates.ranges])) > 0

    @property
    def is_axis(self) -> bool:
        """Whether a fit or an integral can simply hold one element of a point still."""
        return self.coordinates.basis is None

    def spacing(self, psi: Scalar) -> float:
        return 0.0


class Function(Record):
    function: Frozen
    coordinates: Coordinates
    range: Range = static()

    is_axis: ClassVar[bool] = False
    lowest: ClassVar[float] = -np.inf

    def psi(self, point: Point) -> Array:
        return self.range.unconstrain(self.function(self.coordinates.constrain(point)))

    @jax.jit  # Like the next, traced once for all its callers.
    def with_gradient(self, point: Point) -> tuple[Array, Array]:
        return jax.value_and_grad(self.psi)(point)

    @jax.jit
    def taylor(self, point: Point) -> tuple[Array, Array, Array | None]:
        return taylor(self.psi, point)

    def declared(self, psi: Scalar) -> Array:
        return self.range.constrain(psi)

    @property
    def reach(self) -> float:
        return _reach(self.range)

    @property
    def logarithmic(self) -> bool:
        return self.range.logarithmic

    def spacing(self, psi: Scalar) -> Array:
        """The change in psi that the rounding of the function's value causes."""
        return 8 * EPSILON * jnp.abs(self.declared(psi)) / jnp.exp(self.range.log_jacobian(psi))


Interest = Coordinate | Function


@dataclass(frozen=True)
class Target:
    """An interest, with what the eager layer needs to speak of it."""

    name: str
    interest: Interest
    range: Range
    index: int | None = None
    """Of the parameter, if it is one."""

    def psi(self, role: str, value: Any) -> Any:
        if is_traced(value):
            return self.range.unconstrain(jnp.asarray(value, dtype=float))
        number = finite_number(role, value)
        if not self.range.contains(number):
            detail = f"{role} = {number:g} is outside the range of {self.name}, {self.range}."
            if not self.is_coordinate:
                raise InferenceError(Status.NULL_UNREACHABLE, detail, "")
            raise MpjaxError(detail)
        return np.float64(self.range.unconstrain(number, np))

    def is_at_zero(self, null: Any) -> Any:
        """Whether the null is a nonnegative parameter's 0, where a test has only one side."""
        return self.range.may_be_zero and null == 0

    @property
    def is_coordinate(self) -> bool:
        return isinstance(self.interest, Coordinate)

    def value(self, psi: Any) -> float:
        return float(self.range.constrain(np.float64(psi), np))


def _range_of(function: Frozen, coordinates: Coordinates) -> Range:
    """The range that the function's form proves, such as (0, inf) for an exponential."""
    lows, highs = np.array([(element.low, element.high) for element in coordinates.ranges]).T
    ((low, high),) = bounds_of(function.program.jaxpr, function.constants, [(lows, highs)])
    return Range(float(low) + 0.0, float(high) + 0.0) if low < high else real


def as_interest(parameters: Parameters, interest: InterestLike) -> InterestLike:
    """An expression such as "-Intercept/age" becomes a function; anything else stays."""
    if not isinstance(interest, str) or interest in parameters.names:
        return interest
    expression = parse_interest(interest, parameters.names)
    if (term := getattr(expression, "name", None)) is not None:
        return term

    def function(p: Values) -> Any:
        return expression(dict(zip(parameters.names, parameters.pack(p, "p"), strict=True)), jnp)

    function.__name__ = interest
    return function


def bind_interest(
    parameters: Parameters, interest: InterestLike, coordinates: Coordinates | None = None
) -> Target:
    """`coordinates` are the likelihood's, if it may have a basis."""
    coordinates, interest = coordinates or parameters.coordinates, as_interest(parameters, interest)
    if isinstance(interest, str):
        index = parameters.index(interest)
        own = coordinates.ranges[index]
        bound = Coordinate(np.eye(len(parameters))[index], coordinates)
        if {index, index + 1} & {*coordinates.correlations}:
            element = freeze(interest, lambda theta: theta[index], np.zeros(len(parameters)))
            bound = Function(element, coordinates, own)
        return Target(interest, bound, own, index)
    if not callable(interest):
        raise MpjaxError(
            f"The interest must be a name, an expression or a function, not {interest!r}."
        )
    function = freeze(
        "the interest",
        lambda theta: shaped("The interest", parameters.call(interest, theta)),
        np.zeros(len(parameters)),
        varying=1,
    )
    name = getattr(interest, "__name__", "<lambda>")
    filled = with_singularities_filled(function, coordinates.ranges)
    declared = getattr(interest, "range", None)  # Ready-made interests know theirs.
    known = declared if isinstance(declared, Range) else _range_of(function, coordinates)
    bound = Function(filled, coordinates, known)
    return Target("interest" if name == "<lambda>" else name, bound, bound.range)
