"""`SizeMap`: the result of `size_map`."""

import copy
import dataclasses
import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arguments import ALTERNATIVES, Alternative, one_of
from ..._tables.files.writing import write_csv
from .. import files
from ..description import Description, alternatives_of
from ..rates import Estimate, in_words
from . import plots
from .counts import MethodMap, size_of, used
from .region import Region
from .search import Found, Goal
from .verdict import verdict

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ENDS = ("lowest", "highest")


@dataclass(frozen=True, kw_only=True, repr=False)
class Extreme(Estimate):
    """A highest or lowest size: an `Estimate` from fresh replicates, with where it was found.

    Attributes:
        truth: The true value of each parameter there, as `simulate` takes them.
    """

    truth: dict[str, Any]

    @property
    def failed_share(self) -> float:
        """The share of the replicates there that have no result, and so are left out."""
        return self.failed / self.replications

    def __repr__(self) -> str:
        shown = {k: np.array2string(np.asarray(v), precision=4) for k, v in self.truth.items()}
        where = ", ".join(f"{name} = {value.rstrip('.')}" for name, value in shown.items())
        return f"Extreme{super().__repr__().removeprefix('Estimate')[:-1]}; at {where})"


def by_method(found: Found, labels: Sequence[str]) -> dict[str, MethodMap]:
    def one(method: int) -> MethodMap:
        counts = found.counts[:, method]
        # A method with no result anywhere has no extremes. Its failures are shown at one truth.
        nothing = found.units[0], counts[0]
        cells = itertools.product(range(len(ALTERNATIVES)), (-1, 1))
        extremes = [found.extremes.get(Goal(method, *cell), nothing) for cell in cells]
        units, fresh = zip(*extremes, strict=True)
        shape = len(ALTERNATIVES), len(_ENDS), -1
        return MethodMap(found.units, counts, np.reshape(units, shape), np.reshape(fresh, shape))

    return {label: one(method) for method, label in enumerate(labels)}


