"""Inference on separated data, where the likelihood has a supremum and no maximum.

At the supremum the separated rows are fitted perfectly and add nothing to the log-likelihood, so it
is the maximum for the other rows. Holding one coefficient only moves the offset, which has no say
in what is separated. The signed root therefore comes from ordinary fits to parts of the table.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._errors import InferenceError
from .._expectation.basis import for_design
from .._fit.fit import Fit
from .._fitting.best_fit import compiled_fit
from .._fitting.constrained import Fitted
from .._fitting.starts import given_start
from .._inference.analysis import Analysis, End
from .._inference.statistics import Statistic
from .._inference.supremum import FromSupremum, anchor, crossing
from .._methods.names import DiCiccioMartin, Method, SignedRoot, label
from .._model.data import censored_rows, make_rows
from .._model.model import Model
from .._numerics.compiling import heavy, quick_jit
from .._priors.field import System
from .._priors.interest import InterestLike, Target, bind_interest
from .._status import Status, gravest
from .data import RegressionData
from .separation import Separation, find_separation

_DEPENDENT = 1e-11
"""A singular value of columns of unit length that is only rounding error."""
_FAR_OUT, _FARTHER, _SAME_LIMIT = 1e4, 1e7, 1e-4
"""An interest has a limit if it agrees this well at those multiples of the way out."""


def _independent_columns(matrix: np.ndarray) -> list[int]:
    scaled, chosen = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300), []
    triangle = np.asarray(np.linalg.qr(scaled, mode="r")) if scaled.size else scaled
    for j in range(matrix.shape[1] if matrix.size else 0):
        if np.linalg.matrix_rank(triangle[:, [*chosen, j]], tol=_DEPENDENT) > len(chosen):
            chosen.append(j)
    return chosen


def remainder(data: RegressionData, rows: np.ndarray, columns: list[int]) -> RegressionData:
    """Those rows, with as many of the columns as they can estimate."""
    chosen = _independent_columns(data.design.matrix[rows][:, columns])
    return data.part(rows, [columns[j] for j in chosen])


def _maximum(data: RegressionData) -> float:
    design = data.design
    if not len(design.y):
        return 0.0
    if design.terms:
        return data.fit().log_likelihood
    nothing = data.replace(terms=("none",), matrix=np.zeros((len(design.y), 1)))
    model: Model = nothing.model
    if len(model.params) > 1:
        raise InferenceError(Status.NO_FINITE_MLE, "No coefficient is left to estimate.")
    times = None if design.observed is None else np.where(design.observed, np.inf, design.y)
    rows = make_rows(model, nothing.x, times)
    return float(_log_likelihood(model._bind(rows), design.y, rows))


_log_likelihood = quick_jit(heavy)(lambda model, y, rows: model.observed(np.zeros(1), y, rows)[0])


def _flagged(status: Any) -> Status:
    return gravest(status, Status.SEPARATED)


class _FromRemainder(Analysis):
    """An interest that the rows which are not separated can estimate."""

    def __init__(self, inner: Analysis) -> None:
        super().__init__(inner.target, inner.method)
        self._inner = inner
        inner.statistic(inner.target.value(0.0))
        self.estimate, self.se = inner.estimate, inner.se

    def statistic(self, null: float) -> Statistic:
        found = self._inner.statistic(null)
        return found._replace(status=_flagged(found.status))

    def root(self, quantile: float) -> End:
        value, status, notes = self._inner.root(quantile)
        return value, _flagged(status), (*notes, status.message) if status.message else notes

    def wraps_round(self, low: float, high: float, level: float) -> bool:
        return self._inner.wraps_round(low, high, level)


class _Diverging(Analysis):
    """A coefficient whose estimate is infinite, or that the data leave undetermined."""

    def __init__(self, fit: "SeparatedFit", target: Target, column: int) -> None:
        super().__init__(target, SignedRoot())
        self.estimate = float(fit._estimates[column])
        data, self._supremum = fit._data, fit.log_likelihood
        others = [j for j in range(len(data.design.terms)) if j != column]
        still = find_separation(data.design.matrix[:, others], fit._sides)
        rows = np.ones(fit.nobs, dtype=bool) if still is None else ~still.rows
        self._held, self._column = remainder(data, rows, others), data.design.matrix[rows, column]
        self._unit = 1 / (np.ptp(data.design.matrix[:, column]) or 1.0)

    def _root(self, null: float) -> float:
        if math.isnan(self.estimate):
            return 0.0
        held = self._held.replace(offset=self._held.design.offset + null * self._column)
        return math.copysign(math.sqrt(2 * max(self._supremum - _maximum(held), 0)), self.estimate)

    def statistic(self, null: float) -> Statistic:
        try:
            r, status = self._root(null), Status.SEPARATED
        except InferenceError as error:
            r, status = math.nan, error.status
        return Statistic(*np.array([r, r, 0.0, 0.0, status]))

    def root(self, quantile: float) -> End:
        if math.isnan(self.estimate):
            return math.copysign(math.inf, -quantile), Status.SEPARATED, ()
        return crossing(self._root, quantile, 0.0, self._unit, self.estimate), Status.SEPARATED, ()


def _ways_out(fit: "SeparatedFit", travel: np.ndarray) -> list[np.ndarray]:
    """Directions that fit the separated rows perfectly and leave the others: one, and variants."""
    from scipy.linalg import null_space

    matrix, separated = fit._data.design.matrix, fit._separation.rows
    norms = np.linalg.norm(matrix, axis=0)
    free = null_space(np.vstack([matrix[~separated], 0 * norms]) / norms, _DEPENDENT)
    free[fit._separation.direction == 0] = 0
    cone = (fit._sides[:, None] * matrix / norms)[separated] @ free
    way = free.T @ (travel * norms)
    if (margin := np.min(cone @ way)) <= 0:
        return []
    nudges = np.eye(len(way)) * margin / (2 * np.abs(cone).max())
    return [free @ direction / norms for direction in (way, *(way + nudges))]


_levels = quick_jit(heavy)(lambda interest, points: jax.vmap(interest.psi)(points))


def _from_supremum(fit: "SeparatedFit", interest: InterestLike) -> Analysis | None:
    """None if the interest grows without bound as the coefficients do."""
    data, model = fit._data, fit.model
    y, size = data.design.y.astype(float), len(data.design.terms)
    rows = censored_rows(model, y, data.x, data.design.observed, data.design.censor_at)
    start = given_start(model, y, rows, None)
    assert start is not None
    likelihood = for_design(model._bind(rows), start, rows)
    coordinates = likelihood.coordinates
    far = np.asarray(compiled_fit(likelihood, y, rows, coordinates.from_plain(start)).local.point)
    ways = _ways_out(fit, (coordinates.plain(far) - start)[:size])
    if not ways:
        return None
    target = bind_interest(model._parameters, interest, coordinates)
    steps = coordinates.from_plain(np.pad(ways, ((0, 0), (0, len(start) - size))))
    points = far + np.vstack([_FAR_OUT * steps[:1], _FARTHER * steps])
    levels = np.asarray(_levels(target.interest, points))
    with np.errstate(all="ignore"):
        values = np.array([target.value(level) for level in levels])
        same = np.isclose(values, values[1], _SAME_LIMIT, _SAME_LIMIT)
    if not (same[0] and np.isfinite(values[1])):
        return None
    best = anchor(likelihood, y, rows, (coordinates.from_plain(start), far), fit.log_likelihood)
    anchored = Fitted(System(likelihood, rows, target.interest), y, best)  # pyright: ignore[reportArgumentType]
    return FromSupremum(anchored, target, fit.log_likelihood, float(levels[1]), bool(same.all()))


class _Refused(Analysis):
    def __init__(self, target: Target, method: Method, estimate: float, reason: str) -> None:
        super().__init__(target, method)
        self.estimate, self._reason = estimate, reason

    def statistic(self, null: float) -> Statistic:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)

    def root(self, quantile: float) -> End:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)


class SeparatedFit(Fit):
    def __init__(self, data: RegressionData, sides: np.ndarray, separation: Separation) -> None:
        self._data, self._sides, self._separation = data, sides, separation
        design, model = data.design, data.model
        rest = remainder(data, ~separation.rows, list(range(len(design.terms))))
        if not rest.design.terms and len(model.params) > len(design.terms):
            raise InferenceError(Status.NO_FINITE_MLE, "Every row can be fitted perfectly.")
        self._rest = rest.fit() if rest.design.terms else None
        names, size = list(model.params), len(model.params)
        direction = np.append(separation.direction, np.zeros(size - len(design.terms)))
        self._finite = [name for name, way in zip(names, direction, strict=True) if way == 0]
        estimates = np.where(direction == 0, 0.0, direction) * np.where(direction == 0, 1, np.inf)
        covariance = np.full((size, size), np.nan)
        if self._rest is not None:
            own = [self._rest.names.index(name) for name in self._finite]
            estimates[direction == 0] = self._rest._estimates[own]
            covariance[np.ix_(direction == 0, direction == 0)] = self._rest.covariance[
                np.ix_(own, own)
            ]
        self._describe(model, estimates, covariance, _maximum(rest), len(design.y))
        self.status = Status.SEPARATED

    @property
    def _explanation(self) -> str:
        fates = {math.inf: "is +infinity", -math.inf: "is -infinity"}
        pairs = zip(self.names, self._estimates, strict=True)
        parts = [
            f"{k} {fates.get(v, 'is undetermined')}" for k, v in pairs if k not in self._finite
        ]
        kind = "Complete" if self._separation.complete else "Quasi-complete"
        return (
            f"{kind} separation: {self._separation.rows.sum():,} of {self.nobs:,} rows are fitted "
            f"perfectly, and the estimate of {', '.join(parts)}."
        )

    def _require_regular(self, feature: str) -> None:
        raise InferenceError(Status.NO_FINITE_MLE, f"{self._explanation} So there is no {feature}.")

    def _analysis(self, interest: InterestLike, method: Method) -> Analysis:
        interest = self._interest(interest)
        target = bind_interest(self.model._parameters, interest)
        named = isinstance(interest, str)
        if method not in (DiCiccioMartin(), SignedRoot()):
            estimate = self.params[interest] if named else math.nan
            reason = f"With separated data use the signed root: {label(method)} has no value."
            return _Refused(target, method, estimate, reason)
        if named and interest not in self._finite:
            return _Diverging(self, target, self.names.index(interest))

        def from_remainder(p: Mapping[str, Any]) -> Any:
            return interest({k: p[k] if k in self._finite else np.nan for k in self.names})  # pyright: ignore[reportCallIssue]

        from_remainder.__name__ = target.name
        if self._rest is not None:
            inner = self._rest._analysis(interest if named else from_remainder, SignedRoot())
            if math.isfinite((analysis := _FromRemainder(inner)).estimate):
                return analysis
        if not named and (analysis := _from_supremum(self, interest)) is not None:
            return analysis
        reason = (
            f"{target.name} grows without bound with a coefficient that has no finite estimate."
        )
        return _Refused(target, SignedRoot(), math.nan, reason)
