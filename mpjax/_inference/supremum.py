"""The signed root where the likelihood has a supremum at infinity, and no maximum.

R then measures the drop of the profile from the supremum. An interest may still have a finite
limit, as an LD50 does while the slope grows without bound; its constrained fits are ordinary ones.
"""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array

from .._errors import InferenceError
from .._fitting.constrained import constrained_fit
from .._fitting.maximum import Fitted
from .._fitting.ranking import SAME_MAXIMUM
from .._jaxpr.compiling import heavy, on_host, quick_jit
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.linalg import invert
from .._numerics.quadratic import Local, Maximum
from .._priors.interest import InterestLike, Target, bind_interest
from .._status import Status
from .analysis import Analysis, Ending
from .methods.base import Procedure, Statistic
from .methods.names import NAMED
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
STOOD_IN_FOR = NAMED["matching"], NAMED["signed-root"], NAMED["auto"]
"""The methods that give the signed root where an estimate is infinite. Others are refused."""


psi_at_each = quick_jit(heavy)(lambda interest, points: jax.vmap(interest.psi)(points))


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


@dataclass(frozen=True, kw_only=True)
class Profile:
    """An interest's profile log-likelihood, as a function of psi."""

    drop: Callable[[float], float]
    """From the supremum. It may raise `InferenceError`."""
    peak: float
    """Where the supremum is. It may be infinite, and is NaN if the profile is flat."""
    start: float
    unit: float
    """A first stride from `start`, in the search for a limit."""

    def signed_root(self, psi: float) -> float:
        if math.isnan(self.peak):
            return 0.0
        return math.copysign(math.sqrt(2 * max(self.drop(psi), 0.0)), self.peak - psi)

    def crossing(self, quantile: float) -> float:
        """Where the signed root meets the quantile; infinite if it levels off first."""
        if math.isnan(self.peak):
            return math.copysign(math.inf, -quantile)
        if math.isinf(self.peak) and not quantile * self.peak > 0:
            return self.peak

        def miss(psi: float) -> float:
            return self.signed_root(psi) - quantile

        near, before = self.start, miss(self.start)
        side = math.copysign(self.unit, before)
        for doubling in range(_DOUBLINGS):
            far = near + side * 1.5**doubling
            if (now := miss(far)) * side <= 0:
                return _zero_within(miss, sorted((near, far)), self.unit)
            outward = (far - self.peak) * side > 0
            if outward and doubling > _PATIENCE and abs(now - before) < _FLAT * abs(now):
                return math.copysign(math.inf, side)
            near, before = far, now
        raise InferenceError(Status.LIMIT_NOT_FOUND, "The signed root never reached its quantile.")


def _zero_within(miss: Callable[[float], float], bracket: list[float], unit: float) -> float:
    """The zero of a falling function. Under complete separation it is a jump, where fits fail."""
    from scipy.optimize import brentq

    def keeping_the_bracket(psi: float) -> float:
        value = miss(psi)
        bracket[value < 0] = psi
        return value

    try:
        return float(brentq(keeping_the_bracket, *bracket, xtol=_DIGITS * unit))  # pyright: ignore[reportArgumentType]
    except InferenceError:
        if bracket[1] - bracket[0] > _AT_A_JUMP * unit:
            raise
        return sum(bracket) / 2


@quick_jit(lambda fitted, psi: fitted.y.size * len(fitted.point))
def _held_at(fitted: Fitted, psi: Array) -> tuple[Array, ...]:
    found = constrained_fit(fitted, psi)
    return found.local.value, found.status, found.reached_supremum, fitted.psi, fitted.se


def profile_from(anchored: Fitted, target: Target, supremum: float, peak: float) -> Profile:
    """By constrained fits that start from the `anchor`."""

    def drop(psi: float) -> float:
        value, code, reached_supremum = on_host(_held_at(anchored, np.float64(psi))[:3])
        status, fall = Status(int(code)), supremum - float(value)
        where = f"{target.name} = {target.value(psi):g}"
        # On the way to a supremum of its own, a fit loses its curvature and so its status.
        if not (math.isfinite(fall) and (reached_supremum or fall < _REACHED)):
            raise InferenceError(max(status, Status.NOT_CONVERGED), f"The fit with {where} failed.")
        if fall < -SAME_MAXIMUM:
            raise InferenceError(Status.LOCAL_MAXIMUM, f"The fit with {where} is the higher.")
        return fall

    start, unit = map(float, _held_at(anchored, np.float64(math.nan))[3:])
    return Profile(drop=drop, peak=peak, start=start, unit=unit)


class FromProfile(Analysis):
    def __init__(self, target: Target, profile: Profile, status: Status) -> None:
        super().__init__(target, "signed-root")
        self._profile, self._status, self.estimate = profile, status, target.value(profile.peak)

    def statistic(self, null: float) -> Statistic:
        psi = self.target.psi("null", null)
        try:
            r, status = self._profile.signed_root(psi), self._status
        except InferenceError as error:
            r, status = math.nan, error.status
        return Statistic._make(np.array([r, r, 0.0, 0.0, status]))

    def root(self, quantile: float) -> Ending:
        return Ending(self.target.value(self._profile.crossing(quantile)), self._status)


class Refused(Analysis):
    def __init__(
        self, target: Target, reason: str, label: str = "signed-root", estimate: float = math.nan
    ) -> None:
        super().__init__(target, label)
        self.estimate, self._reason = estimate, reason

    def statistic(self, null: float) -> Statistic:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)

    def root(self, quantile: float) -> Ending:
        raise InferenceError(Status.NO_FINITE_MLE, self._reason)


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

    @abc.abstractmethod
    def supremum(self, held: Mapping[str, float]) -> float:
        """Of the log-likelihood, with these parameters held."""

    @abc.abstractmethod
    def _by_signed_root(self, interest: InterestLike) -> Analysis: ...

    def _analysis(self, interest: InterestLike, method: Procedure) -> Analysis:
        if method in STOOD_IN_FOR:
            return self._by_signed_root(interest)
        names = self.parameters.names
        estimate = self.estimates[names.index(interest)] if interest in names else math.nan
        reason = f"With separated data use the signed root: {method.label} has no value."
        return Refused(
            bind_interest(self.parameters, interest), reason, method.label, float(estimate)
        )

    def ratio_at_infinity(self, held: Mapping[str, float], absent: Sequence[str]) -> float:
        outer = dict.fromkeys(absent, 0.0)
        return max(0.0, 2 * (self.supremum(outer) - self.supremum(outer | dict(held))))
