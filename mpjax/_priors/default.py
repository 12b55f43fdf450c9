"""The default prior: flat in unconstrained coordinates where the interest equals its estimate.

If a parameter may be 0, it has Jeffreys' prior for the dispersions there instead.
"""

from typing import TYPE_CHECKING, Any

from .._errors import MpjaxError
from .._likelihood.likelihood import Likelihood
from .._numerics.shapes import Values
from .base import AbstractPrior
from .dispersion import Dispersed, SecondOrderPrecision
from .interest import Coordinate
from .locations import is_a_location
from .problem import Problem
from .routes import BoundPrior, Canonical, Route, ToSurface


def with_default_values(route: Route, likelihood: Likelihood) -> Route:
    return Dispersed(route) if likelihood.coordinates.nonnegative.any() else route


class DefaultPrior(AbstractPrior):
    if not TYPE_CHECKING:  # As in `Procedure`.
        __getattribute__ = object.__getattribute__

    @property
    def kind(self) -> str:
        """In the label of a posterior."""
        return "default"

    def log_prior(self, p: Values, estimate: Values) -> None:
        return None

    def _flat_route(self, problem: Problem) -> Route:
        structure = problem.likelihood.structure
        if is_a_location(problem):
            return Route()
        if structure == "general" or not isinstance(problem.target.interest, Coordinate):
            return ToSurface()
        return Canonical() if structure == "canonical" else Route()

    def route(self, problem: Problem) -> Route:
        return with_default_values(self._flat_route(problem), problem.likelihood)

    def as_written(self, p: Values) -> dict[str, Any]:
        return {"the prior": None}

    def bind(self, problem: Problem) -> BoundPrior:
        return BoundPrior(self.route(problem))


class DispersionPrior(DefaultPrior):
    """Jeffreys' prior for the dispersions, over the power q of each variance's share."""

    q: float = 0.0

    @property
    def kind(self) -> str:
        return f"q = {self.q:g}"

    def route(self, problem: Problem) -> Route:
        return Dispersed(self._flat_route(problem), self.q)


class PrecisionPrior(DefaultPrior):
    @property
    def kind(self) -> str:
        return "Laplace"

    def route(self, problem: Problem) -> Route:
        return SecondOrderPrecision(self._flat_route(problem))


PriorLike = AbstractPrior | None
_DEFAULT = DefaultPrior()


def as_prior(prior: object) -> AbstractPrior:
    if not isinstance(prior, PriorLike):
        raise MpjaxError(
            "A prior must be InitialCondition(...), InitialCurve(...), ForwardShortcut(...), "
            f"ClosedForm(...), SecondOrder(), another AbstractPrior or None, not {prior!r}."
        )
    return _DEFAULT if prior is None else prior
