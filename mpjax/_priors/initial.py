"""The solution with given values Z on a surface: equation 5 of Zhang and Kolassa, with Ψ fixed."""

from collections.abc import Callable
from typing import Any, ClassVar

from .base import FromFunction


class InitialCondition(FromFunction):
    """The solution of the matching-prior equation that has log density Z on a surface.

    It is always found by integration, even where the model has a closed form.

    Attributes:
        at: The surface is where the interest has this value. None puts it through the estimate.
        log_density: Z, as a function of the dict `p` of parameters, and a density in them as
            declared. A function `(p, estimate)` is also given the estimate, as such a dict.
            None is flat in unconstrained coordinates, like the default prior.
    """

    at: Any = None
    log_density: Callable[..., Any] | None = None

    is_initial_condition: ClassVar[bool] = True
