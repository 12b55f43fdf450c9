"""Families that become a simpler one as their last parameter reaches an open end of its range.

A negative binomial is a Poisson where its size is infinite. One large value of the coordinate
stands for that end. A fit that gets there leaves the coordinate alone, and so has an ordinary
maximum in the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

AT_THE_END = 40.0
"""A log or logit at which the two families agree to rounding error."""

StandIn = Callable[[Any, Any, Any, Any], Any]
"""From the likelihood, the estimate, y and the rows, to one of `stand_ins.py`."""


class Simpler(NamedTuple):
    family: str
    reason: str
    """Why data would lead there."""
    side: float = 1.0
    """1 for the upper end of the range, and -1 for the lower."""
    share: Callable[[Any, Any, Any], Any] | None = None
    """If the last parameter is a dispersion: from a row's predictor, that parameter and the row's
    covariates, to how fast the log of its variance moves with the log of that parameter."""
    stand_in: StandIn | None = None

    def is_at(self, point: Any) -> Any:
        return self.side * point[-1] > AT_THE_END - 1
