"""`fit`, and the `Fit` from which every analysis of one data set starts."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arguments import (
    ALTERNATIVES,
    Alternative,
    finite_number,
    numeric_array,
    one_of,
    probability,
)
from ._errors import InferenceError, MpjaxError, MpjaxWarning
from ._inference.analysis import Analysis
from ._inference.maxima import Fitted
from ._inference.methods import Bootstrap, MethodLike, as_method, make_plan
from ._inference.results import Interval, Significance, TestResult
from ._inference.starts import best_fit
from ._model.data import censored_rows, responses
from ._model.likelihood import Likelihood, Rows
from ._model.model import Model, checked_model
from ._model.resolution import resolve
from ._numerics.newton import Maximum
from ._prior.field import System
from ._prior.initial import PriorLike, refuse_tangent_curve
from ._prior.interest import InterestLike, bind_interest
from ._prior.matching import MatchingPrior
from ._status import Status

_GRID_POINTS = 101


def warn_of(result: TestResult | Interval) -> None:
    if result.message:
        warnings.warn(f"{result.name}: {result.message}", MpjaxWarning, stacklevel=3)


class Fit:
    """A model fitted to one data set, as `fit` and `regress` return it.

    An `interest` is a parameter's name, or a function of the dict of parameters. A `method` is
    `DiCiccioMartin()` (the default), `Wald()`, `SignedRoot()`, `RStar()` or `Bootstrap()`, or a
    name: "matching", "matching-lr", "second-order", "wald", "signed-root", "rstar", "bootstrap".

    What cannot be computed raises `InferenceError`. A number that needs care comes with a status
    other than `OK` or with notes, and an `MpjaxWarning`.

    Attributes:
        model: The model.
        status: `Status.OK`, or `Status.SEPARATED` from `regress`.
    """

    def __init__(
        self, model: Model, likelihood: Likelihood, y: np.ndarray, rows: Rows, best: Maximum
    ) -> None:
        self.model = model
        self.status = Status.OK
        self._likelihood, self._y, self._rows, self._best = likelihood, y, rows, best
        self._audited_level: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each scalar parameter, in declared order."""
        return self.model._parameters.names

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self._rows.n

    @property
    def params(self) -> dict[str, Any]:
        """The maximum likelihood estimates."""
        return self.model._parameters.values(self._best.local.point)

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of the observed information, in the order of `names`."""
        slopes = np.exp(self._likelihood.coordinates.log_slopes(self._best.local.point, np))
        return np.asarray(self._best.inverse.matrix) * np.outer(slopes, slopes)

    @property
    def se(self) -> dict[str, Any]:
        """The standard errors, from the observed information."""
        values = self.model._parameters.unpack(np.sqrt(np.diag(self.covariance)))
        return {name: value if value.ndim else float(value) for name, value in values.items()}

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood."""
        return float(self._best.local.value)

    def __repr__(self) -> str:
        shown = {k: np.array2string(np.asarray(v), precision=5) for k, v in self.params.items()}
        values = ", ".join(f"{name}={value}" for name, value in shown.items())
        return f"Fit({values}; n={self.nobs}, status={self.status})"

    def _analysis(self, interest: InterestLike, method: MethodLike) -> Analysis:
        parameters, rows, chosen = self.model._parameters, self._rows, as_method(method)
        target = bind_interest(parameters, interest)
        likelihood = self._likelihood
        if isinstance(chosen, Bootstrap):
            likelihood = likelihood.replace(sampler=self.model._bind(rows, sampler=True).sampler)
        plan = make_plan(parameters, likelihood, target, [chosen])
        if plan.needs_nodes(likelihood, rows):
            if self._audited_level is None:
                self._audited_level = resolve(likelihood, rows, [self._best.local.point]).level
            likelihood = likelihood.replace(level=self._audited_level)
        system = System(likelihood, rows, target.interest)
        for route in plan.routes:
            refuse_tangent_curve(system, route)
        return Analysis(Fitted(system, self._y, self._best), target, chosen, plan)  # pyright: ignore[reportArgumentType]

    def test(
        self,
        interest: InterestLike,
        null: float = 0.0,
        alternative: Alternative = "two-sided",
        method: MethodLike = None,
    ) -> TestResult:
        """Test that the interest equals `null`, against "two-sided", "less" or "greater"."""
        one_of("alternative", alternative, ALTERNATIVES)
        result = self._analysis(interest, method).test(finite_number("null", null), alternative)
        warn_of(result)
        return result

    def interval(
        self,
        interest: InterestLike,
        level: float = 0.95,
        alternative: Alternative = "two-sided",
        method: MethodLike = None,
    ) -> Interval:
        """The null values that `test` does not reject at `1 - level`.

        The alternative "less" gives an upper limit alone, and "greater" a lower one.
        """
        one_of("alternative", alternative, ALTERNATIVES)
        result = self._analysis(interest, method).interval(probability("level", level), alternative)
        warn_of(result)
        return result

    def quantile(self, interest: InterestLike, q: Any, method: MethodLike = None) -> Any:
        """The interest's posterior quantile at each probability in `q`.

        It is also the upper confidence limit at level `q`. One that does not exist is the end of
        the interest's range, with a warning.
        """
        levels, analysis = numeric_array("q", q), self._analysis(interest, method)
        found = [
            analysis.limit(probability("q", value), 1 - value) for value in levels.ravel().tolist()
        ]
        for status in {status for _, status, _ in found} - {Status.OK}:
            warnings.warn(status.message, MpjaxWarning, stacklevel=2)
        values = np.reshape([value for value, _, _ in found], levels.shape)
        return values if values.ndim else float(values)

    def significance(
        self, interest: InterestLike, nulls: Any = None, method: MethodLike = None
    ) -> Significance:
        """The significance function over a grid, by default one that spans the 99.9% interval.

        A null at which the method fails gets NaN and a status.
        """
        grid = (
            self._grid(interest) if nulls is None else np.atleast_1d(numeric_array("nulls", nulls))
        )
        if grid.ndim != 1:
            raise MpjaxError(f"nulls must be a list of values, not of shape {grid.shape}.")
        return self._analysis(interest, method).significance(grid)

    def _grid(self, interest: InterestLike) -> np.ndarray:
        """As wide as the signed root has limits for, less a side on which it has none."""
        analysis, ends = self._analysis(interest, "signed-root"), []
        for side in (0, 1):
            for tail in (0.0005, 0.005, 0.025, 0.1, 0.25, 0.45):
                try:
                    value, status, _ = analysis.limit(*((tail, 1 - tail), (1 - tail, tail))[side])
                except InferenceError:
                    continue
                if status != Status.UNBOUNDED:
                    ends.append(value)
                    break
        if len(ends) < 2:
            raise MpjaxError("The likelihood is too flat to choose a grid. Give nulls=.")
        return np.linspace(ends[0], ends[1], _GRID_POINTS)

    def prior(self, interest: InterestLike, initial: PriorLike = None) -> MatchingPrior:
        """The prior that `DiCiccioMartin(initial)` uses for this data set and interest."""
        rows = self._rows
        return MatchingPrior(
            self.model, interest, initial, rows.x, censor_at=rows.censor_at, estimate=self.params
        )


def fit(
    model: Model,
    y: Any,
    x: Any = None,
    start: Mapping[str, Any] | None = None,
    *,
    event: Any = None,
    censor_at: Any = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: The model.
        y: The responses, one row for each observation.
        x: The covariates: an array, or a dict of arrays, with one row for each observation.
        start: Starting values for some or all parameters. Without any, several are tried.
        event: For right-censored data, 1 where the event was seen and 0 where y is censored.
        censor_at: The times at which units would have been censored: one, or one for each row,
            with infinity for never. Without it they are estimated from `event`.

    Raises:
        MpjaxError: If the data are NaN, outside the support, or of mismatched lengths.
        InferenceError: If there is no regular maximum; its `status` says why.
    """
    y = responses(checked_model(model), y)
    rows = censored_rows(model, y, x, event, censor_at)
    likelihood = model._bind(rows)
    return Fit(model, likelihood, y, rows, best_fit(model, likelihood, y, rows, start))
