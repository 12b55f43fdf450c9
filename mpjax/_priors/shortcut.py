"""The recipe of Zhang and Kolassa's section 3: their equation 9, with s = ψ* and ξ = λ*."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax

from .._errors import MpjaxError
from .._numerics.shapes import Scalar
from .base import FromFunction
from .characteristics import Solver, flow
from .interest import Coordinate
from .matching_equation import System
from .problem import Problem
from .routes import Points, Route, ToSurface, Traces


class _Forward(ToSurface):
    matches: ClassVar[bool] = False

    def trace(self, system: System, points: Points, estimate: Scalar, solver: Solver) -> Traces:
        coordinates, interest = system.likelihood.coordinates, system.interest
        assert isinstance(interest, Coordinate)
        feet = jax.vmap(interest.moved, (0, None))(
            points, estimate if self.psi is None else self.psi
        )
        moved = flow(system, feet, jax.vmap(interest.psi)(points), solver)
        # The recipe takes the declared density at the path's end for the one at the point.
        jacobians = coordinates.log_jacobian(points) - coordinates.log_jacobian(moved.points)
        return Traces(feet, coordinates.constrain(feet), moved.rise + jacobians, moved.status)


class ForwardShortcut(FromFunction):
    """Zhang and Kolassa's recipe, which is a matching prior only for orthogonal parameters.

    It starts at the point's own nuisance values on the surface, and integrates forward to the
    point's interest. Use it to reproduce their tables, and `InitialCondition` otherwise. The
    arguments are those of `InitialCondition`; the interest must be a named parameter.
    """

    at: Any = None
    log_density: Callable[..., Any] | None = None

    def route(self, problem: Problem) -> Route:
        if not problem.target.is_coordinate:
            raise MpjaxError(
                "ForwardShortcut holds the nuisance parameters fixed, so its interest must be a "
                "parameter's name. Use InitialCondition for a function."
            )
        return _Forward(None if self.at is None else problem.target.psi("at", self.at))
