"""The plot of a learned prior: its size map, and Z along each range."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from ..._priors.learned import Learned
from ..._priors.validation import log_scale
from ..maps.plots import PANEL, label_axis
from ..maps.result import SizeMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200


def learned(sizes: SizeMap, prior: Learned) -> "Axes":
    from matplotlib import pyplot

    region, ranges = sizes.region, len(sizes.region.ranged)
    figure = pyplot.figure(
        figsize=(max(PANEL[0] * ranges, 6), 1.7 * PANEL[1]), layout="constrained"
    )
    above, below = figure.subplots(2, ranges, sharex="col", squeeze=False)
    sizes.plot(ax=above)  # pyright: ignore[reportArgumentType]
    for axis, ax in enumerate(below):
        units = np.full((_POINTS, ranges), 0.5)
        units[:, axis] = np.linspace(0, 1, _POINTS)
        thetas = region.thetas(units)
        z = np.asarray(jax.vmap(prior.values)(log_scale(region.domains, thetas, np)))
        ax.plot(thetas[:, region.ranged[axis]], z - z[_POINTS // 2], color="C1")
        ax.axhline(0, color="C0", linewidth=0.8)
        ax.set(ylabel="log(learned prior / default)")
        label_axis(ax, "x", region, axis)
        above[axis].set(xlabel="")
    return above[0]
