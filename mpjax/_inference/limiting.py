"""Fits that end at a simpler family, as a negative binomial does on counts with no extra spread.

The coefficients have an ordinary maximum there, and a null may still fit better with some extra
spread. Only the parameter that has reached its end needs more: its limit is from the profile.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._errors import InferenceError
from .._fitting.boundary import inside
from .._fitting.maximum import Fitted
from .._jaxpr.compiling import heavy, quick_jit
from .._likelihood.expectation.resolution import resolve
from .._likelihood.simpler import Simpler
from .._priors.interest import InterestLike, bind_interest
from .._priors.matching_equation import System
from .._status import Status
from .analysis import Analysis
from .methods.base import Procedure
from .solution import Regular
from .supremum import STOOD_IN_FOR, FromProfile, Refused, profile_from, standing_at

_inside = quick_jit(heavy)(inside)
_status = quick_jit(heavy)(lambda fitted: fitted.status)


def explanation(simpler: Simpler) -> str:
    return f"{simpler.reason} The other estimates are those of the {simpler.family} family."


@dataclass(kw_only=True, eq=False)
class Limiting(Regular):
    simpler: Simpler

    @property
    def compared(self) -> tuple[str, ...]:
        return ("signed-root",)

    def regular(self, feature: str) -> Regular:
        detail = f"{explanation(self.simpler)} So there is no {feature}."
        raise InferenceError(Status.NO_FINITE_MLE, detail, f"Use the {self.simpler.family} family.")

    def with_a_maximum(self, feature: str) -> Regular:
        return self

    @functools.cached_property
    def _inner_point(self) -> np.ndarray:
        data = self.likelihood.padded(self.y, self.rows)
        return np.asarray(_inside(*data, self.best.local.point))

    @functools.cached_property
    def _resolution(self) -> int:
        """At the end itself, the last parameter's score is all rounding error."""
        return resolve(self.likelihood, self.rows, [self._inner_point]).resolution

    @functools.cached_property
    def _table(self) -> None:
        return None

    def _analysis(self, interest: InterestLike, method: Procedure) -> Analysis:
        likelihood, y, rows = self.likelihood.padded(self.y, self.rows)
        target = bind_interest(self.parameters, interest, likelihood.coordinates)
        system = System(likelihood, rows, target.interest)
        if _status(Fitted(system, y, self.best)) == Status.OK:  # pyright: ignore[reportArgumentType]
            return super()._analysis(interest, method)
        if target.index != len(self.parameters) - 1:
            last = self.parameters.names[-1]
            reason = f"{explanation(self.simpler)} Ask about {last} itself, and transform that."
            return Refused(target, reason)
        if method not in STOOD_IN_FOR:
            reason = f"On this boundary use the signed root: {method.label} has no value."
            return Refused(target, reason, method.label, float(self.estimates[-1]))
        anchored = Fitted(system, y, standing_at(likelihood, y, rows, self._inner_point))  # pyright: ignore[reportArgumentType]
        profile = profile_from(anchored, target, self.log_likelihood, self.simpler.side * math.inf)
        return FromProfile(target, profile, self.status)
