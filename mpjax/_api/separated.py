"""Inference on separated data, where the likelihood has a supremum and no maximum.

At the supremum the separated rows are fitted perfectly and add nothing to the log-likelihood, so it
is the maximum for the other rows. Holding one coefficient only moves the offset, which has no say
in what is separated. The signed root therefore comes from ordinary fits to parts of the table.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InferenceError
from .._fitting.best_fit import local_maxima
from .._fitting.maximum import Fitted
from .._fitting.starts import given_start
from .._inference.analysis import Analysis, Ending
from .._inference.methods.base import Statistic
from .._inference.methods.signed_root import SignedRoot
from .._inference.solution import Solution
from .._inference.supremum import (
    AtInfinity,
    FromProfile,
    Profile,
    Refused,
    anchor,
    profile_from,
    psi_at_each,
)
from .._jaxpr.compiling import heavy, quick_jit
from .._likelihood.expectation.basis import for_design
from .._numerics.shapes import Values
from .._priors.interest import InterestLike, bind_interest
from .._priors.matching_equation import System
from .._status import Status, advice, gravest
from .regression_data import DEPENDENT, RegressionData, remainder
from .separation import Separation, find_separation

_FAR_OUT, _FARTHER, _SAME_LIMIT = 1e4, 1e7, 1e-4
"""An interest has a limit if it agrees this well at those multiples of the way out."""


def _maximum(data: RegressionData) -> float:
    design = data.design
    if not len(design.y):
        return 0.0
    if design.terms:
        return data.solve().log_likelihood
    if data.family.params or design.random:
        raise InferenceError(Status.NO_FINITE_MLE, "No coefficient is left to estimate.")
    nothing = data.replace(terms=("none",), matrix=np.zeros((len(design.y), 1)))
    model = nothing.model.definition
    y, rows = nothing.checked(model)
    return float(_log_likelihood(*model.bind(rows).padded(y, rows)))


_log_likelihood = quick_jit(heavy)(lambda model, y, rows: model.observed(np.zeros(1), y, rows)[0])


def _flagged(status: Any) -> Status:
    return gravest(status, Status.SEPARATED)


class _FromRemainder(Analysis):
    """An interest that the rows which are not separated can estimate."""

    def __init__(self, inner: Analysis) -> None:
        super().__init__(inner.target, inner.label)
        self._inner = inner
        inner.statistic(inner.target.value(0.0))
        self.estimate, self.se = inner.estimate, inner.se

    def statistic(self, null: float) -> Statistic:
        found = self._inner.statistic(null)
        return found._replace(status=_flagged(found.status))

    def root(self, quantile: float) -> Ending:
        end = self._inner.root(quantile)
        notes = tuple(filter(None, (*end.notes, advice(end.status, self.tried))))
        return Ending(end.value, _flagged(end.status), notes)

    def has_gap(self, low: float, high: float, quantile: float) -> bool:
        return self._inner.has_gap(low, high, quantile)


def _not_separated(data: RegressionData, sides: np.ndarray, columns: list[int]) -> np.ndarray:
    """The rows that these columns do not fit perfectly."""
    still = find_separation(data.design.matrix[:, columns], sides)
    return np.ones(len(data.design.y), dtype=bool) if still is None else ~still.rows


def _diverging(fit: "Separated", column: int) -> Profile:
    """Of a coefficient whose estimate is infinite, or that the data leave undetermined."""
    data, values = fit.data, fit.data.design.matrix[:, column]
    others = [j for j in range(len(data.design.terms)) if j != column]
    rows = _not_separated(data, fit.sides, others)
    rest = remainder(data, rows, others)

    def drop(null: float) -> float:
        offset = rest.design.offset + null * values[rows]
        return fit.log_likelihood - _maximum(rest.replace(offset=offset))

    peak = float(fit.estimates[column])
    return Profile(drop=drop, peak=peak, start=0.0, unit=1 / (np.ptp(values) or 1.0))


def _ways_out(fit: "Separated", travel: np.ndarray) -> list[np.ndarray]:
    """Directions that fit the separated rows perfectly and leave the others: one, and variants."""
    from scipy.linalg import null_space

    matrix, separated = fit.data.design.matrix, fit.separation.rows
    norms = np.linalg.norm(matrix, axis=0)
    free = null_space(np.vstack([matrix[~separated], 0 * norms]) / norms, DEPENDENT)
    free[fit.separation.direction == 0] = 0
    cone = (fit.sides[:, None] * matrix / norms)[separated] @ free
    way = free.T @ (travel * norms)
    if (margin := np.min(cone @ way)) <= 0:
        return []
    nudges = np.eye(len(way)) * margin / (2 * np.abs(cone).max())
    return [free @ direction / norms for direction in (way, *(way + nudges))]


def _from_supremum(fit: "Separated", interest: InterestLike) -> Analysis | None:
    """None if the interest grows without bound as the coefficients do."""
    model, size = fit.model.definition, len(fit.data.design.terms)
    y, rows = fit.data.checked(model)
    start = given_start(model, y, rows, None)
    assert start is not None
    likelihood, y, rows = for_design(model.bind(rows), start, rows).padded(y, rows)
    coordinates = likelihood.coordinates
    (end,) = local_maxima(likelihood, y, rows, [coordinates.from_plain(start)])
    far = np.asarray(end.local.point)
    ways = _ways_out(fit, (coordinates.plain(far) - start)[:size])
    if not ways:
        return None
    target = bind_interest(model.parameters, interest, coordinates)
    steps = coordinates.from_plain(np.pad(ways, ((0, 0), (0, len(start) - size))))
    points = far + np.vstack([_FAR_OUT * steps[:1], _FARTHER * steps])
    far_out = np.asarray(psi_at_each(target.interest, points))
    with np.errstate(all="ignore"):
        values = np.array([target.value(psi) for psi in far_out])
        same = np.isclose(values, values[1], _SAME_LIMIT, _SAME_LIMIT)
    if not (same[0] and np.isfinite(values[1])):
        return None
    best = anchor(likelihood, y, rows, (coordinates.from_plain(start), far), fit.log_likelihood)
    anchored = Fitted(System(likelihood, rows, target.interest), y, best)  # pyright: ignore[reportArgumentType]
    profile = profile_from(anchored, target, fit.log_likelihood, float(far_out[1]))
    found = FromProfile(target, profile, fit.status)
    found.estimate = found.estimate if same.all() else math.nan  # It depends on the way out.
    return found


@dataclass(kw_only=True, eq=False)
class Separated(AtInfinity):
    data: RegressionData
    sides: np.ndarray
    separation: Separation
    rest: Solution | None
    """The fit to the rows that are not separated."""

    def supremum(self, held: Mapping[str, float]) -> float:
        data, others = self.data.holding(held)
        return _maximum(remainder(data, _not_separated(data, self.sides, others), others))

    def _by_signed_root(self, interest: InterestLike) -> Analysis:
        names, target = self.parameters.names, bind_interest(self.parameters, interest)
        finite = dict(zip(names, np.isfinite(self.estimates), strict=True))
        if isinstance(interest, str):
            if self.rest is None and interest not in self.data.design.terms:
                return Refused(target, f"Every row is fitted perfectly, whatever {interest} is.")
            if self.rest is None or (interest in self.data.design.terms and not finite[interest]):
                return FromProfile(target, _diverging(self, names.index(interest)), self.status)
            return _FromRemainder(self.rest.analysis(interest, SignedRoot()))

        def from_remainder(p: Values) -> Any:
            return interest({name: p[name] if finite[name] else np.nan for name in names})

        from_remainder.__name__ = target.name
        if self.rest is not None:
            analysis = _FromRemainder(self.rest.analysis(from_remainder, SignedRoot()))
            if math.isfinite(analysis.estimate):
                return analysis
        reason = (
            f"{target.name} grows without bound with a coefficient that has no finite estimate."
        )
        return _from_supremum(self, interest) or Refused(target, reason)


def fates(names: Sequence[str], estimates: np.ndarray) -> str:
    """Of the parameters that have no finite estimate."""
    words = {math.inf: "is +infinity", -math.inf: "is -infinity"}
    pairs = zip(names, estimates, strict=True)
    return ", ".join(
        f"{k} {words.get(v, 'is undetermined')}" for k, v in pairs if not math.isfinite(v)
    )


def solve_separated(data: RegressionData, sides: np.ndarray, separation: Separation) -> Separated:
    design, model = data.design, data.model
    others = remainder(data, ~separation.rows, list(range(len(design.terms))))
    if not others.design.terms and (data.family.params or (design.random and len(others.design.y))):
        raise InferenceError(Status.NO_FINITE_MLE, "Every row can be fitted perfectly.")
    rest, names = others.solve() if others.design.terms else None, model.definition.parameters.names
    direction = np.append(separation.direction, np.zeros(len(names) - len(design.terms)))
    finite = direction == 0
    estimates = np.where(finite, 0.0, direction) * np.where(finite, 1, np.inf)
    covariance = np.full((len(names), len(names)), np.nan)
    if rest is None:
        estimates[len(design.terms) :] = np.nan  # A perfect fit says nothing of a random effect.
    else:
        own = [rest.parameters.index(names[j]) for j in np.flatnonzero(finite)]
        estimates[finite] = rest.estimates[own]
        covariance[np.ix_(finite, finite)] = rest.covariance[np.ix_(own, own)]
    explanation = (
        f"{'Complete' if separation.complete else 'Quasi-complete'} separation: "
        f"{design.count(separation.rows):,} of {design.count():,} rows are fitted perfectly, and "
        f"the estimate of {fates(names, estimates)}."
    )
    return Separated(
        model=model,
        estimates=estimates,
        covariance=covariance,
        log_likelihood=_maximum(others) if rest is None else rest.log_likelihood,
        nobs=design.count(),
        status=Status.SEPARATED,
        notes=(explanation, Status.SEPARATED.message),
        data=data,
        sides=sides,
        separation=separation,
        rest=rest,
        explanation=explanation,
    )
