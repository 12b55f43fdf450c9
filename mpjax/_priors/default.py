"""The default prior: flat in unconstrained coordinates where the interest equals its estimate."""

from typing import Any

from .._errors import MpjaxError
from .._numerics.shapes import Values
from .base import AbstractPrior
from .interest import Coordinate
from .problem import Problem
from .routes import BoundPrior, Canonical, Route, ToSurface


class DefaultPrior(AbstractPrior):
    def log_prior(self, p: Values, estimate: Values) -> None:
        return None

    def route(self, problem: Problem) -> Route:
        structure = problem.likelihood.structure
        if structure == "general" or not isinstance(problem.target.interest, Coordinate):
            return ToSurface()
        return Canonical() if structure == "canonical" else Route()

    def as_written(self, p: Values) -> dict[str, Any]:
        return {"the prior": None}

    def bind(self, problem: Problem) -> BoundPrior:
        return BoundPrior(self.route(problem))


PriorLike = AbstractPrior | None


def as_prior(prior: object) -> AbstractPrior:
    if not isinstance(prior, PriorLike):
        raise MpjaxError(
            "A prior must be InitialCondition(...), InitialCurve(...), ForwardShortcut(...), "
            f"ClosedForm(...), SecondOrder(), another AbstractPrior or None, not {prior!r}."
        )
    return DefaultPrior() if prior is None else prior
