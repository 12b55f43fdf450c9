"""Which of the methods that "auto" lists is used for one data set.

The rule does not depend on the null, so tests and intervals agree. A `Fit` applies it to NumPy's
arrays, and so compiles a later method only when it is needed. Studies and `functional` trace it.
"""

import enum
from collections.abc import Callable
from types import ModuleType
from typing import Any

from .._status import Status, is_failure
from .methods.base import Statistic, Traits

CHECKED_AT = (-2.0, 0.01, 2.0)
"""Standard errors from the estimate. At 0 itself a statistic costs two passes."""
_OUTSIDE_THE_INTERVAL = 1.96
_NOT_ITS_FAULT = (Status.NULL_UNREACHABLE, Status.OUTSIDE_REGION, Status.LOCAL_MAXIMUM)
"""The signed root fails in these ways at the same nulls."""


class Doubt(enum.IntEnum):
    NONE = 0
    SOME = 1
    BROKEN = 2
    """It fails at a null that is checked, is not monotone, or rejects the estimate itself."""
    NO_VALUE = 3


def _is_own_failure(status: Any) -> Any:
    """An inaccurate expectation wants more nodes or a corrected density, and no cruder method."""
    own = is_failure(status) & (status != Status.INACCURATE_EXPECTATION)
    return own & (sum(status == other for other in _NOT_ITS_FAULT) == 0)


def doubt_of(
    traits: Traits, prepared: Any, checked: Callable[[], Statistic], xp: ModuleType
) -> Any:
    """`checked` gives the method's statistics at `CHECKED_AT`, stacked."""
    if traits.is_last_resort:
        return Doubt.SOME
    if not traits.uses_null_fit:  # One distribution gives every result.
        flagged = xp.where(is_failure(prepared.status), Doubt.SOME, Doubt.NONE)
        return xp.where(_is_own_failure(prepared.status), Doubt.NO_VALUE, flagged)
    z, *_, status = checked()
    broken = xp.any(_is_own_failure(status)) | xp.any(z[1:] > z[:-1])
    broken |= xp.abs(z[1]) > _OUTSIDE_THE_INTERVAL
    flagged = xp.any(is_failure(status) | (status == Status.UNRELIABLE))
    return xp.where(broken, Doubt.BROKEN, xp.where(flagged, Doubt.SOME, Doubt.NONE))


def least_doubtful(count: int, doubt: Callable[[int, Any], Any], xp: ModuleType) -> Any:
    """The index of the first method that no other betters.

    `doubt(index, needed)` is asked in order, and may return anything where it is not needed.
    """
    chosen, least = 0, doubt(0, True)
    for index in range(1, count):
        needed = least > Doubt.NONE
        own = doubt(index, needed)
        better = needed & (own < least)
        chosen, least = xp.where(better, index, chosen), xp.where(better, own, least)
    return chosen