class SizeMap:
    """Each method's highest and lowest size over a region. Printing it gives a verdict.

    Attributes:
        labels: The methods' labels.
        alpha: The level of the tests.
    """

    def __init__(self, description: Description, maps: dict[str, MethodMap]) -> None:
        options = description.get("size_map", {})
        self._description, self._maps = description, maps
        self.region, self._se = Region.from_content(options["region"]), options["se"]
        self._cells = list(itertools.product(alternatives_of(description), _ENDS))
        self.labels: tuple[str, ...] = tuple(maps)
        self.alpha: float = options["alpha"]

    @property
    def settings(self) -> dict[str, Any]:
        """The seed, region, methods and library versions, as plain data."""
        return copy.deepcopy(dict(self._description))

    def _side(self, alternative: Alternative) -> int:
        one_of("alternative", alternative, alternatives_of(self._description))
        return ALTERNATIVES.index(alternative)

    def _extreme(self, label: str | None, alternative: Alternative, end: str) -> Extreme:
        label = self.labels[0] if label is None and len(self.labels) == 1 else label
        one_of("method label", label, self.labels)
        own, side = self._maps[str(label)], self._side(alternative)
        size = size_of(own.extreme_counts[side, _ENDS.index(end)], side)
        truth = self.region.truth(own.extreme_units[side, _ENDS.index(end)])
        return Extreme(**dataclasses.asdict(size), truth=truth)

    def highest(self, label: str | None = None, alternative: Alternative = "two-sided") -> Extreme:
        """The method's highest size in the region.

        Args:
            label: One of `labels`. It may be left out if there is only one.
            alternative: "two-sided", "less" or "greater".
        """
        return self._extreme(label, alternative, "highest")

    def lowest(self, label: str | None = None, alternative: Alternative = "two-sided") -> Extreme:
        """Its lowest size. The arguments are those of `highest`."""
        return self._extreme(label, alternative, "lowest")

    def extremes(self, label: str) -> dict[tuple[Alternative, str], Extreme]:
        return {cell: self._extreme(label, *cell) for cell in self._cells}

    def table(self) -> "pd.DataFrame":
        """One row for each method, alternative and extreme, with its truth and its failures."""
        import pandas as pd

        def row(label: str, alternative: Alternative, end: str) -> dict[str, Any]:
            found = self._extreme(label, alternative, end)
            units = self._maps[label].extreme_units[self._side(alternative)]
            theta = self.region.thetas(units)[_ENDS.index(end)]
            return {
                "method": label,
                "alternative": alternative,
                "extreme": end,
                "value": found.value,
                "se": found.se,
                **{f"true_{name}": v for name, v in zip(self.region.names, theta, strict=True)},
                "replications": found.replications,
                "failed": found.failed,
                "failed_share": found.failed_share,
                "failures": in_words(found.failures),
                "flags": in_words(found.flags),
            }

        return pd.DataFrame([row(label, *cell) for label in self.labels for cell in self._cells])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write `table()`, or return it as text. No label can run as a formula."""
        return write_csv(self.table().to_dict("records"), path)

    def plot(self, alternative: Alternative = "two-sided", ax: "Axes | None" = None) -> "Axes":
        """Plot the smoothed size against each range, with bands of two standard errors.

        The other ranges are held where the method is furthest from its level. For two ranges
        there is also a heat map of each method. Triangles mark the extremes, as measured afresh.

        Args:
            alternative: As for `highest`.
            ax: The axes to draw on, or with several ranges a list of one for each.

        Returns:
            The first axes. Their `figure` holds them all.
        """
        side = self._side(alternative)
        maps = {label: own for label, own in self._maps.items() if used(own.counts).any()}
        curves = {
            label: plots.Curve(own, side, self.alpha, self._se) for label, own in maps.items()
        }
        return plots.size_map(curves, self.region, self.alpha, alternative, ax)

    def content(self) -> dict[str, Any]:
        maps = [own._asdict() for own in self._maps.values()]
        return {"description": self._description, "maps": maps}

    def save(self, path: Any) -> None:
        """Write the map to a file that `load` opens."""
        files.save(path, "size map", self.content())

    def __repr__(self) -> str:
        description, sides = self._description, alternatives_of(self._description)[::-1]
        digits = max(4, 2 - math.floor(math.log10(self.alpha)))
        width = max(len("method"), *map(len, self.labels)) + 2
        header = "method".ljust(width) + "".join(side.ljust(2 * digits + 10) for side in sides)
        lines = [
            f"Size of tests of {description['interest']} at the {self.alpha:g} level; "
            f"n = {description['settings'][0]['n']}",
            str(self.region),
            "",
            header.rstrip(),
        ]
        verdicts, errors = [], [0.0]
        for label in self.labels:
            found = self.extremes(label)
            ends = ((found[side, "lowest"], found[side, "highest"]) for side in sides)
            cells = (_span(low.value, high.value, digits) for low, high in ends)
            lines.append((label.ljust(width) + "  ".join(cells)).rstrip())
            errors += [each.se for each in found.values() if math.isfinite(each.se)]
            located = {k: (v, self.region.ranged_values(v.truth)) for k, v in found.items()}
            if description.get("nonnegative"):  # Against "less", a null of 0 is never rejected.
                del located["less", "lowest"]
            verdicts.append(verdict(label, self.alpha, located, self._maps[label].counts))
        note = (
            f"Sizes are from fresh replicates. Standard errors are up to {max(errors):.{digits}f}."
        )
        return "\n".join([*lines, "", *verdicts, note])


def _span(lowest: float, highest: float, digits: int) -> str:
    """Where the size is flat, the two are estimates of one number, and may be out of order."""
    if lowest >= highest:
        return f"flat at {(lowest + highest) / 2:.{digits}f}".ljust(2 * digits + 8)
    return f"{lowest:.{digits}f} to {highest:.{digits}f}"


def size_map_from(content: dict[str, Any]) -> SizeMap:
    description = content["description"]
    maps = [MethodMap(**own) for own in content["maps"]]
    return SizeMap(description, dict(zip(description["methods"], maps, strict=True)))
