"""`fit`, and the `Fit` from which every analysis of one data set starts."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from .._arguments import (
    ALTERNATIVES,
    Alternative,
    finite_number,
    numeric_array,
    one_of,
    probability,
)
from .._errors import MpjaxError, MpjaxWarning
from .._expectation.resolution import refuse_moving_support, resolve
from .._fitting.best_fit import BestFit, best_fit
from .._fitting.constrained import Fitted
from .._fitting.diagnosis import explain
from .._fitting.starts import given_start
from .._formula.expression import parse_interest
from .._inference.analysis import Analysis
from .._inference.regular import RegularAnalysis
from .._inference.results import Interval, Significance, TestResult
from .._likelihood.likelihood import Rows
from .._methods.names import (
    Bootstrap,
    Method,
    MethodLike,
    Methods,
    RStar,
    SignedRoot,
    as_method,
    label,
    labelled,
    make_plan,
)
from .._model.data import censored_rows, responses
from .._model.model import Model, checked_model
from .._plots import inference as plots
from .._plots.prior import GRID_SIDE
from .._priors.field import System
from .._priors.initial import PriorLike, refuse_tangent_curve
from .._priors.interest import InterestLike, bind_interest
from .._priors.matching import MatchingPrior
from .._report.rows import Heading, Origin
from .._report.statsmodels_names import StatsmodelsNames
from .._report.summary import Summary, exponentiated, log_of_null_ratio, summarise
from .._status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._study.study import Study

_COMPARED = ("wald", "signed-root", "matching")
_CALIBRATED = (*_COMPARED, "second-order", "rstar")


def warn_of(result: TestResult | Interval) -> None:
    if result.message:
        warnings.warn(f"{result.name}: {result.message}", MpjaxWarning, stacklevel=3)


class Fit(StatsmodelsNames):
    """A model fitted to one data set, as `fit` and `regress` return it.

    An `interest` is a parameter's name, an expression such as "-Intercept/age", or a function of
    the dict of parameters. A `method` is `DiCiccioMartin()` (the default), `Wald()`,
    `SignedRoot()`, `RStar()` or `Bootstrap()`, or a name: "matching", "matching-lr",
    "second-order", "wald", "signed-root", "rstar" or "bootstrap".

    What cannot be computed raises `InferenceError`. A number that needs care comes with a status
    other than `OK` or with notes, and an `MpjaxWarning`.

    Attributes:
        model: The model.
        names: The name of each scalar parameter, in declared order.
        nobs: The number of observations.
        covariance: The inverse of the observed information, in the order of `names`.
        log_likelihood: The maximised log-likelihood.
        status: `Status.OK`, `Status.SEVERAL_MAXIMA`, or `Status.SEPARATED` from `regress`.
    """

    def __init__(
        self, model: Model, frozen: Model, found: BestFit, y: np.ndarray, rows: Rows
    ) -> None:
        likelihood, best = found.likelihood, found.maximum
        self._likelihood, self._y, self._rows, self._best = likelihood, y, rows, best
        self._audited: int | None = None
        self._frozen_model = frozen
        coordinates, point = likelihood.coordinates, best.local.point
        jacobian = coordinates.jacobian(point, np)
        covariance = jacobian @ best.inverse.matrix @ jacobian.T
        self._describe(
            model, coordinates.constrain(point, np), covariance, best.local.value, rows.n
        )
        self.status = found.status
        self._origin = Origin(notes=tuple(filter(None, (*found.notes, found.status.message))))

    def _describe(
        self, model: Model, estimates: np.ndarray, covariance: np.ndarray, value: Any, nobs: int
    ) -> None:
        self.model, self.names, self.nobs = model, model._parameters.names, nobs
        self._covariance, self.log_likelihood, self.status = covariance, float(value), Status.OK
        self._estimates, self._origin = estimates, Origin()

    def _by_name(self, vector: np.ndarray) -> dict[str, Any]:
        values = self.model._parameters.unpack(np.array(vector))
        return {name: value if value.ndim else float(value) for name, value in values.items()}

    @property
    def params(self) -> dict[str, Any]:
        """The maximum likelihood estimates."""
        return self._by_name(self._estimates)

    @property
    def se(self) -> dict[str, Any]:
        """The standard errors, from the observed information."""
        return self._by_name(np.sqrt(np.diag(self.covariance)))

    def __repr__(self) -> str:
        shown = {k: np.array2string(np.asarray(v), precision=5) for k, v in self.params.items()}
        values = ", ".join(f"{name}={value}" for name, value in shown.items())
        return f"Fit({values}; n={self.nobs}, status={self.status})"

    def _require_regular(self, feature: str) -> None:
        """Raise unless there is a finite estimate, which `feature` needs."""

    def _interest(self, interest: InterestLike) -> InterestLike:
        if not isinstance(interest, str) or interest in self.names:
            return interest
        parameters, names = self.model._parameters, self.names
        expression = parse_interest(interest, names)
        if (term := getattr(expression, "name", None)) is not None:
            return term

        def function(p: Mapping[str, Any]) -> Any:
            return expression(dict(zip(names, parameters.pack(p, "p"), strict=True)), jnp)

        function.__name__ = interest
        return function

    def _analysis(self, interest: InterestLike, method: Method) -> Analysis:
        parameters, rows = self.model._parameters, self._rows
        target = bind_interest(parameters, self._interest(interest), self._likelihood.coordinates)
        likelihood = self._likelihood
        if isinstance(method, Bootstrap):
            likelihood = likelihood.replace(sampler=self._frozen_model._sampler(rows))
        plan = make_plan(parameters, likelihood, target, [method])
        if plan.needs_nodes(likelihood, rows):
            if self._audited is None:
                self._audited = resolve(likelihood, rows, [self._best.local.point]).resolution
            likelihood = likelihood.replace(resolution=self._audited)
            if isinstance(method, RStar) and not self.model._coefficients:  # Not a known family.
                refuse_moving_support(likelihood, rows, self._best.local.point)
        system = System(likelihood, rows, target.interest)
        for route in plan.routes:
            refuse_tangent_curve(system, route)
        return RegularAnalysis(
            Fitted(system, self._y, self._best), target, method, plan, not self.model._coefficients
        )  # pyright: ignore[reportArgumentType]

    def _analyses(self, interest: InterestLike, methods: dict[str, Method]) -> dict[str, Analysis]:
        """By label. A method that another stands in for takes that one's label."""
        found = {name: self._analysis(interest, method) for name, method in methods.items()}
        return {k if a.method == methods[k] else label(a.method): a for k, a in found.items()}

    def _is_coefficient(self, analysis: Analysis) -> bool:
        return analysis.target.name in self.names and not analysis.target.range.ends

    def test(
        self,
        interest: InterestLike,
        null: float = 0.0,
        alternative: Alternative = "two-sided",
        method: MethodLike = None,
    ) -> TestResult:
        """Test that the interest equals `null`, against "two-sided", "less" or "greater"."""
        one_of("alternative", alternative, ALTERNATIVES)
        result = self._analysis(interest, as_method(method)).test(
            finite_number("null", null), alternative
        )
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
        result = self._analysis(interest, as_method(method)).interval(
            probability("level", level), alternative
        )
        warn_of(result)
        return result

    def quantile(self, interest: InterestLike, q: Any, method: MethodLike = None) -> Any:
        """The interest's posterior quantile at each probability in `q`.

        It is also the upper confidence limit at level `q`. One that does not exist is the end of
        the interest's range, with a warning.
        """
        levels, analysis = numeric_array("q", q), self._analysis(interest, as_method(method))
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
        return self._analysis(interest, as_method(method)).significance(self._grid(interest, nulls))

    def _grid(self, interest: InterestLike, nulls: Any) -> np.ndarray:
        if nulls is None:
            return plots.default_grid(self._analysis(interest, SignedRoot()))
        grid = np.atleast_1d(numeric_array("nulls", nulls))
        if grid.ndim != 1:
            raise MpjaxError(f"nulls must be a list of values, not of shape {grid.shape}.")
        return grid

    def summary(
        self,
        interests: InterestLike | Sequence[InterestLike] | None = None,
        *,
        null: float | None = None,
        level: float = 0.95,
        alternative: Alternative = "two-sided",
        method: Methods = None,
        ratios: bool = False,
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
        """
        one_of("alternative", alternative, ALTERNATIVES)
        level, tested = probability("level", level), finite_number("null", null or 0.0)
        if ratios and self._origin.ratio is None:
            raise MpjaxError(f"The coefficients of {self._origin.family} are not log ratios.")
        listed = [interests] if isinstance(interests, str) or callable(interests) else interests
        rows, methods = [], labelled(method)
        for interest in listed or self.names:
            for name, analysis in self._analyses(interest, methods).items():
                as_ratio = ratios and self._is_coefficient(analysis)
                at = log_of_null_ratio(null) if as_ratio else tested
                asked = null is not None and listed
                usual = analysis.target.name in self.names and analysis.target.range.contains(at)
                row = summarise(analysis, at if asked or usual else None, level, alternative)
                row = dataclasses.replace(row, method=name)
                rows.append(exponentiated(row) if as_ratio else row)
        facts = {"origin": self._origin, "nobs": self.nobs, "log_likelihood": self.log_likelihood}
        heading = Heading(**facts, level=level, alternative=alternative, exponentiated=ratios)
        return Summary(heading, rows)

    def _results(self, level: float, method: MethodLike) -> Any:
        frame = self.summary(level=level, method=as_method(method)).to_frame()
        for name, message in frame["message"].items():
            if message:
                warnings.warn(f"{name}: {message}", MpjaxWarning, stacklevel=3)
        return frame

    def calibration(
        self,
        interest: InterestLike,
        methods: Methods = None,
        replications: int = 10_000,
        seed: int = 0,
        **options: Any,
    ) -> "Study":
        """Simulate at the fitted model and this design, to show each method's true size.

        By default it compares Wald, the signed root, the default, `SecondOrder` and r*. The other
        arguments are those of `simulate`.
        """
        from .._study.simulate import simulate  # Plain analyses need not import it.

        self._require_regular("fitted model to simulate")
        rows, interest = self._rows, self._interest(interest)
        design = (rows.n, rows.x, methods or _CALIBRATED, replications, seed)
        return simulate(
            self._frozen_model, self.params, interest, *design, censor_at=rows.censor_at, **options
        )

    def prior(self, interest: InterestLike, initial: PriorLike = None) -> MatchingPrior:
        """The prior that `DiCiccioMartin(initial)` uses for this data set and interest."""
        self._require_regular("matching prior")
        rows, interest = self._rows, self._interest(interest)
        fitted = {"censor_at": rows.censor_at, "estimate": self.params}
        return MatchingPrior(self._frozen_model, interest, initial, rows.x, **fitted)

    def _curves(
        self, interest: InterestLike, methods: Methods, level: float, nulls: Any
    ) -> tuple[dict[str, Analysis], np.ndarray, float]:
        chosen = labelled(
            methods or ("signed-root" if self.status == Status.SEPARATED else _COMPARED)
        )
        grid = self._grid(interest, nulls)
        return self._analyses(interest, chosen), grid, probability("level", level)

    def plot_significance(
        self,
        interest: InterestLike,
        methods: Methods = None,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each method's significance function, with its limits at `level`."""
        return plots.significance(*self._curves(interest, methods, level, nulls), False, ax)

    def plot_confidence(
        self,
        interest: InterestLike,
        methods: Methods = None,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each method's confidence curve: the level whose interval ends at each value."""
        return plots.significance(*self._curves(interest, methods, level, nulls), True, ax)

    def plot_profile(
        self,
        interest: InterestLike,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the profile log-likelihood, with Wald's approximation to it."""
        analysis, grid = self._analysis(interest, SignedRoot()), self._grid(interest, nulls)
        return plots.profile(analysis, grid, probability("level", level), ax)

    def plot_prior(
        self,
        interest: InterestLike,
        initial: PriorLike = None,
        *,
        over: tuple[str, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the prior within three standard errors of the estimate, as `MatchingPrior.plot`.

        `over` names the two parameters to show; the others stay at their estimates.
        """
        prior = self.prior(interest, initial)
        names = list(over or sorted(self.names, key=lambda name: name != interest)[:2])
        if len(set(names)) != 2:
            raise MpjaxError("A prior is plotted over two different parameters.")
        coordinates = self.model._parameters.coordinates
        centre = self._likelihood.coordinates.plain(self._best.local.point)
        slopes = np.exp(coordinates.log_slopes(centre, np))
        steps = np.zeros((2, len(self.names)))
        for step, index in zip(steps, map(self.model._parameters.index, names), strict=True):
            step[index] = np.sqrt(self.covariance[index, index]) / slopes[index]
        points = centre + np.stack(np.meshgrid(*[np.linspace(-3, 3, GRID_SIDE)] * 2), -1) @ steps
        return prior._draw(coordinates.constrain(points, np), names, ax)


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
        start: Starting values for some or all parameters. Others are tried too. If they
            lead to different maxima, the best is kept, with a warning.
        event: For right-censored data, 1 where the event was seen and 0 where y is censored.
        censor_at: The times at which units would have been censored: one, or one for each row,
            with infinity for never. Without it they are estimated from `event`.

    Raises:
        MpjaxError: If the data are NaN, outside the support, or of mismatched lengths.
        InferenceError: If there is no regular maximum; its `status` says why.
    """
    y = responses(checked_model(model), y)
    rows = censored_rows(model, y, x, event, censor_at)
    frozen = model._frozen(rows)
    found = best_fit(
        frozen._bind(rows), y, rows, given_start(model, y, rows, start), model._unimodal
    )
    if found.status.failed:
        raise explain(model, found, y, rows)
    if found.notes:
        message = " ".join((*found.notes, found.status.message)).strip()
        warnings.warn(message, MpjaxWarning, stacklevel=2)
    return Fit(model, frozen, found, y, rows)
