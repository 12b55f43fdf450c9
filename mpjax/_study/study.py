"""`Study`: the result of `simulate`."""

import copy
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arguments import ALTERNATIVES, Alternative, finite_number, one_of, probability
from .._errors import MpjaxError
from .._inference.methods.tails import side_at_zero
from .._tables.files.writing import write_csv
from . import files, plots
from .bins import rejections
from .description import Description, Setting, alternatives_of, setting_name
from .pairs import discordant
from .rates import Estimate, in_words, mean, paired_difference, rate, root_mean_square
from .tally import Tally, pack, unpack

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RATES = ("size", "power", "coverage")
_OF_A_METHOD, _OF_THE_ESTIMATE = (*RATES, "length"), ("bias", "rmse")
_RULE = "Rates are among the replicates that have a result; the others are counted as failed."


class Results(NamedTuple):
    """All that a study holds, and all that is saved of it."""

    description: Description
    tallies: Sequence[Tally]

    def subset(self, chosen: Sequence[int]) -> "Results":
        description = self.description.copy()
        description["settings"] = [description["settings"][index] for index in chosen]
        return Results(description, [self.tallies[index] for index in chosen])

    def content(self) -> dict[str, Any]:
        return {
            "description": self.description,
            "tallies": [*map(pack, self.tallies)],
            "probes": [],
        }


def study_from(content: dict[str, Any]) -> "Study":
    return Study(content["description"], [*map(unpack, content["tallies"])])


def each_setting(study: "Study") -> Iterator[tuple[Setting, "Study"]]:
    """Those that have any replicates."""
    for index, setting in enumerate(study.results.description["settings"]):
        if study.results.tallies[index].replications:
            yield setting, Study(*study.results.subset([index]))


def measured(
    one: "Study", label: str, measure: str, alpha: float
) -> Iterator[tuple[float, str, Estimate]]:
    """Each null and alternative at which a study of one setting has that measure."""
    description = one.results.description
    true_value = math.nan if "df" in description else description["settings"][0]["value"]
    sides = alternatives_of(description)
    if measure == "size":
        yield from ((true_value, side, one.size(label, alpha, side)) for side in sides)
    elif measure == "power":
        for null, side in itertools.product(description["nulls"], sides):
            yield null, side, one.power(label, null, alpha, side)
    elif measure in _OF_THE_ESTIMATE:
        yield true_value, "two-sided", getattr(one, measure)()
    elif description["level"] is not None:
        yield true_value, "two-sided", getattr(one, measure)(label)


