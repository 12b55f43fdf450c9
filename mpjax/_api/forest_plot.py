"""The forest plot of a meta-analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._drawing import axes, plain
from .plots import ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_A_LINE, _LARGEST_SQUARE = 0.28, 110.0


class Line(NamedTuple):
    label: str
    estimate: float
    low: float
    high: float


def fit_to_lines(ax: Any) -> None:
    """Size a figure that holds only this plot."""
    ax.figure.set_size_inches(7.5, min(1.3 + _INCHES_A_LINE * len(ax.get_yticks()), 40))


def forest(
    studies: Sequence[Line],
    weights: np.ndarray,
    fitted: np.ndarray | None,
    summaries: tuple[Line, Line],
    scale: tuple[str, float, bool],
    ax: Any,
) -> "Axes":
    """`scale` is the response's name, the level, and whether to show exponentials."""
    (name, level, ratios), lines, count = scale, [*studies, *summaries], len(studies)
    ax, is_ours = axes(ax), ax is None
    shown = np.exp if ratios else np.asarray
    estimates, lows, highs = shown(np.array([line[1:] for line in lines])).T
    positions = np.append(np.arange(count), count + np.array([0.5, 1.5]))

    ax.hlines(positions[:count], lows[:count], highs[:count], color="0.2", linewidth=1)
    areas = _LARGEST_SQUARE * weights / weights.max()
    ax.scatter(estimates[:count], positions[:count], s=areas, color="0.2", marker="s")
    if fitted is not None:
        ax.plot(shown(fitted), positions[:count], "x", color="C0", label="fitted")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    corners = [lows[count], estimates[count], highs[count], estimates[count]]
    ax.fill(corners, positions[count] + np.array([0, 0.3, 0, -0.3]), color="C0")
    ax.hlines(positions[-1], lows[-1], highs[-1], color="C1", linewidth=3)
    if lows.min() < shown(0.0) < highs.max():
        ax.axvline(shown(0.0), color="0.5", linewidth=0.6, zorder=0)

    ax.set_yticks(positions, [plain(line.label) for line in lines])
    label = f"exp({plain(name)})" if ratios else plain(name)
    ax.set(ylim=(positions[-1] + 0.7, -0.7), xlabel=f"{label}, with {100 * level:.10g}% limits")
    if ratios:
        ratio_axis(ax, ax.get_xlabel())
    digits = max(0, 2 - int(np.floor(np.log10(np.median(highs - lows)))))
    texts = [
        f"{e:.{digits}f} ({a:.{digits}f}, {b:.{digits}f})"
        for e, a, b in zip(estimates, lows, highs, strict=True)
    ]
    numbers = ax.secondary_yaxis("right")
    numbers.set_ticks(positions, [*texts[:-1], texts[-1].partition(" ")[2]], fontsize="small")
    for side in (ax, numbers):
        side.tick_params(axis="y", length=0)
    if is_ours:
        fit_to_lines(ax)
    return ax
