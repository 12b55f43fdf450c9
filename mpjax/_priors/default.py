"""The default prior: flat in unconstrained coordinates where the interest equals its estimate.

If a parameter may be 0, it has Jeffreys' prior for the dispersions there instead.
"""

from typing import TYPE_CHECKING, Any

from .._errors import MpjaxError
from .._numerics.shapes import Values
from .base import AbstractPrior
from .dispersion import DispersionFactor, Jeffreys
from .locations import is_a_location
from .problem import Problem
from .routes import BoundPrior, Canonical, Route, ToSurface


class DefaultPrior(AbstractPrior):
    if not TYPE_CHECKING:  # As in `Procedure`.
        __getattribute__ = object.__getattribute__

    @property
    def kind(self) -> str:
        """In the label of a posterior."""
        return "default"

    def log_prior(self, p: Values, estimate: Values) -> None:
        return None

    def route(self, problem: Problem) -> Route:
        structure = problem.likelihood.structure
        if is_a_location(problem):
            return Route()
        if structure == "general" or not problem.target.is_coordinate:
            return ToSurface()
        return Canonical() if structure == "canonical" else Route()

    def as_written(self, p: Values) -> dict[str, Any]:
        return {"the prior": None}

    def bind(self, problem: Problem) -> BoundPrior:
        usual = Jeffreys() if problem.likelihood.coordinates.has_boundary else None
        return BoundPrior(self.route(problem), dispersion=usual)


class DispersionPrior(DefaultPrior):
    """With this factor for the dispersions, whatever the model."""

    factor: DispersionFactor = Jeffreys()
    name: str = "q = 0"

    @property
    def kind(self) -> str:
        return self.name

    def bind(self, problem: Problem) -> BoundPrior:
        return BoundPrior(self.route(problem), dispersion=self.factor)


PriorLike = AbstractPrior | None
_DEFAULT = DefaultPrior()


def as_prior(prior: object) -> AbstractPrior:
    if not isinstance(prior, PriorLike):
        raise MpjaxError(
            "A prior must be InitialCondition(...), InitialCurve(...), ForwardShortcut(...), "
            f"ClosedForm(...), SecondOrder(), another AbstractPrior or None, not {prior!r}."
        )
    return _DEFAULT if prior is None else prior
