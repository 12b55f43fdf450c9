"""`Study`: the result of `simulate`."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import ALTERNATIVES, Alternative, finite_number, one_of, probability
from .._errors import MpjaxError
from .._plots import study as plots
from . import files
from .bins import rejections
from .description import Description, Setting
from .rates import Estimate, in_words, mean_length, rate
from .tally import Tally, pack, unpack

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_RULE = "Rates are among the replicates that have a result; the others are counted as failed."


class Study:
    """The counts from a simulation, for each method and each setting of n and the truth.

    Every rate is among the replicates that have a result, and comes with the failures by cause.
    Where a study has several settings, choose one with `select`, or see them all in `table`.
    """

    def __init__(self, description: Description, tallies: Sequence[Tally]) -> None:
        self._description, self._tallies = description, list(tallies)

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
            close = (math.isclose(setting["truth"][k], v, rel_tol=1e-9) for k, v in truth.items())
            return n in (None, setting["n"]) and all(close)

        chosen = [index for index, setting in enumerate(settings) if matches(setting)]
        if not chosen:
            raise MpjaxError(f"No setting has n = {n} and the true values {truth}. See table().")
        return self._subset(chosen)

    def _subset(self, chosen: Sequence[int]) -> "Study":
        description = self._description.copy()
        description["settings"] = [description["settings"][index] for index in chosen]
        return Study(description, [self._tallies[index] for index in chosen])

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
        one_of("alternative", alternative, ALTERNATIVES)
        sums, cell = self._only().sums, (row, self._column(label))
        count, doubt = rejections(sums["histogram"][cell], probability("alpha", alpha), alternative)
        return rate(count, sums["statuses"][cell], doubt)

    def size(
        self, label: str | None = None, alpha: float = 0.05, alternative: Alternative = "two-sided"
    ) -> Estimate:
        """How often the method rejects the true value."""
        return self._rejections(label, 0, alpha, alternative)

    def power(
        self, label: str, null: float, alpha: float = 0.05, alternative: Alternative = "two-sided"
    ) -> Estimate:
        """How often the method rejects `null`, one of the study's `nulls`."""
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
        """How often the interval at the study's `level` holds the true value."""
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
        if "limits" in records:
            frame |= dict(zip(("low", "high"), records["limits"][:, column].T, strict=True))
            frame["interval_status"] = records["interval_status"][:, column]
        return pd.DataFrame(frame).rename_axis("replicate")

    def _measures(self, label: str, alpha: float) -> Iterator[tuple[str, float, str, Estimate]]:
        true_value = self._description["settings"][0]["value"]
        for row, null in enumerate([true_value, *self._description["nulls"]]):
            for alternative in ALTERNATIVES:
                found = self._rejections(label, row, alpha, alternative)
                yield "power" if row else "size", null, alternative, found
        if self._description["level"] is not None:
            yield "coverage", true_value, "two-sided", self.coverage(label)
            yield "length", true_value, "two-sided", self.length(label)

    def _each_setting(self) -> Iterator[tuple[Setting, "Study"]]:
        for index, setting in enumerate(self._description["settings"]):
            if self._tallies[index].replications:
                yield setting, self._subset([index])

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
            for setting, one in self._each_setting()
            for label in self.labels
            for measure, null, alternative, found in one._measures(label, alpha)
        ]
        return pd.DataFrame(rows)

    def plot(self, alternative: Alternative = "two-sided", ax: "Axes | None" = None) -> "Axes":
        """Plot each method's true size over the nominal level. A calibrated one lies at 1."""
        levels = plots.nominal_levels(self._only().replications)
        curves = {k: [self.size(k, alpha, alternative) for alpha in levels] for k in self.labels}
        return plots.calibration(levels, curves, alternative, ax)

    def _content(self) -> dict[str, Any]:
        tallies = [pack(tally) for tally in self._tallies]
        return {"description": self._description, "tallies": tallies, "probes": []}

    @staticmethod
    def _from_content(content: dict[str, Any]) -> "Study":
        return Study(content["description"], [unpack(packed) for packed in content["tallies"]])

    def save(self, path: Any) -> None:
        """Write the study to a file that `load` opens."""
        data = files.serialise("study", self._content())
        files.write_atomically(files.as_path("path", path), data)

    def __repr__(self) -> str:
        width = max(len("method"), *map(len, self.labels))
        lines = [f"Size of tests of {self._description['interest']} at the 0.05 level"]
        for setting, one in self._each_setting():
            lines += ["", f"{plots.setting_name(setting)}; {one.replications:,} replicates"]
            lines.append(f"{'method':{width}}     less  greater  two-sided     s.e.  failed")
            for label in self.labels:
                less, greater, both = (one.size(label, 0.05, side) for side in ALTERNATIVES)
                causes = "; ".join(filter(None, map(in_words, (both.failures, both.flags))))
                lines.append(
                    f"{label:{width}}  {less.value:7.4f}  {greater.value:7.4f}  {both.value:9.4f}"
                    f"  {both.se:7.4f}  {both.failed:6}  {causes}".rstrip()
                )
        return "\n".join([*lines, "", _RULE])
