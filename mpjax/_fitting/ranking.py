"""Which of several runs of Newton's method found the maximum, and whether the others cast doubt."""

from types import ModuleType
from typing import Any, NamedTuple

from .._numerics.quadratic import EPSILON, Maximum
from .._status import Status

LEAST_GAIN = 1e-7
"""A smaller gain in log-likelihood is rounding error."""
SAME_MAXIMUM = 1e-4
"""Log-likelihoods this close are of one maximum, or of its mirror images."""
_SETTLED = 1e-6
_RIVAL_WITHIN = 10.0
"""A maximum further below the best is outside every confidence set in common use."""


def is_settled(ends: Maximum) -> Any:
    """Whether the squared Newton decrement leaves nothing to gain, even if the run failed."""
    return (ends.step * ends.local.gradient).sum(axis=-1) < _SETTLED


class Verdict(NamedTuple):
    best: Any
    """The index of the run to keep."""
    start_misled: Any
    """Whether the given start led to a lower maximum."""
    rival_drop: Any
    """To the next maximum; infinite if there is none."""
    has_rival: Any
    """Whether that one casts doubt: it is near, or the best is not the given start's."""
    beaten: Any
    """Whether a run rose higher, but not to a maximum."""


class Ranking:
    """Of runs stacked along a first axis, as arrays of `xp`. The first is from any given start."""

    def __init__(self, ends: Maximum, n: Any, xp: ModuleType) -> None:
        local, self._xp = ends.local, xp
        self.values, self.regular = local.value, ends.status == Status.OK
        curvatures = abs(xp.diagonal(local.curvature, axis1=1, axis2=2))
        self.rounding = EPSILON * (abs(local.point) * curvatures**0.5).max(axis=1)
        """The spacing of floats at each end, in conditional standard errors."""
        self._slack = SAME_MAXIMUM + 100 * n**0.5 * self.rounding
        # At a kink the slope need not vanish.
        settled = self.regular | (ends.status == Status.NOT_SMOOTH) | is_settled(ends)
        settled &= xp.isfinite(self.values)
        top = self._highest_of(settled | ~settled.any())
        self.first_maximum = xp.argmax(
            self.regular & self.level_with(self._highest_of(self.regular))
        )
        """Of the runs that reached the highest regular maximum, the first."""
        at_the_top = (self.regular & self.level_with(top))[self.first_maximum]
        self.highest = xp.where(at_the_top, self.first_maximum, top)
        """A regular maximum beats any failure but a supremum that is higher and finite."""

    def _highest_of(self, these: Any) -> Any:
        return self._xp.argmax(self._xp.where(these, self.values, -self._xp.inf))

    def level_with(self, run: Any) -> Any:
        return abs(self.values - self.values[run]) <= self._xp.fmin(self._slack, self._slack[run])

    def verdict(self, has_start: bool) -> Verdict:
        xp, start_is_regular = self._xp, has_start & self.regular[0]
        # A start may be meant to avoid a degenerate supremum.
        best = xp.where(start_is_regular, self.first_maximum, self.highest)
        level, drops = self.level_with(best), self.values[best] - self.values
        drop = xp.min(xp.where(self.regular & ~level, drops, xp.inf))
        vouched_for = has_start & level[0] & (drop > _RIVAL_WITHIN)
        has_rival, beaten = xp.isfinite(drop) & ~vouched_for, xp.any((drops < 0) & ~level)
        return Verdict(best, start_is_regular & ~level[0], drop, has_rival, beaten)
