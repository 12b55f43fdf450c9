"""Plots of studies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._drawing import LINE_STYLES, axes, legend, log_axis, plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from .rates import Estimate

_LOWEST_LEVEL = 1e-4
_MOST_MARKERS = 30
_LOG_BEYOND = 20
"""The ratio of an axis's ends."""


def nominal_levels(replications: int) -> list[float]:
    """From where about 50 rejections are expected, up to 0.5."""
    lowest = min(0.02, max(_LOWEST_LEVEL, 50 / replications))
    return sorted({float(f"{level:.2g}") for level in np.geomspace(lowest, 0.5, 40)})


def calibration(
    levels: Sequence[float],
    curves: Mapping[str, Sequence["Estimate"]],
    alternative: str,
    ax: "Axes | None",
) -> "Axes":
    ax, alphas = axes(ax), np.array(levels)
    noise = 2 * np.sqrt((1 - alphas) / alphas / next(iter(curves.values()))[0].replications)
    handles = {"±2 Monte Carlo s.e.": ax.fill_between(alphas, 1 - noise, 1 + noise, color="0.88")}
    ax.axhline(1, color="0.4", linewidth=0.8)
    for number, (label, sizes) in enumerate(curves.items()):
        ratios = np.array([size.value for size in sizes]) / alphas
        failed = f" ({sizes[0].failed:,} failed)" if sizes[0].failed else ""
        (handles[label + failed],) = ax.plot(alphas, ratios, LINE_STYLES[number % 4])  # pyright: ignore[reportArgumentType]
    ax.set(xlabel=f"nominal level ({alternative})", ylabel="true size / nominal level")
    log_axis(ax, "x")
    legend(ax, handles)
    return ax


def _telling_apart(frame: "pd.DataFrame", along: str, columns: Mapping[str, str]) -> dict[str, str]:
    """The columns that make more than one curve for a method. One that moves in step does not."""
    found: dict[str, str] = {}
    for name, column in columns.items():
        if frame.groupby(["method", along, *found.values()])[column].nunique().max() > 1:  # pyright: ignore[reportGeneralTypeIssues]
            found[name] = column
    return found


def over_a_sweep(
    frame: "pd.DataFrame",
    columns: Mapping[str, str],
    against: str | None,
    nominal: float | None,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """`frame` is one measure of `Study.table`, and `columns` names those that may be swept."""
    against = against or max(columns, key=lambda name: frame[columns[name]].nunique())
    ax, along, handles = axes(ax), columns[against], {}
    apart = _telling_apart(frame, along, {**columns, "null": "null"})
    methods = list(dict.fromkeys(frame["method"]))
    styles: dict[tuple[Any, ...], str] = {}
    for (method, *others), curve in frame.groupby(["method", *apart.values()], sort=False):
        x, value, se = curve.sort_values(along)[[along, "value", "se"]].to_numpy().T
        label = ", ".join([str(method), *map("{} = {:g}".format, apart, others)])
        colour = f"C{methods.index(method)}"
        style = styles.setdefault(tuple(others), LINE_STYLES[len(styles) % len(LINE_STYLES)])
        marker = "o" if len(x) <= _MOST_MARKERS else ""
        (handles[label],) = ax.plot(x, value, style, color=colour, marker=marker, markersize=3)
        ax.fill_between(x, value - 2 * se, value + 2 * se, color=colour, alpha=0.2, linewidth=0)
    if nominal is not None:
        ax.axhline(nominal, color="0.4", linewidth=0.8)
    ax.set(xlabel=plain(against), ylabel=title)
    if 0 < _LOG_BEYOND * frame[along].min() < frame[along].max():
        log_axis(ax, "x")
    legend(ax, handles)
    return ax
