"""Fits that end at a simpler family, as a negative binomial does on counts with no extra spread.

The estimates are the simpler family's. Tests and limits are from the full family's signed root,
since a null may fit better with some extra spread.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InferenceError, MpjaxError
from .._fitting.maximum import Fitted
from .._inference.analysis import Analysis
from .._inference.methods.base import Procedure
from .._inference.methods.wald import Wald
from .._inference.solution import Regular, Solution
from .._inference.supremum import (
    AtInfinity,
    FromProfile,
    Refused,
    anchor,
    profile_from,
    psi_at_each,
    standing_at,
)
from .._likelihood.expectation.basis import for_design
from .._model.families import find_family
from .._priors.interest import InterestLike, Target, bind_interest
from .._priors.matching_equation import System
from .._status import Status
from .regression_data import RegressionData

_ALL_BUT_THERE = 20.0
"""A log or logit at which the full family differs from the simpler one by about 1e-9."""
_SAME = 1e-6


@dataclass(kw_only=True, eq=False)
class Limiting(AtInfinity):
    data: RegressionData
    near: Regular
    """The full family, all but at its limit."""
    end: float
    """The infinite coordinate of the last parameter."""

    def regular(self, feature: str) -> Regular:
        assert self.data.family.simpler is not None
        advice = f"Use the {self.data.family.simpler.family} family."
        detail = f"{self.explanation} So there is no {feature}."
        raise InferenceError(Status.NO_FINITE_MLE, detail, advice)

    def supremum(self, held: Mapping[str, float]) -> float:
        data, others = self.data.holding(held)
        if not others:
            raise InferenceError(Status.NO_FINITE_MLE, "No coefficient is left to estimate.")
        return solved(data.part(np.arange(len(data.design.y)), others)).log_likelihood

    def _limit_of(self, target: Target) -> float | None:
        """The value that psi tends to at the simpler family, if that is finite."""
        far = np.asarray(self.near.best.local.point)
        points = np.stack([far, np.append(far[:-1], 1.5 * far[-1])])
        psi, beyond = map(float, psi_at_each(target.interest, points))
        return psi if math.isclose(psi, beyond, rel_tol=_SAME, abs_tol=_SAME) else None

    def _analysis(self, interest: InterestLike, method: Procedure) -> Analysis:
        target = bind_interest(self.parameters, interest, self.near.likelihood.coordinates)
        if method == Wald() and self._limit_of(target) is not None:
            return self.near.analysis(interest, method)
        return super()._analysis(interest, method)

    def _by_signed_root(self, interest: InterestLike) -> Analysis:
        likelihood, y, rows = self.near.likelihood.padded(self.near.y, self.near.rows)
        target = bind_interest(self.parameters, interest, likelihood.coordinates)
        limit, far = self._limit_of(target), np.asarray(self.near.best.local.point)
        if limit is None and interest != self.parameters.names[-1]:
            return Refused(target, f"{target.name} has no finite estimate. {self.explanation}")
        inner = np.append(far[:-1], -0.2 * far[-1])
        best = anchor(likelihood, y, rows, (inner, far), self.log_likelihood)
        anchored = Fitted(System(likelihood, rows, target.interest), y, best)  # pyright: ignore[reportArgumentType]
        peak = self.end if limit is None else limit
        profile = profile_from(anchored, target, self.log_likelihood, peak)
        found = FromProfile(target, profile, self.status)
        if limit is not None:
            wald = self.near.analysis(interest, Wald())
            wald.statistic(found.estimate)
            found.se = wald.se
        return found


def _at_limit(data: RegressionData) -> Limiting | None:
    """None unless the simpler family's fit is a maximum of the full family's likelihood."""
    design, model, simpler = data.design, data.model, data.family.simpler
    if simpler is None:
        return None
    try:
        family = find_family(simpler.family, grouped=data.family.grouped)
        plain = RegressionData(design, family).solve()
    except MpjaxError:
        return None
    scores = simpler.score(design.y, design.matrix @ plain.estimates + design.offset, design.trials)
    if np.average(scores, weights=design.weights) > 0:
        return None
    y, rows = data.checked(model.definition)
    far = np.append(plain.estimates, math.copysign(_ALL_BUT_THERE, simpler.end))
    likelihood = for_design(model.definition.bind(rows), far, rows)
    best = standing_at(*likelihood.padded(y, rows), likelihood.coordinates.from_plain(far))
    covariance = np.pad(plain.covariance, (0, 1), constant_values=np.nan)
    with np.errstate(all="ignore"):
        last = likelihood.coordinates.ranges[-1].constrain(np.float64(simpler.end), np)
    explanation = f"{simpler.reason} The other estimates are those of the {simpler.family} family."
    shared = {
        "model": model,
        "estimates": np.append(plain.estimates, last),
        "covariance": covariance,
        "log_likelihood": plain.log_likelihood,
        "nobs": plain.nobs,
        "status": Status.ON_BOUNDARY,
        "notes": (explanation,),
    }
    fitted = {"definition": model.definition, "likelihood": likelihood, "y": y, "rows": rows}
    near = Regular(**shared, **fitted, best=best)
    return Limiting(**shared, data=data, near=near, end=simpler.end, explanation=explanation)


def solved(data: RegressionData, penalty: str | None = None) -> Solution:
    """The higher of the regular maximum and the simpler family's fit, where both are maxima."""
    try:
        regular = data.solve(penalty)
    except InferenceError:
        if not penalty and (limit := _at_limit(data)):
            return limit
        raise
    limit = None if penalty else _at_limit(data)
    return limit if limit and limit.log_likelihood > regular.log_likelihood - _SAME else regular
