"""Plots of one data set's inference."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._drawing import LINE_STYLES, axes, legend, plain
from .._errors import InferenceError, MpjaxError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._inference.analysis import Analysis

_GRID_POINTS = 101


def default_grid(signed_root: "Analysis") -> np.ndarray:
    """As wide as the 99.9% interval. A side with no limit gets a width like the other's."""

    def limit(below: float, above: float) -> float:
        with contextlib.suppress(InferenceError):
            value = signed_root.limit(below, above)[0]
            return value if signed_root.target.range.contains(value) else math.nan
        return math.nan

    ends = []
    for side in (1, -1):
        limits = (limit(*(t, 1 - t)[::side]) for t in (0.0005, 0.005, 0.025, 0.1, 0.25, 0.45))
        ends.append(next((value for value in limits if math.isfinite(value)), math.nan))
    if math.isnan(ends[0]) != math.isnan(ends[1]) and math.isinf(signed_root.estimate):
        side = 1 if math.isnan(ends[1]) else -1
        ends[side > 0] = limit(*(0.48, 0.52)[::side])
    if not np.isfinite(ends).all():
        raise MpjaxError("The likelihood is too flat to choose a grid. Give nulls=.")
    return np.linspace(ends[0], ends[1], _GRID_POINTS)


def _limits(
    analysis: "Analysis", level: float, nulls: np.ndarray, shown: Callable[[Any], Any] = np.asarray
) -> tuple[list[float], str]:
    """The limits that lie on the plot, and words for the legend."""
    try:
        ends = list(analysis.interval(level, "two-sided"))
    except InferenceError as error:
        return [], str(error.status)
    inside = [end for end in ends if nulls.min() <= end <= nulls.max()]
    return inside, f"{shown(ends[0]):.4g} to {shown(ends[1]):.4g}"


def _confidence_curve(nulls: np.ndarray, pvalue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|1 - 2p|, with the tip that falls between two nulls."""
    signed = 1 - 2 * pvalue
    after = 1 + np.flatnonzero(signed[:-1] * signed[1:] < 0)
    share = signed[after] / (signed[after] - signed[after - 1])
    tips = nulls[after] - share * (nulls[after] - nulls[after - 1])
    return np.insert(nulls, after, tips), np.insert(np.abs(signed), after, 0.0)


def ratio_axis(ax: "Axes", name: str) -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set(xscale="log", xlabel=name)
    decades = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())


def significance(
    analyses: Mapping[str, "Analysis"],
    nulls: np.ndarray,
    level: float,
    reflected: bool,
    ax: Any,
    ratios: bool = False,
) -> "Axes":
    ax, handles, tail = axes(ax), {}, (1 - level) / 2
    shown = np.exp if ratios else np.asarray
    for number, (name, analysis) in enumerate(analyses.items()):
        pvalue = analysis.significance(nulls).pvalue
        positions, values = _confidence_curve(nulls, pvalue) if reflected else (nulls, pvalue)
        (line,) = ax.plot(
            shown(positions), values, linestyle=LINE_STYLES[number % len(LINE_STYLES)]
        )
        ends, words = _limits(analysis, level, nulls, shown)
        marks = [
            level if reflected else 1 - tail if end < analysis.estimate else tail for end in ends
        ]
        ax.plot(shown(ends), marks, "o", color=line.get_color(), markersize=4)
        ax.vlines(shown(ends), 0, marks, color=line.get_color(), linewidth=0.6)
        handles[f"{name}: {words}"] = line
    for value in [level] if reflected else [tail, 1 - tail]:
        ax.axhline(value, color="0.5", linewidth=0.6)
    interest = plain(next(iter(analyses.values())).target.name)
    ylabel = "confidence level" if reflected else 'p-value for the alternative "less"'
    # The legend gets room of its own above the curves.
    ax.set(xlabel=interest, ylabel=ylabel, ylim=(0, 1.18 + 0.085 * len(handles)))
    ax.set_yticks(np.linspace(0, 1, 6))
    legend(ax, handles, title=f"{100 * level:.10g}% limits", loc="upper center", frameon=False)
    if ratios:
        ratio_axis(ax, f"exp({interest})")
    return ax


def profile(signed_root: "Analysis", nulls: np.ndarray, level: float, ax: Any) -> "Axes":
    ax, cutoff = axes(ax), -(NormalDist().inv_cdf((1 - level) / 2) ** 2) / 2
    values = -(signed_root.significance(nulls).r ** 2) / 2
    handles = {"profile": ax.plot(nulls, values)[0]}
    if math.isfinite(signed_root.se):
        wald = -(((nulls - signed_root.estimate) / signed_root.se) ** 2) / 2
        (handles["Wald's parabola"],) = ax.plot(nulls, wald, linestyle="--")
    ends, words = _limits(signed_root, level, nulls)
    handles[f"{100 * level:.10g}% limits: {words}"] = ax.axhline(cutoff, color="0.5", linewidth=0.6)
    ax.plot(ends, [cutoff] * len(ends), "o", color=handles["profile"].get_color(), markersize=4)
    ax.set_ylim(1.05 * min(np.nanmin(values), cutoff), 0.2)
    ax.set(xlabel=plain(signed_root.target.name), ylabel="log-likelihood less its maximum")
    legend(ax, handles)
    return ax


def save_panels(path: str, names: Sequence[str], draw: Callable[[str, "Axes"], None]) -> None:
    """A figure with a panel for each name."""
    from matplotlib.figure import Figure

    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(5 * columns, 3.8 * rows), layout="constrained")
    for number, name in enumerate(names, start=1):
        draw(name, figure.add_subplot(rows, columns, number))
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise MpjaxError(f"Cannot write {path!r}: {error.strerror}.") from error
