"""`fit`, and the `Fit` from which every analysis of one data set starts."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from .._arguments import (
    ALTERNATIVES,
    Alternative,
    finite_number,
    numeric_array,
    one_of,
    probability,
)
from .._errors import MpjaxWarning
from .._inference.analysis import Analysis
from .._inference.methods.diciccio_martin import DiCiccioMartin
from .._inference.methods.names import MethodLike, Methods, as_method
from .._inference.results import Interval, Significance, TestResult
from .._inference.solution import Solution
from .._inference.solve import solve
from .._likelihood.censoring.base import AbstractObservation
from .._model.data import data_set
from .._model.model import Model, definition_of, model_of
from .._priors.default import PriorLike
from .._priors.interest import InterestLike, as_interest
from .._priors.matching_prior import MatchingPrior
from .._status import Status, advice
from .multiplicity import adjusted, check_adjustment
from .plot_methods import PlotMethods, analyses_of, grid_of
from .questions import Questions
from .report_rows import Origin
from .simulations import Simulations
from .statsmodels_names import StatsmodelsNames
from .summary import Summary, exponentiated, log_of_null_ratio, summarise

if TYPE_CHECKING:
    import pandas as pd

_ONE_SIDED = "A test of 0 is one-sided where nothing lies below 0."
_PENALISED = (
    "Estimates, tests and the log-likelihood are with Jeffreys' penalty (Firth's method). Standard "
    "errors are from the expected information."
)


def warn_of(result: TestResult | Interval) -> None:
    if result.message:
        warnings.warn(f"{result.name}: {result.message}", MpjaxWarning, stacklevel=3)


class Fit(Questions, Simulations, StatsmodelsNames, PlotMethods):
    """A model fitted to one data set, as `fit` and `regress` return it.

    An `interest` is a parameter's name, an expression such as "-Intercept/age", or a function of
    the dict of parameters. A `method` is `DiCiccioMartin()` (the default), `Wald()`,
    `SignedRoot()`, `RStar()`, `Posterior()`, `Bootstrap()` or another `AbstractMethod`; or a name:
    "auto", "matching", "matching-lr", "second-order", "posterior", "extended-posterior", "wald",
    "signed-root", "rstar" or "bootstrap". "auto" chooses one, which the result names. It is the
    default for dependent data, and for a model with a nonnegative parameter.

    What cannot be computed raises `InferenceError`. A number that needs care comes with a status
    other than `OK` or with notes, and an `MpjaxWarning`.

    Attributes:
        model: The model.
        names: The name of each scalar parameter, in declared order.
        nobs: The number of observations.
        covariance: The inverse of the observed information, in the order of `names`.
        log_likelihood: The maximised log-likelihood.
        status: `Status.OK`, `SEVERAL_MAXIMA`, `ON_BOUNDARY`, or `SEPARATED` from `regress`.
    """

    def __init__(self, solution: Solution, origin: Origin) -> None:
        self.solution, self.model, self.status = solution, solution.model, solution.status
        self.names, self.nobs = solution.parameters.names, solution.nobs
        self.log_likelihood, self._covariance = solution.log_likelihood, solution.covariance
        notes = (*origin.notes, *[_PENALISED] * solution.penalised, *solution.remarks)
        self._origin = dataclasses.replace(origin, notes=notes)

    def _by_name(self, vector: np.ndarray) -> dict[str, Any]:
        values = self.solution.parameters.unpack(np.array(vector))
        return {name: value if value.ndim else float(value) for name, value in values.items()}

    @property
    def params(self) -> dict[str, Any]:
        """The maximum likelihood estimates."""
        return self._by_name(self.solution.estimates)

    @property
    def se(self) -> dict[str, Any]:
        """The standard errors, from the observed information."""
        return self._by_name(np.sqrt(np.diag(self.covariance)))

    def __repr__(self) -> str:
        shown = {k: np.array2string(np.asarray(v), precision=5) for k, v in self.params.items()}
        values = ", ".join(f"{name}={value}" for name, value in shown.items())
        return f"Fit({values}; n={self.nobs}, status={self.status})"

    def _analysis(self, interest: InterestLike, method: MethodLike) -> Analysis:
        interest = as_interest(self.solution.parameters, interest)
        return self.solution.analysis(interest, self.solution.method(method))

    def test(
        self,
        interest: InterestLike,
        null: float = 0.0,
        alternative: Alternative = "two-sided",
        method: MethodLike = None,
    ) -> TestResult:
        """Test that the interest equals `null`.

        Args:
            interest: A parameter's name, an expression, or a function of the parameters.
            null: The value to test.
            alternative: "two-sided", "less" or "greater".
            method: A method or its name; None is the model's default.

        Raises:
            MpjaxError: If the null is outside the interest's range.
            InferenceError: If there is no number; its `status` says why.

        Example:
            ```python
            fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
            assert fit.test("LI", alternative="greater", method="auto").pvalue < 0.01
            ```
        """
        one_of("alternative", alternative, ALTERNATIVES)
        analysis = self._analysis(interest, method)
        result = analysis.with_signed_root(analysis.test(finite_number("null", null), alternative))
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

        Args:
            interest: A parameter's name, an expression, or a function of the parameters.
            level: The confidence level.
            alternative: "less" gives an upper limit alone, and "greater" a lower one.
            method: A method or its name; None is the model's default.

        Raises:
            InferenceError: If there is no number; its `status` says why.

        Example:
            ```python
            fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
            low, high = fit.interval("-Intercept/LI", level=0.9)
            ```
        """
        one_of("alternative", alternative, ALTERNATIVES)
        result = self._analysis(interest, method).interval(probability("level", level), alternative)
        warn_of(result)
        return result

    @overload
    def quantile(self, interest: InterestLike, q: float, method: MethodLike = None) -> float: ...

    @overload
    def quantile(
        self, interest: InterestLike, q: Sequence[float] | np.ndarray, method: MethodLike = None
    ) -> np.ndarray: ...

    def quantile(self, interest: InterestLike, q: Any, method: MethodLike = None) -> Any:
        """The interest's posterior quantile at each probability in `q`.

        It is also the upper confidence limit at level `q`. One that does not exist is the end of
        the interest's range, with a warning.

        `interest` and `method` are as for `test`. The result has the shape of `q`.
        """
        levels, analysis = numeric_array("q", q), self._analysis(interest, method)
        found = [
            analysis.limit(probability("q", value), 1 - value) for value in levels.ravel().tolist()
        ]
        for status in {end.status for end in found} - {Status.OK}:
            warnings.warn(advice(status, analysis.tried), MpjaxWarning, stacklevel=2)
        values = np.reshape([end.value for end in found], levels.shape)
        return values if values.ndim else float(values)

    def significance(
        self, interest: InterestLike, nulls: Any = None, method: MethodLike = None
    ) -> Significance:
        """The p-value for the alternative "less" at each of `nulls`.

        By default they span the 99.9% interval. A null at which the method fails gets NaN and a
        status. `interest` and `method` are as for `test`.
        """
        return self._analysis(interest, method).significance(
            grid_of(self.solution, interest, nulls)
        )

    def summary(
        self,
        interests: InterestLike | Sequence[InterestLike] | None = None,
        *,
        null: float | None = None,
        level: float = 0.95,
        alternative: Alternative = "two-sided",
        method: Methods = None,
        ratios: bool = False,
        adjust: Literal["holm"] | None = None,
    ) -> Summary:
        """A table of tests and intervals. What cannot be computed gets a status, not an error.

        Args:
            interests: One or a list; by default every parameter.
            null: The value to test. By default parameters are tested at 0, and functions of them
                are not tested. Where every parameter is shown, one whose range excludes the null
                is not tested.
            level: The confidence level.
            alternative: As for `test`.
            method: One method, or a list or dict of them to show side by side.
            ratios: Show a regression's coefficients as odds or rate ratios. Their `null` is then
                a ratio too, by default 1.
            adjust: "holm" adjusts the p-values for the number of tests in the table, and keeps
                the others as `unadjusted_pvalue`. Intervals are not adjusted.

        Example:
            ```python
            fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
            fit.summary("LI", method=["wald", "auto"], ratios=True).to_frame()
            ```
        """
        one_of("alternative", alternative, ALTERNATIVES)
        level, tested = probability("level", level), finite_number("null", null or 0.0)
        self._check_ratios(ratios)
        check_adjustment(adjust)
        listed = [interests] if isinstance(interests, str) or callable(interests) else interests
        rows, one_sided = [], False
        for interest in listed or self.names:
            for name, analysis in analyses_of(self.solution, interest, method).items():
                as_ratio = ratios and self.solution.is_coefficient(analysis)
                at = log_of_null_ratio(null) if as_ratio else tested
                asked = null is not None and listed
                usual = analysis.target.name in self.names and analysis.target.range.contains(at)
                usual &= null is not None or analysis.target.name not in self._origin.untested
                row = summarise(analysis, at if asked or usual else None, level, alternative)
                row = dataclasses.replace(row, method=name)
                one_sided |= analysis.target.is_at_zero(row.null)
                rows.append(exponentiated(row) if as_ratio else row)
        notes = (*self._summary_notes(level, ratios), *[_ONE_SIDED] * one_sided)
        facts = {"alternative": alternative, "notes": notes}
        heading = self._heading(level=level, exponentiated=ratios, **facts)
        return Summary(*adjusted(heading, rows, adjust))

    def _summary_notes(self, level: float, ratios: bool) -> tuple[str, ...]:
        return ()

    def _results(self, level: float, method: MethodLike) -> "pd.DataFrame":
        frame = self.summary(level=level, method=self.solution.method(method)).to_frame()
        for name, message in frame["message"].items():
            if message:
                warnings.warn(f"{name}: {message}", MpjaxWarning, stacklevel=3)
        return frame

    def prior(self, interest: InterestLike, initial: PriorLike = None) -> MatchingPrior:
        """The prior that `DiCiccioMartin(initial)` uses for this data set and interest."""
        solution = self.solution.regular("matching prior")
        as_method(DiCiccioMartin(initial), solution.penalised)
        model = model_of(solution.definition)
        rows = solution.rows if solution.rows.differ else None
        return MatchingPrior(model, interest, initial, rows, estimate=self.params)


