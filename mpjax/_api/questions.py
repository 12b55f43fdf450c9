"""The methods of `Fit` that ask about terms, levels and new rows."""

import dataclasses
import warnings
from typing import Any, Literal

from .._arguments import one_of, probability
from .._errors import MpjaxError, MpjaxWarning
from .._inference.joint.result import JointTest
from .._inference.methods.names import Methods
from .._inference.solution import Regular, Solution
from .._model.family import KnownFamily
from .._tables.files.reading import as_table
from .anova import Anova
from .multiplicity import adjusted, check_adjustment
from .predictions import contrasts, predictions
from .report_rows import Heading, Origin
from .summary import Summary, exponentiated
from .terms import coding_of, test_of, tests_of_terms

_TYPE_II = "Type II tests: each term is tested after all others, except those that contain it."


class Questions:
    solution: Solution
    _origin: Origin

    def _heading(self, **facts: Any) -> Heading:
        fitted = {"nobs": self.solution.nobs, "log_likelihood": self.solution.log_likelihood}
        return Heading(origin=self._origin, **fitted, **facts)

    def _check_ratios(self, ratios: bool) -> None:
        if ratios and self._origin.ratio is None:
            raise MpjaxError(f"The coefficients of {self._origin.family} are not log ratios.")

    def joint_test(self, interests: Any, null: Any = 0.0, method: Any = None) -> JointTest:
        """Test that several interests all equal their nulls, with everything else left free.

        Args:
            interests: A term's name, such as a factor's, or a list of terms, parameters,
                expressions and functions. A vector counts as all its elements.
            null: One value for all, or one for each.
            method: "bartlett" (the default) divides the likelihood ratio by its mean under the
                null, which a seeded simulation finds. The others are "likelihood-ratio", "wald",
                and "bootstrap" or `Bootstrap(replications, seed)`.

        Raises:
            MpjaxError: If a name is unknown, or the interests are not independent of each other.
            InferenceError: If there is no number; its `status` says why.

        Example:
            ```python
            table = {"y": [4.2, 5.6, 5.1, 4.1, 4.4, 3.6, 6.3, 5.1, 5.5], "feed": list("aaabbbccc")}
            assert mp.regress("y ~ feed", table, "gaussian").joint_test("feed").df == 2
            ```
        """
        result = test_of(self.solution, self._origin, interests, null, method)
        if result.message:
            warnings.warn(f"{result.name}: {result.message}", MpjaxWarning, stacklevel=2)
        return result

    def anova(self, method: Any = None) -> Anova:
        """A type II table: a joint test of each term, leaving out the terms that contain it.

        `method` is as for `joint_test`. What cannot be computed gets a status, not an error.
        """
        tests = tests_of_terms(self.solution, self._origin, method)
        return Anova(self._heading(notes=(_TYPE_II,)), tests)

    def pairwise(
        self,
        factor: str,
        *,
        adjust: Literal["holm"] | None = "holm",
        level: float = 0.95,
        method: Methods = None,
        ratios: bool = False,
    ) -> Summary:
        """The difference in the linear predictor between each two levels of a factor.

        Where the factor interacts, the levels of other factors count equally, and numbers are at
        their means. The other arguments are as for `summary`.

        Raises:
            MpjaxError: If the fit has no formula, or `factor` is not a factor in it.
        """
        check_adjustment(adjust)
        self._check_ratios(ratios)
        if not isinstance(factor, str):
            raise MpjaxError(f"factor must be a factor's name, not {factor!r}.")
        level = probability("level", level)
        levels = coding_of(self._origin, "pairwise").levels(factor)
        rows = list(contrasts(self.solution, levels, level, method))
        note = f"Differences between the levels of {factor}"
        if levels.partners:
            note += f", averaged over {', '.join(levels.partners)}, with which it interacts"
        heading = self._heading(level=level, exponentiated=ratios, notes=(f"{note}.",))
        return Summary(*adjusted(heading, [*map(exponentiated, rows)] if ratios else rows, adjust))

    def predict(
        self,
        rows: Any = None,
        level: float = 0.95,
        method: Methods = None,
        *,
        kind: Literal["mean", "predictor"] = "mean",
        ratios: bool = False,
    ) -> Summary:
        """The mean response at each row, with its confidence interval.

        For binomial data that is the probability, and for ordinal data that of each level. The
        interval is for the mean, and not for a new response.

        Args:
            rows: A table, as `regress` takes it, with the columns on the right of the formula; or
                a dict of one row's values. By default, the rows that were fitted.
            level: The confidence level.
            method: One method, or several to show side by side.
            kind: "predictor" gives the linear predictor, with any offset, in place of the mean.
            ratios: Show the exponential of the linear predictor, whatever the `kind`. In a
                meta-analysis of log ratios that is the ratio; with the logit link, the odds.

        Raises:
            MpjaxError: If the fit has no formula, or the rows lack a column or have a new level.

        Example:
            ```python
            fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
            fit.predict({"LI": [0.5, 1.5]}, method="signed-root")
            ```
        """
        one_of("kind", kind, ("mean", "predictor"))
        self._check_ratios(ratios)
        level, coding = probability("level", level), coding_of(self._origin, "predict")
        coded = (
            coding.fitted_rows()
            if rows is None
            else coding.new_rows(as_table(as_columns(rows), summary_rows=[]))
        )
        family = self._origin.law if kind == "mean" and not ratios else None
        found = list(predictions(self.solution, family, coded, level, method))
        note = f"Estimates of the {'exponential of the ' * ratios}linear predictor."
        note = note if family is None else _what_is_predicted(family)
        if ratios:
            found = [dataclasses.replace(exponentiated(row), name=row.name) for row in found]
        notes = (note, *["Every random effect is taken as 0."] * bool(self._origin.groups))
        if isinstance(self.solution, Regular) and self.solution.rows.censoring is not None:
            notes += ("They are for the response as it is before any censoring.",)
        return Summary(self._heading(level=level, tested=False, notes=notes), found)


def as_columns(rows: Any) -> Any:
    """In a dict, a single value stands for every row."""
    if not isinstance(rows, dict):
        return rows
    single = {
        name
        for name, value in rows.items()
        if isinstance(value, str) or not hasattr(value, "__len__")
    }
    count = max((len(rows[name]) for name in rows.keys() - single), default=1)
    return {name: [value] * count if name in single else value for name, value in rows.items()}


def _what_is_predicted(family: KnownFamily) -> str:
    if family.levels:
        return "Estimates of each level's probability."
    return f"Estimates of the {'mean response' if family.link is None else 'probability'}."
