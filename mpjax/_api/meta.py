"""`MetaAnalysis`: a fit with I², a prediction interval and a forest plot."""

import dataclasses
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from .._arguments import probability
from .._errors import InferenceError, MpjaxError
from .._inference.methods.extended import ExtendedPosterior
from .._inference.methods.names import MethodLike
from .._inference.results import Interval
from .._inference.solution import Regular
from .._numerics.shapes import Scalar, Values
from .._priors.interest import InterestLike
from .._tables.files.reading import as_table
from .fit import Fit, warn_of
from .forest_plot import Line, forest
from .questions import as_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MetaAnalysis(Fit):
    """The `Fit` that `regress` gives for the family "meta".

    Its parameters are the coefficients, and `tau`, the standard deviation between studies.

    Example:
        ```python
        trials = mp.regress("log_or ~ 1", "examples/diuretics.csv", "meta", variance="variance")
        low, high = trials.prediction_interval()
        ```
    """

    @property
    def _studies(self) -> Regular:
        return self.solution.regular("meta-analysis")

    def _i_squared(self, level: float, method: MethodLike) -> Interval:
        x = self._studies.rows.x
        weights, scaled = 1 / x["variance"], x["design"] / np.sqrt(x["variance"])[:, None]
        leverages = np.sum(np.linalg.qr(scaled)[0] ** 2, axis=1)
        typical = (len(weights) - scaled.shape[1]) / np.sum(weights * (1 - leverages))
        tau = self._analysis(self.names[-1], method).interval(level, "two-sided")
        shares = {
            name: 1 - typical / (typical + max(getattr(tau, name), 0.0) ** 2)
            for name in ("estimate", "low", "high")
        }
        return dataclasses.replace(tau, name="I²", se=np.nan, numerical_error=0.0, **shares)

    def i_squared(self, level: float = 0.95, method: MethodLike = None) -> Interval:
        """I², the share of a typical study's variance that is between studies, from 0 to 1.

        Its limits are those of `tau`, at this `level` and by this `method`. The typical variance is
        Higgins and Thompson's (2002).
        """
        result = self._i_squared(probability("level", level), method)
        warn_of(result)
        return result

    def _mean_at(self, row: Any) -> InterestLike:
        x, names = self._studies.rows.x, self.names[:-1]
        weights, offset = x["design"].mean(axis=0), x["offset"].mean()
        if row is not None:
            assert self._origin.coding is not None
            coded = self._origin.coding.new_rows(as_table(as_columns(row), summary_rows=[]))
            if len(coded.matrix) != 1 or not np.isfinite(coded.matrix).all():
                raise MpjaxError("row must give one value for each column on the formula's right.")
            if not coded.estimable[0]:
                raise MpjaxError("row has a combination of levels that no study has.")
            weights, offset = coded.matrix[0], coded.offset[0]
        if np.array_equal(weights, [1.0]) and not offset:
            return names[0]
        weights = np.append(weights, offset)

        def mean(p: Values) -> Scalar:
            return jnp.array([*(p[name] for name in names), 1.0]) @ weights

        return mean

    def _prediction(self, level: float, row: Any = None) -> Interval:
        analysis = self.solution.analysis(self._mean_at(row), ExtendedPosterior(new_group=True))
        found = analysis.interval(level, "two-sided")
        return dataclasses.replace(found, name="a new study", se=np.nan)

    def prediction_interval(self, level: float = 0.95, row: Any = None) -> Interval:
        """An interval for the true effect in a new study, from the extended posterior.

        Args:
            level: The chance that it holds that effect.
            row: In a meta-regression, a dict of the new study's covariates. By default each
                column of the design is at its mean.
        """
        result = self._prediction(probability("level", level), row)
        warn_of(result)
        return result

    def _summary_notes(self, level: float, ratios: bool) -> tuple[str, ...]:
        try:
            share, new = self._i_squared(level, None), self._prediction(level)
        except InferenceError as error:
            return (f"There is no I² or prediction interval. {error}",)
        percent, where = f"{100 * level:.10g}%", " at the mean covariates" * (len(self.names) > 2)
        low, high = np.exp([new.low, new.high]) if ratios else new
        limits = f"{'ratios of ' * ratios}{low:.5g} to {high:.5g}"
        return (
            f"I² = {share.estimate:.1%} ({percent} limits {share.low:.1%} to {share.high:.1%}).",
            f"{percent} prediction interval for a new study{where}: {limits}.",
        )

    def _labels(self, labels: str | Sequence[str] | None) -> list[str]:
        assert self._origin.coding is not None
        selection = self._origin.coding.data.selection
        table, kept = selection.table, selection.kept
        if labels is None:
            return [f"study {row + 1}" for row in kept]
        if isinstance(labels, str):
            column = table.columns[table.index(labels)]
            cells = (column.cell(row) for row in kept)
            return [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells]
        if len(listed := [*map(str, labels)]) != len(table.rows):
            raise MpjaxError(
                f"labels must be a column's name, or {len(table.rows)} texts: one a row."
            )
        return [listed[row] for row in kept]

    def plot_forest(
        self,
        labels: str | Sequence[str] | None = None,
        level: float = 0.95,
        method: MethodLike = None,
        *,
        ratios: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each study with its own interval, then the mean and the prediction interval.

        Args:
            labels: The column that names the studies, or a text for each row. By default they are
                numbered from 1.
            level: Of every interval.
            method: For the mean. In a meta-regression that is at the mean covariates, and a cross
                marks each study's fitted value.
            ratios: Show the exponentials, for estimates that are log ratios.
            ax: The axes to draw on.
        """
        level, solution = probability("level", level), self._studies
        x, names = solution.rows.x, self._labels(labels)
        reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(x["variance"])
        studies = list(map(Line, names, solution.y, solution.y - reach, solution.y + reach))
        mean = self._analysis(self._mean_at(None), method).interval(level, "two-sided")
        pooled = Line(
            f"{'at the mean covariates' if len(self.names) > 2 else 'mean'} ({mean.method})",
            mean.estimate,
            *mean,
        )
        new = Line("a new study", mean.estimate, *self._prediction(level))
        fitted = (
            x["design"] @ solution.estimates[:-1] + x["offset"] if len(self.names) > 2 else None
        )
        weights = 1 / (x["variance"] + solution.estimates[-1] ** 2)
        title = (self._origin.formula or "").partition("~")[0].strip()
        return forest(studies, weights, fitted, (pooled, new), (title, level, ratios), ax)
