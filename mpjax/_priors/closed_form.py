"""A prior that needs no equation solved."""

from collections.abc import Callable
from typing import Any

from .base import FromFunction


class ClosedForm(FromFunction):
    """A prior given everywhere. Nothing makes it match: check it with `MatchingPrior.residual`.

    Attributes:
        log_density: From the dict of parameters to the log density in them as declared.
    """

    log_density: Callable[..., Any] | None
