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
from .._tables.files.writing import write_csv
from . import files, plots
from .bins import rejections
from .description import Description, Setting, setting_name
from .rates import Estimate, in_words, mean_length, rate
from .tally import Tally, pack, unpack

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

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


def _alternatives(description: Description) -> tuple[Alternative, ...]:
    """A joint test has no sides."""
    return ("two-sided",) if "df" in description else ALTERNATIVES


def _measures(one: "Study", label: str, alpha: float) -> Iterator[tuple[str, float, str, Estimate]]:
    description = one.results.description
    true_value = math.nan if "df" in description else description["settings"][0]["value"]
    for alternative in _alternatives(description):
        yield "size", true_value, alternative, one.size(label, alpha, alternative)
    for null, alternative in itertools.product(description["nulls"], _alternatives(description)):
        yield "power", null, alternative, one.power(label, null, alpha, alternative)
    if description["level"] is not None:
        yield "coverage", true_value, "two-sided", one.coverage(label)
        yield "length", true_value, "two-sided", one.length(label)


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

    def _rejections(
        self, label: str | None, row: int, alpha: float, alternative: Alternative
    ) -> Estimate:
        one_of("alternative", alternative, _alternatives(self._description))
        sums, cell = self._only().sums, (row, self._column(label))
        count, doubt = rejections(sums["histogram"][cell], probability("alpha", alpha), alternative)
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
        nulls = self._description["nulls"]
        if finite_number("null", null) not in nulls:
            raise MpjaxError(f"This study did not test {null}. Its nulls= were {nulls}.")
        return self._rejections(label, 1 + nulls.index(null), alpha, alternative)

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
        return mean_length(*self._interval_sums(label, "length_moments"))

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

    def table(self, alpha: float = 0.05) -> "pd.DataFrame":
        """One row for each setting, method, measure and alternative, with tests at `alpha`."""
        import pandas as pd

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
            for label in self.labels
            for measure, null, alternative, found in _measures(one, label, alpha)
        ]
        return pd.DataFrame(rows)

    def to_csv(self, path: str | os.PathLike[str] | None = None, alpha: float = 0.05) -> str | None:
        """Write `table(alpha)`, or return it as text. No label can run as a formula."""
        return write_csv(self.table(alpha).to_dict("records"), path)

    def plot(self, alternative: Alternative = "two-sided", ax: "Axes | None" = None) -> "Axes":
        """Plot each method's true size over the nominal level. A calibrated one lies at 1.

        `alternative` is as for `size`, and `ax` the axes to draw on.
        """
        levels = plots.nominal_levels(self._only().replications)
        curves = {k: [self.size(k, alpha, alternative) for alpha in levels] for k in self.labels}
        return plots.calibration(levels, curves, alternative, ax)

    def save(self, path: Any) -> None:
        """Write the study to a file that `load` opens."""
        data = files.serialise("study", self.results.content())
        files.write_atomically(files.as_path("path", path), data)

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