def fit(
    model: Model,
    y: Any,
    x: Any = None,
    start: Mapping[str, Any] | None = None,
    *,
    event: Any = None,
    censor_at: Any = None,
    observation: AbstractObservation | None = None,
    weights: Any = None,
    penalty: Literal["jeffreys"] | None = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        model: The model.
        y: The responses, one row for each observation; or `Censored(low, high)`.
        x: The covariates: an array, a dict of arrays or a data frame, with a row for each response.
        start: Starting values for some or all parameters. Others are tried too. If they
            lead to different maxima, the best is kept, with a warning.
        event: For right-censored data, 1 where the event was seen and 0 where y is censored.
        censor_at: The times at which units would have been censored: one, or one for each row,
            with infinity for never. Without it they are estimated from `event`.
        observation: Another kind of censoring: `LeftCensoring`, `IntervalCensoring` or an
            `AbstractObservation` of your own.
        weights: How often each row was observed, as whole numbers.
        penalty: "jeffreys" adds half the log determinant of the expected information, in
            unconstrained coordinates (Firth, 1993). Estimates then stay finite under separation.
            The default method is then the signed root; matching priors and r* do not apply.

    Raises:
        MpjaxError: If the data are NaN, outside the support, or of mismatched lengths.
        InferenceError: If there is no regular maximum; its `status` says why.

    Example:
        ```python
        model = mp.models.exponential_ratio()
        pairs = [[0.4, 1.9], [1.2, 0.7], [0.3, 4.1], [0.9, 2.2]]
        mp.fit(model, pairs).params["psi"]
        ```
    """
    definition = definition_of(model)
    y, rows = data_set(definition, y, x, event, censor_at, observation, weights)
    return announced(solve(model, y, rows, start, penalty), Origin())


def announced(solution: Solution, origin: Origin, kind: type[Fit] = Fit) -> Fit:
    """The fit, after a warning of whatever needs care in it."""
    if solution.notes:
        warnings.warn(" ".join(solution.notes), MpjaxWarning, stacklevel=3)
    return kind(solution, origin)
