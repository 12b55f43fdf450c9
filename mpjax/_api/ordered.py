"""Separation of an ordinal response.

A row lies between two cuts, and may be separated from one of them alone, so no part of the table
has the same supremum. But the likelihood is concave, and Newton's method gets to within rounding
of its supremum, with or without some parameters held. Those values give the signed root.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import InferenceError
from .._fitting.constrained import maximum_under
from .._fitting.null import Interests, Null
from .._fitting.starts import given_start
from .._inference.analysis import Analysis
from .._inference.supremum import AtInfinity, FromProfile, Profile, Refused
from .._jaxpr.compiling import on_host, quick_jit
from .._numerics.quadratic import Local
from .._priors.interest import InterestLike, bind_interest
from .._status import Status
from .regression_data import RegressionData
from .separated import fates
from .separation import find_separation

_fit = quick_jit(lambda data, *_: data[1].size * len(data[0].coordinates))(maximum_under)


def _margins(data: RegressionData) -> np.ndarray:
    """For each row and each cut beside its level, how the parameters move it away from that cut."""
    y, cuts = data.design.y.astype(int), np.eye(len(data.family.levels) - 1)
    below, above = y < len(cuts), y > 0
    return np.block(
        [
            [-data.design.matrix[below], cuts[y[below]]],
            [data.design.matrix[above], -cuts[y[above] - 1]],
        ]
    )


def _fitter(data: RegressionData) -> Callable[[Mapping[str, float]], Local]:
    """From the values of some parameters to the best fit with them held."""
    model = data.model.definition
    y, rows = data.checked(model)
    names, assumed = model.parameters.names, given_start(model, y, rows, None)
    padded = model.bind(rows).padded(y, rows)

    def holding(held: Mapping[str, float]) -> Local:
        assert assumed is not None
        chosen = np.array([name in held for name in names])
        start = np.where(chosen, [held.get(name, 0.0) for name in names], assumed)
        null = Null(Interests(padded[0].coordinates, None), np.diag(1.0 * chosen), start)
        found = on_host(_fit(padded, null, start, np.eye(len(names))))
        if not found.reached_supremum:
            raise InferenceError(Status(int(found.status)), "A fit to these separated data failed.")
        return found.local

    return holding


@dataclass(kw_only=True, eq=False)
class SeparatedLevels(AtInfinity):
    holding: Callable[[Mapping[str, float]], Local]
    units: np.ndarray
    """A change in each parameter that moves some predictor by 1."""

    def supremum(self, held: Mapping[str, float]) -> float:
        return float(self.holding(held).value)

    def _by_signed_root(self, interest: InterestLike) -> Analysis:
        target = bind_interest(self.parameters, interest)
        if (index := target.index) is None:
            reason = "With separated levels, only the parameters themselves have tests and limits."
            return Refused(target, reason)
        peak = float(self.estimates[index])
        profile = Profile(
            drop=lambda null: self.log_likelihood - self.supremum({target.name: null}),
            peak=peak,
            start=peak if math.isfinite(peak) else 0.0,
            unit=float(self.units[index]),
        )
        found = FromProfile(target, profile, self.status)
        found.se = math.sqrt(self.covariance[index, index])
        return found


def solve_ordered(data: RegressionData) -> SeparatedLevels | None:
    """None if the data are not separated."""
    margins = _margins(data)
    if (separation := find_separation(margins, np.ones(len(margins)))) is None:
        return None
    holding, model, finite = _fitter(data), data.model, separation.direction == 0
    top, units = holding({}), 1 / np.abs(margins).max(axis=0)
    estimates = np.where(finite, top.point, separation.direction * np.where(finite, 1, np.inf))
    # The curvature that is left along the ways out is rounding error.
    scaled = np.linalg.pinv(top.curvature * np.outer(units, units), 1e-7, True)
    covariance = np.where(np.outer(finite, finite), scaled * np.outer(units, units), np.nan)
    explanation = (
        f"{'Complete' if separation.complete else 'Quasi-complete'} separation of the levels: the "
        f"estimate of {fates(model.definition.parameters.names, estimates)}."
    )
    return SeparatedLevels(
        model=model,
        estimates=estimates,
        covariance=covariance,
        log_likelihood=float(top.value),
        nobs=data.design.count(),
        status=Status.SEPARATED,
        notes=(explanation, Status.SEPARATED.message),
        explanation=explanation,
        holding=holding,
        units=units,
    )
