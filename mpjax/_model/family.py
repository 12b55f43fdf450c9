"""`Family`: the law of a response, given a linear predictor."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import MpjaxError
from .._likelihood.domains import Axis, Finite, Range, Support, Vector, real
from .._likelihood.likelihood import Structure
from .._likelihood.parameters import Parameters
from .._likelihood.simpler import Simpler


def _rough_predictor(support: Support, y: np.ndarray) -> np.ndarray:
    """The response under the link that its support suggests."""
    if isinstance(support, Range):
        return support.unconstrain(y, np)
    if isinstance(support, Finite):
        return 2 * (y - np.mean(support.values)) / np.ptp(support.values)
    return np.log(y + 0.5)


@dataclass(frozen=True, eq=False)
class Family:
    """A family of your own for `regress` and `models.regression`.

    Each function is written with `jax.numpy`, for one observation. `eta` is its linear predictor,
    and `p` the dict of the parameters in `params`.

    Args:
        log_density: `(y, eta, p)` to the log density, normalising constant included.
        params: The parameters beside the coefficients, as for `Model`. There may be none.
        support: The values of y: a range, `counts` or `finite(...)`.
        sample: `(key, eta, p)` to a draw. Without it, draws are made from the density.
        log_survival: `(y, eta, p)` to log pr(Y > y). Without it, the density is integrated.
        information: `(eta, p)` to the expected information in `eta` and then `params`.
        mean: `(eta, p)` to the mean of y, which `Fit.predict` needs.
        name: What summaries call it.

    Example:
        ```python
        errors = mp.Family(
            lambda y, eta, p: logistic.logpdf(y, eta, p["sigma"]),
            params={"sigma": mp.positive},
            support=mp.real,
        )
        ```
    """

    log_density: Callable[..., Any]
    params: Mapping[str, Range | Vector] = dataclasses.field(default_factory=dict)
    support: Support = real
    _: dataclasses.KW_ONLY
    sample: Callable[..., Any] | None = None
    log_survival: Callable[..., Any] | None = None
    information: Callable[..., Any] | None = None
    mean: Callable[..., Any] | None = None
    name: str = "own family"

    def __post_init__(self) -> None:
        for role in ("log_density", "sample", "log_survival", "information", "mean"):
            function = getattr(self, role)
            if not callable(function) and (function is not None or role == "log_density"):
                raise MpjaxError(f"{role} must be a function, not {function!r}.")
        if not isinstance(self.support, Axis):
            raise MpjaxError(
                "A family's support must be real, positive, between(a, b), counts or finite(...), "
                f"not {self.support!r}."
            )
        if self.params is None:
            object.__setattr__(self, "params", {})
        if self.params != {}:
            Parameters(self.params)


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownFamily(Family):
    """A family with all else that may be known of one. The defaults assume nothing."""

    ready_made: bool = False
    unimodal: bool = False
    structure: Structure = "general"
    grouped: bool = False
    """Whether `p` also holds each row's "trials"."""
    ratios: str | None = "ratios"
    """What its exponentiated coefficients are; None if they mean nothing."""
    working_response: Callable[..., np.ndarray] | None = None
    """`(y, trials)` to a rough value of eta, for starting values."""
    start_dispersion: Callable[[float], float] = lambda spread: spread
    """From the spread of the working response about its least-squares fit."""
    quantile: Callable[..., Any] | None = None
    """`(probability, eta, p)` to the response's quantile."""
    link: Callable[[float], float] | None = None
    """From a binary response's probability to eta."""
    sides: Callable[..., np.ndarray] | None = None
    """`(y, trials)` to the way that each row's eta may run off with the likelihood still rising."""
    simpler: Simpler | None = None
    start: Callable[..., Mapping[str, float]] | None = None
    """`(y, eta)` to starting values for its own parameters, in place of `start_dispersion`."""
    region: Range = real
    """The values of eta for which it is a distribution."""
    slack: Callable[..., Any] | None = None
    """`(y, eta, p)` to the distance from an edge on which a maximum may lie."""
    mean_range: Range | None = None
    """Where `mean` lies, if its support does not say."""
    levels: tuple[str, ...] = ()
    """Of an ordered response. Its cuts replace the intercept; `mean` gives each level's chance."""

    def rough_predictor(self, y: np.ndarray, trials: Any) -> np.ndarray:
        if self.working_response is None:
            return _rough_predictor(self.support, y)
        return self.working_response(y, trials)


def ready_made(log_density: Callable[..., Any], **facts: Any) -> KnownFamily:
    """One of ours. Unless it says otherwise, it has one maximum, and only censoring separates."""
    usual = {"ready_made": True, "unimodal": True, "sides": lambda y, trials: np.zeros(len(y), int)}
    return KnownFamily(log_density, **usual | facts)
