"""Draw a prior over two parameters, with its characteristics and its initial curve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._drawing import axes, legend, plain
from .._errors import MpjaxError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID_SIDE = 21
_EVERY = 4
_CONSTANT_WITHIN = 1e-6


def draw_prior(
    names: list[str], grid: np.ndarray, values: np.ndarray, paths: np.ndarray | None, ax: Any
) -> "Axes":
    """`grid` is (side, side, 2), and `paths` (side, side, points, 2) with the feet first."""
    if not np.isfinite(values).any():
        raise MpjaxError("The prior has no value anywhere in this box. Its trace() says why.")
    ax = axes(ax)
    # A constant prior would otherwise show its rounding error in full colour.
    middle, half = np.nanmean(values), 0.5
    flat = np.nanmax(values) - np.nanmin(values) < _CONSTANT_WITHIN
    levels = np.linspace(middle - half, middle + half, 4) if flat else 14
    filled = ax.contourf(grid[..., 0], grid[..., 1], values, levels=levels, cmap="viridis")
    ax.figure.colorbar(filled, ax=ax, label="log prior")
    handles = {}
    if paths is not None:
        rim = [paths[[0, -1], ::_EVERY], paths[::_EVERY, [0, -1]]]
        for path in np.concatenate([edge.reshape(-1, *paths.shape[2:]) for edge in rim]):
            (handles["characteristics"],) = ax.plot(*path.T, color="0.85", linewidth=0.8)
        feet = paths[:, :, 0].reshape(-1, 2)
        feet = feet[np.isfinite(feet).all(axis=1)]
        along = np.argmax(np.ptp(feet, axis=0) / np.ptp(grid, axis=(0, 1)))
        feet = feet[np.argsort(feet[:, along])]
        (handles["initial curve"],) = ax.plot(*feet.T, color="crimson", linewidth=2)
        legend(ax, handles, facecolor="0.65")
    low, high = grid[0, 0], grid[-1, -1]
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    return ax
