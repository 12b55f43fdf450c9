"""The base class of every prior, a user's or ours."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, cast

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from .._jaxpr.frozen import freeze, shaped
from .._likelihood.parameters import Parameters
from .._numerics.shapes import Point, Scalar, Values
from .problem import Problem
from .routes import BoundPrior, Route, ToSurface


class AbstractPrior(eqx.Module):
    """A prior for `DiCiccioMartin`, `MatchingPrior` and `tune`.

    A subclass lists its fields, as a dataclass does, and writes `log_prior`. That is the prior
    everywhere, unless the class sets `is_initial_condition = True`. Then it gives the values on
    the surface where the interest equals its estimate, or the field `at` if there is one, and
    mpjax solves the matching-prior equation for the rest.

    Example:
        ```python
        class PowerOfScale(mp.AbstractPrior):
            q: float
            is_initial_condition = True

            def log_prior(self, p, estimate):
                return -self.q * jnp.log(p["sigma"])
        ```
    """

    is_initial_condition: ClassVar[bool] = False

    @abc.abstractmethod
    def log_prior(self, p: Values, estimate: Values) -> ArrayLike | None:
        """The log density at `p`, in the parameters as declared, up to a constant.

        `estimate` is the maximum likelihood estimate. None is flat in unconstrained coordinates.
        """

    def route(self, problem: Problem) -> Route:
        if not self.is_initial_condition:
            return Route()
        at = getattr(self, "at", None)
        return ToSurface(None if at is None else problem.target.psi("at", at))

    def initial_values(self, parameters: Parameters, foot: Point, estimate: Point) -> Scalar | None:
        """`log_prior`, of flat vectors."""
        value = parameters.call(lambda p: self.log_prior(p, parameters.unpack(estimate)), foot)
        return None if value is None else shaped("The prior's log_density", value)

    def as_written(self, p: Values) -> dict[str, Any]:
        """What tells this prior from another in a checkpoint: values, and functions to call."""
        return {"the prior": (self.log_prior, p, p)}

    def bind(self, problem: Problem) -> BoundPrior:
        parameters, example = problem.parameters, np.zeros(len(problem.parameters))
        values = functools.partial(self.initial_values, parameters)
        frozen = freeze("the prior's log_density", values, example, example)
        return BoundPrior(self.route(problem), frozen if frozen.structure.num_leaves else None)


def _takes_estimate(function: Callable[..., Any]) -> bool:
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [p for p in declared if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty for p in positional) == 2


class FromFunction(AbstractPrior):
    """A prior whose values come from the user's function of `p`, or of `p` and the estimate."""

    if TYPE_CHECKING:  # As a field, it would come first in each subclass's signature.
        log_density = cast(Any, None)
    else:
        log_density: eqx.AbstractVar[Callable[..., Any] | None]

    # Functions and arrays have no equality of their own to go by.
    __eq__, __hash__ = object.__eq__, object.__hash__  # pyright: ignore[reportAssignmentType]

    def _call(self, p: Any, estimate: Values) -> tuple[Any, ...] | None:
        function = self.log_density
        return function and (function, p, *[estimate] * _takes_estimate(function))

    def log_prior(self, p: Any, estimate: Values) -> ArrayLike | None:
        call = self._call(p, estimate)
        return None if call is None else call[0](*call[1:])

    def as_written(self, p: Values) -> dict[str, Any]:
        return {"the prior": self._call(p, p)}