class Study:
    """The counts from a simulation, for each method and each setting of n and the truth.

    Every rate is among the replicates that have a result, and comes with the failures by cause.
    Where a study has several settings, choose one with `select`, or see them all in `table`.
    """

    def __init__(self, description: Description, tallies: Sequence[Tally]) -> None:
        self.results = Results(description, list(tallies))
        self._description, self._tallies = self.results

    @property
    def labels(self) -> tuple[str, ...]:
        """The methods' labels."""
        return tuple(self._description["methods"])

    @property
    def replications(self) -> int:
        """How many replicates each setting has; the fewest, in an unfinished checkpoint."""
        return min(tally.replications for tally in self._tallies)

    @property
    def settings(self) -> dict[str, Any]:
        """The seed, true values, sample sizes, methods and library versions, as plain data."""
        return copy.deepcopy(dict(self._description))

    def select(self, n: int | None = None, **truth: float) -> "Study":
        """The settings with this `n` and these true values, as in `select(n=10, psi=2.0)`."""
        settings = self._description["settings"]
        for name in truth:
            one_of("parameter", name, settings[0]["truth"])

        def matches(setting: Setting) -> bool:
            close = (math.isclose(setting["truth"][k], v) for k, v in truth.items())
            return n in (None, setting["n"]) and all(close)

        chosen = [index for index, setting in enumerate(settings) if matches(setting)]
        if not chosen:
            raise MpjaxError(f"No setting has n = {n} and the true values {truth}. See table().")
        return Study(*self.results.subset(chosen))

    def _only(self) -> Tally:
        if len(self._tallies) > 1:
            raise MpjaxError(
                f"This study has {len(self._tallies)} settings. Choose one with select(n=..., "
                "parameter=...), or use table()."
            )
        if not self._tallies[0].replications:
            raise MpjaxError("No replicate of this setting has finished. Resume the study.")
        return self._tallies[0]

    def _column(self, label: str | None) -> int:
        if label is None and len(self.labels) == 1:
            return 0
        one_of("method label", label, self.labels)
        return self.labels.index(str(label))

    def _row(self, null: float | None) -> int:
        nulls = self._description["nulls"]
        if null is not None and null not in nulls:
            raise MpjaxError(f"This study did not test {null}. Its nulls= were {nulls}.")
        return 0 if null is None else 1 + nulls.index(null)

    def _side(self, row: int, alternative: Alternative) -> Alternative | None:
        """The tail that counts; None if the test cannot reject."""
        null = [self._description["settings"][0]["value"], *self._description["nulls"]][row]
        at_zero = self._description.get("nonnegative") and null == 0
        return side_at_zero(alternative) if at_zero else alternative

    def _rejections(
        self, label: str | None, row: int, alpha: float, alternative: Alternative
    ) -> Estimate:
        one_of("alternative", alternative, alternatives_of(self._description))
        sums, cell = self._only().sums, (row, self._column(label))
        alpha, side = probability("alpha", alpha), self._side(row, alternative)
        count, doubt = (0, 0) if side is None else rejections(sums["histogram"][cell], alpha, side)
        return rate(count, sums["statuses"][cell], doubt)

    def size(
        self, label: str | None = None, alpha: float = 0.05, alternative: Alternative = "two-sided"
    ) -> Estimate:
        """How often the method rejects the true value.

        Args:
            label: One of `labels`. It may be left out if there is only one.
            alpha: The level of the test.
            alternative: "two-sided", "less" or "greater".

        Raises:
            MpjaxError: If the label is unknown, or the study has several settings.
        """
        return self._rejections(label, 0, alpha, alternative)

    def power(
        self, label: str, null: float, alpha: float = 0.05, alternative: Alternative = "two-sided"
    ) -> Estimate:
        """How often the method rejects `null`, one of the study's `nulls`.

        The other arguments are those of `size`.
        """
        return self._rejections(label, self._row(finite_number("null", null)), alpha, alternative)

    def _interval_sums(self, label: str | None, name: str) -> tuple[Any, np.ndarray]:
        if self._description["level"] is None:
            raise MpjaxError("This study has no intervals. Simulate with level=0.95, say.")
        sums, column = self._only().sums, self._column(label)
        return sums[name][column], sums["interval_statuses"][column]

    def coverage(self, label: str | None = None) -> Estimate:
        """How often the interval at the study's `level` holds the true value.

        `label` is as for `size`.
        """
        return rate(*self._interval_sums(label, "covered"))

    def length(self, label: str | None = None) -> Estimate:
        """The mean length of the intervals. Infinite ones are counted among its `failures`."""
        return mean(*self._interval_sums(label, "length_moments"), "infinite_length")

    def _sum(self, name: str, gives: str) -> np.ndarray:
        if name not in (sums := self._only().sums):
            raise MpjaxError(
                f"This study was begun with an earlier mpjax, which did not record {gives}. "
                "Simulate it again, without its checkpoint."
            )
        return sums[name]

    def _errors(self) -> tuple[np.ndarray, np.ndarray, str]:
        if "df" in self._description:
            raise MpjaxError("A joint test has no one estimate. Simulate with one interest.")
        moments = self._sum("error_moments", "the estimates' errors")
        return moments, self._only().sums["fit_statuses"], "infinite_estimate"

    def bias(self) -> Estimate:
        """The mean of the interest's estimate less its true value."""
        return mean(*self._errors())

    def rmse(self) -> Estimate:
        """The root mean squared error of the interest's estimate."""
        return root_mean_square(*self._errors())

    def difference(
        self,
        label: str,
        other: str,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float | None = None,
    ) -> Estimate:
        """How much more often the method `label` rejects than the method `other`.

        It is taken over the replicates in which both have a result. They saw the same data sets,
        so its standard error is usually far below either rate's.

        `null` is one of the study's `nulls`, for a difference in power. None is the truth, for a
        difference in size. The other arguments are those of `size`.
        """
        one_of("alternative", alternative, alternatives_of(self._description))
        pair, alpha = (self._column(label), self._column(other)), probability("alpha", alpha)
        if label == other:
            raise MpjaxError(f"A difference needs two methods, and both are {label!r}.")
        counts = self._sum("discordant", "which methods reject together")[self._row(null)]
        side = self._side(self._row(null), alternative)
        cells = discordant(counts, len(self.labels), pair, alpha * bool(side), side or alternative)
        return paired_difference(*cells, self.replications)

    def replicates(self, label: str | None = None) -> "pd.DataFrame":
        """Each replicate's estimate, statistic at the truth, status and limits. Needs `keep`."""
        import pandas as pd

        records, column = self._only().records, self._column(label)
        if not records:
            raise MpjaxError("This study kept no replicates. Simulate with keep=True.")
        frame = {"estimate": records["estimate"]}
        frame |= {name: records[name][:, 0, column] for name in ("statistic", "status")}
        if "df" in self._description:
            from scipy.special import chdtri, ndtr

            frame["statistic"] = chdtri(self._description["df"], 2 * ndtr(-frame["statistic"]))
            del frame["estimate"]
        if "limits" in records:
            frame |= dict(zip(("low", "high"), records["limits"][:, column].T, strict=True))
            frame["interval_status"] = records["interval_status"][:, column]
        return pd.DataFrame(frame).rename_axis("replicate")

    def table(self, alpha: float = 0.05, measures: Sequence[str] = _OF_A_METHOD) -> "pd.DataFrame":
        """One row for each setting, method, measure and alternative.

        Args:
            alpha: The level of the tests.
            measures: Any of "size", "power", "coverage", "length", "bias" and "rmse". The last two
                are of the estimate, so their `method` is "estimate".
        """
        import pandas as pd

        measures = [measures] if isinstance(measures, str) else measures
        for measure in measures:
            one_of("measure", measure, (*_OF_A_METHOD, *_OF_THE_ESTIMATE))
        cells = [(label, m) for label in self.labels for m in measures if m in _OF_A_METHOD]
        cells += [("estimate", m) for m in measures if m in _OF_THE_ESTIMATE]
        rows = [
            {
                "n": setting["n"],
                **{f"true_{name}": value for name, value in setting["truth"].items()},
                "method": label,
                "measure": measure,
                "null": null,
                "alternative": alternative,
                "value": found.value,
                "se": found.se,
                "replications": found.replications,
                "failed": found.failed,
                "failures": in_words(found.failures),
                "flags": in_words(found.flags),
            }
            for setting, one in each_setting(self)
            for label, measure in cells
            for null, alternative, found in measured(one, label, measure, alpha)
        ]
        return pd.DataFrame(rows)

    def to_csv(
        self,
        path: str | os.PathLike[str] | None = None,
        alpha: float = 0.05,
        measures: Sequence[str] = _OF_A_METHOD,
    ) -> str | None:
        """Write `table(alpha, measures)`, or return it as text. No label can run as a formula."""
        return write_csv(self.table(alpha, measures).to_dict("records"), path)

    def plot(
        self,
        alternative: Alternative = "two-sided",
        ax: "Axes | None" = None,
        *,
        measure: str = "size",
        alpha: float = 0.05,
        against: str | None = None,
    ) -> "Axes":
        """Plot a measure against the value that was swept, with bands of two standard errors.

        With one setting, plot each method's true size over the nominal level, at every level.

        Args:
            alternative: As for `size`.
            ax: The axes to draw on.
            measure: For a sweep, one of the measures of `table`.
            alpha: For a sweep, the level of the tests.
            against: "n" or a parameter's name; by default the one that takes the most values.
        """
        one_of("alternative", alternative, alternatives_of(self._description))
        if len(self._tallies) == 1 and measure == "size" and against is None:
            levels = plots.nominal_levels(self._only().replications)
            curves = {k: [self.size(k, each, alternative) for each in levels] for k in self.labels}
            return plots.calibration(levels, curves, alternative, ax)
        frame, is_test = self.table(alpha, [measure]), measure in ("size", "power")
        if frame.empty:
            wanted = "nulls=" if measure == "power" else "level="
            raise MpjaxError(f"This study has no {measure}. Simulate with {wanted}.")
        frame = frame[frame["alternative"] == alternative] if is_test else frame
        columns = {"n": "n"} | {k: f"true_{k}" for k in self._description["settings"][0]["truth"]}
        if against is not None:
            one_of("swept value", against, columns)
        nominal = {"size": alpha, "coverage": self._description["level"], "bias": 0.0}.get(measure)
        title = f"{measure} at {alpha:g} ({alternative})" if is_test else measure
        return plots.over_a_sweep(frame, columns, against, nominal, title, ax)  # pyright: ignore[reportArgumentType]

    def save(self, path: Any) -> None:
        """Write the study to a file that `load` opens."""
        files.save(path, "study", self.results.content())

    def __repr__(self) -> str:
        width = max(len("method"), *map(len, self.labels))
        joint = "df" in self._description
        kind, sides = ("joint tests", ()) if joint else ("tests", ALTERNATIVES[:2])
        columns = "       size" if joint else "     less  greater  two-sided"
        lines = [f"Size of {kind} of {self._description['interest']} at the 0.05 level"]
        for setting, one in each_setting(self):
            lines += ["", f"{setting_name(setting)}; {one.replications:,} replicates"]
            lines.append(f"{'method':{width}}{columns}     s.e.  failed")
            for label in self.labels:
                both = one.size(label)
                each = "".join(f"  {one.size(label, 0.05, side).value:7.4f}" for side in sides)
                causes = "; ".join(filter(None, map(in_words, (both.failures, both.flags))))
                lines.append(
                    f"{label:{width}}{each}  {both.value:9.4f}"
                    f"  {both.se:7.4f}  {both.failed:6}  {causes}".rstrip()
                )
        return "\n".join([*lines, "", _RULE])
