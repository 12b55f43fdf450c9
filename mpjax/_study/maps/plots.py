"""The plot of a size map: a slice along each range, and for two ranges a heat map."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._drawing import LINE_STYLES, legend, log_axis, plain
from ..._errors import MpjaxError
from .counts import LEAST_SHARE, MethodMap, share_used, size_of
from .region import Region, Units
from .search import nearest
from .surface import Surface, from_arcsine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _CELLS, _COLUMNS = 400, 40, 3
PANEL = (4.2, 3.3)
"""In inches."""


class Curve:
    """One method's smoothed size against one alternative, and its lowest and highest."""

    def __init__(self, own: MethodMap, side: int, alpha: float, se: float) -> None:
        self._own, self._surface = own, Surface(own.units, own.counts, side, alpha, se)
        self.extreme_units = own.extreme_units[side]
        self.extreme_sizes = np.array([size_of(c, side).value for c in own.extreme_counts[side]])

    def sizes(self, units: Units, errors: float = 0.0) -> np.ndarray:
        """That many standard errors above the smooth; NaN where most replicates fail."""
        found = self._surface.predict(units)
        has_size = share_used(self._own.counts)[nearest(self._own.units, units)] >= LEAST_SHARE
        sizes = from_arcsine(found.mean + errors * np.sqrt(found.variance))
        return np.where(has_size, sizes, np.nan)


def label_axis(ax: "Axes", which: str, region: Region, axis: int) -> None:
    j = region.ranged[axis]
    ax.set(**{f"{which}label": plain(region.names[j])})
    if region.domains[j].logarithmic and region.domains[j].ends == 1 and region.ends[j, 0] > 0:
        log_axis(ax, which)


def _slice(
    ax: "Axes", curves: Mapping[str, Curve], region: Region, axis: int, alpha: float
) -> dict[str, Any]:
    handles, j = {}, region.ranged[axis]
    for number, (label, curve) in enumerate(curves.items()):
        worst, colour = np.argmax(np.abs(curve.extreme_sizes - alpha)), f"C{number}"
        # Just off the truths that were tried, at each of which a nugget would draw a spike.
        shares = np.linspace(1e-9, 1 - 2e-9, _POINTS)
        units = np.tile(curve.extreme_units[worst], (len(shares), 1))
        units[:, axis] = shares
        x, style = region.thetas(units)[:, j], LINE_STYLES[number % len(LINE_STYLES)]
        (handles[label],) = ax.plot(x, curve.sizes(units), style, color=colour)
        band = curve.sizes(units, -2), curve.sizes(units, 2)
        ax.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)
        for end in range(2) if len(region.ranged) == 1 else [worst]:
            at = region.thetas(curve.extreme_units)[end, j], curve.extreme_sizes[end]
            ax.plot(*at, "v^"[end], color=colour, markeredgecolor="white", markersize=7)
    handles["level"] = ax.axhline(alpha, color="0.3", linewidth=0.8)
    label_axis(ax, "x", region, axis)
    return handles


def _heat_maps(
    panels: list["Axes"], curves: Mapping[str, Curve], region: Region, alpha: float
) -> None:
    from matplotlib.colors import CenteredNorm

    shares = np.linspace(0, 1, _CELLS)
    units = np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
    x, y = region.thetas(units)[:, region.ranged].T.reshape(2, _CELLS, _CELLS)
    sizes = {label: curve.sizes(units).reshape(x.shape) for label, curve in curves.items()}
    reach = np.nanmax([alpha / 5, *np.abs(np.ravel([*sizes.values()]) - alpha)])
    colours = {"cmap": "RdBu_r", "norm": CenteredNorm(alpha, reach), "shading": "gouraud"}
    for ax, (label, curve) in zip(panels, curves.items(), strict=True):
        mesh = ax.pcolormesh(x, y, sizes[label], **colours)
        for marker, at in zip("v^", region.thetas(curve.extreme_units), strict=True):
            ax.plot(*at[region.ranged], marker, color="0.1", markeredgecolor="white", clip_on=False)
        ax.set(title=plain(label), facecolor="0.7")
        label_axis(ax, "x", region, 0)
        label_axis(ax, "y", region, 1)
        ax.figure.colorbar(mesh, ax=ax, label="size")


def _panels(count: int) -> list["Axes"]:
    from matplotlib import pyplot

    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows = -(-count // columns)
    size = None if count == 1 else (PANEL[0] * columns, PANEL[1] * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def size_map(
    curves: Mapping[str, Curve], region: Region, alpha: float, alternative: str, given: Any
) -> "Axes":
    ranges = len(region.ranged)
    if not curves:
        raise MpjaxError("No method has a result anywhere in the region. See table().")
    if given is None:
        panels = _panels(ranges + len(curves) * (ranges == 2))
    elif len(panels := list(np.ravel(given))) != ranges:
        raise MpjaxError(f"This map has {ranges} ranges, so ax must be a list of {ranges} axes.")
    for axis, ax in enumerate(panels[:ranges]):
        handles = _slice(ax, curves, region, axis, alpha)
        ax.set(ylabel=f"size ({alternative})")
        if axis == 0:
            legend(ax, handles)
    if panels[ranges:]:
        _heat_maps(panels[ranges:], curves, region, alpha)
    return panels[0]
