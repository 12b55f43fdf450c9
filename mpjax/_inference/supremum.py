"""The signed root where the likelihood has a supremum at infinity, and the interest a limit there.

An LD50 stays finite as the slope grows without bound. Its constrained fits are ordinary ones, and
R measures their drop from the supremum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array

from .._errors import InferenceError
from .._fitting.best_fit import SAME_VALUE
from .._fitting.constrained import constrained_fit
from .._fitting.maximum import Fitted
from .._jaxpr.compiling import heavy, on_host, quick_jit
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.linalg import invert
from .._numerics.quadratic import Local, Maximum
from .._priors.interest import InterestLike, Target, bind_interest
from .._status import Status
from .analysis import Analysis, Ending
from .methods.base import Procedure, Statistic
from .methods.custom import Custom
from .methods.signed_root import SignedRoot
from .solution import Regular, Solution

_DOUBLINGS, _PATIENCE = 60, 12
"""The most strides in a search, and how many come before it may be called flat."""
_FLAT, _DIGITS = 1e-3, 1e-10
"""The share of the miss that a stride must gain, and the tolerance of a limit in strides."""
_AT_A_JUMP = 1e-3
"""In strides."""
_REACHED = 1e-6
"""A fit this near the supremum needs no other proof of convergence."""
_ANCHOR_DROP = 0.5
"""At the anchor the likelihood is high, and still curved enough to steer from."""
_SHARES_OF_THE_WAY = np.geomspace(1e-3, 1, 40)


psis_at = quick_jit(heavy)(lambda interest, points: jax.vmap(interest.psi)(points))


@quick_jit(lambda likelihood, y, rows, point: y.size * len(point))
def _standing_at(likelihood: Likelihood, y: Array, rows: Rows, point: Array) -> Maximum:
    local = Local(point, *likelihood.observed(point, y, rows))
    return Maximum(local, invert(local.curvature, make_definite=True), 0 * point, np.int64(0))  # pyright: ignore[reportArgumentType]


def standing_at(likelihood: Likelihood, y: np.ndarray, rows: Rows, point: np.ndarray) -> Maximum:
    """Any point, as if it were a maximum."""
    return on_host(_standing_at(likelihood, y, rows, point))


def anchor(
    likelihood: Likelihood, y: np.ndarray, rows: Rows, ends: tuple[np.ndarray, ...], top: float
) -> Maximum:
    """A moderate point between `ends`: a start, and a point that all but reaches `top`."""
    for share in _SHARES_OF_THE_WAY:
        found = standing_at(likelihood, y, rows, ends[0] + share * (ends[1] - ends[0]))
        if found.local.value > top - _ANCHOR_DROP:
            break
    return found  # pyright: ignore[reportPossiblyUnboundVariable]


@quick_jit(lambda fitted, psi: fitted.y.size * len(fitted.point))
def _profile(fitted: Fitted, psi: Array) -> tuple[Array, ...]:
    constrained = constrained_fit(fitted, psi)
    return (
        constrained.local.value,
        constrained.status,
        constrained.reached_supremum,
        fitted.psi,
        fitted.se,
    )


class FromSupremum(Analysis):
    """`anchored` stands at the anchor. `limit` is the interest's psi at the supremum."""

    def __init__(
        self,
        anchored: Fitted,
        target: Target,
        supremum: float,
        limit: float,
        unique: bool = True,
        status: Status = Status.SEPARATED,
    ) -> None:
        super().__init__(target, SignedRoot())
        self._anchored, self._supremum, self._limit = anchored, supremum, limit
        self._status = status
        self.estimate = target.value(limit) if unique else math.nan
        self._start, self._unit = map(float, _profile(anchored, np.float64(math.nan))[3:])

    def _root(self, psi: float) -> float:
        value, code, reached_supremum = on_host(_profile(self._anchored, np.float64(psi))[:3])
        status, drop = Status(int(code)), self._supremum - float(value)
        where = f"{self.target.name} = {self.target.value(psi):g}"
        # On the way to a supremum of its own, a fit loses its curvature and so its status.
        if not (math.isfinite(drop) and (reached_supremum or drop < _REACHED)):
            raise InferenceError(max(status, Status.NOT_CONVERGED), f"The fit with {where} failed.")
        if drop < -SAME_VALUE:
            raise InferenceError(Status.LOCAL_MAXIMUM, f"The fit with {where} is the higher.")
        return math.copysign(math.sqrt(2 * max(drop, 0.0)), self._limit - psi)

    def statistic(self, null: float) -> Statistic:
        psi = self.target.psi("null", null)
        try:
            r, status = self._root(psi), self._status
        except InferenceError as error:
            r, status = math.nan, error.status
        return Statistic(*np.array([r, r, 0.0, 0.0, status]))

    def root(self, quantile: float) -> Ending:
        psi = crossing(self._root, quantile, self._start, self._unit, self._limit)
        return self.target.value(psi), self._status, ()


@dataclass(kw_only=True, eq=False)
class AtInfinity(Solution):
    """A fit with an infinite coordinate, for which there is only the signed root."""

    explanation: str

    @property
    def compared(self) -> tuple[str, ...]:
        return ("signed-root",)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Each row of a summary has the status, and so its message."""
        return (self.explanation,)

    def regular(self, feature: str) -> Regular:
        raise InferenceError(Status.NO_FINITE_MLE, f"{self.explanation} So there is no {feature}.")


class Refused(Analysis):
    def __init__(self, target: Target, method: Procedure, estimate: float, reason: str) -> None:
        super().__init__(target, method)
        self.estimate, self._reason = estimate, reason

    def statistic(self, null: float) -> Statistic:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)

    def root(self, quantile: float) -> Ending:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)


def unless_signed_root(fit: Solution, interest: InterestLike, method: Procedure) -> Refused | None:
    """The signed root stands in for the default method, and for no other."""
    if method.label in ("matching", "signed-root", "auto") and not isinstance(method, Custom):
        return None
    names = fit.parameters.names
    estimate = fit.estimates[names.index(interest)] if interest in names else math.nan
    where = "With separated data" if fit.status == Status.SEPARATED else "On this boundary"
    reason = f"{where} use the signed root: {method.label} has no value."
    return Refused(bind_interest(fit.parameters, interest), method, float(estimate), reason)


def _inside(miss: Callable[[float], float], bracket: list[float], unit: float) -> float:
    """The zero of a falling function. Under complete separation it is a jump, where fits fail."""
    from scipy.optimize import brentq

    def narrowing(psi: float) -> float:
        value = miss(psi)
        bracket[value < 0] = psi
        return value

    try:
        return float(brentq(narrowing, *bracket, xtol=_DIGITS * unit))  # pyright: ignore[reportArgumentType]
    except InferenceError:
        if bracket[1] - bracket[0] > _AT_A_JUMP * unit:
            raise
        return sum(bracket) / 2


def crossing(
    root: Callable[[float], float], quantile: float, start: float, unit: float, estimate: float
) -> float:
    """Where a falling signed root meets the quantile; infinite if it levels off first."""
    if math.isinf(estimate) and not quantile * estimate > 0:
        return estimate
    near, before = start, root(start) - quantile
    side = math.copysign(unit, before)
    for doubling in range(_DOUBLINGS):
        far = near + side * 1.5**doubling
        if (miss := root(far) - quantile) * side <= 0:
            return _inside(lambda at: root(at) - quantile, sorted((near, far)), unit)
        outward = (far - estimate) * side > 0
        if outward and doubling > _PATIENCE and abs(miss - before) < _FLAT * abs(miss):
            return math.copysign(math.inf, side)
        near, before = far, miss
    raise InferenceError(Status.LIMIT_NOT_FOUND, "The signed root never reached its quantile.")
