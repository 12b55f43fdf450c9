"""How far a size map's truth falls short of the true extreme, where the size is known exactly."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from experiments.common import designs as d
from mpjax._study.maps.search import Search, every_goal

SEEDS = 20
Size = Callable[[np.ndarray], np.ndarray]


def wald_for_a_proportion(n: int, low: float, high: float) -> Size:
    def size(units: np.ndarray) -> np.ndarray:
        p = special.expit(np.interp(units[:, 0], [0, 1], special.logit([low, high])))
        events = np.arange(1, n)[:, None]
        share, chances = events / n, stats.binom.pmf(events, n, p)
        rejects = np.abs(share - p) > stats.norm.isf(0.025) * np.sqrt(share * (1 - share) / n)
        return np.sum(chances * rejects, axis=0) / chances.sum(axis=0)

    return size


def bump(distance: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-((distance / width) ** 2))


SIZES: dict[str, tuple[int, Size]] = {
    "a peak and a dip": (
        1,
        lambda u: 0.05 - 0.02 * bump(u[:, 0] - 0.6, 0.12) + 0.008 * bump(u[:, 0] - 0.2, 0.1),
    ),
    "a narrow valley": (2, lambda u: 0.055 - 0.025 * bump(u[:, 0] - u[:, 1] + 0.1, 0.15)),
    "a peak in two of the ranges": (
        6,
        lambda u: (
            0.05
            + 0.02 * bump(u[:, 0] - 0.3, 0.25) * bump(u[:, 3] - 0.8, 0.3)
            - 0.01 * u[:, 1] * u[:, 5]
        ),
    ),
    "Wald's test of a proportion, n = 20": (1, wald_for_a_proportion(20, 0.2, 0.8)),
    "Wald's test of a proportion, n = 100": (1, wald_for_a_proportion(100, 0.05, 0.5)),
}


def shortfall(ranges: int, size: Size, is_discrete: bool, seed: int, exact: np.ndarray) -> float:
    """The larger, of the highest size and the lowest."""
    rng = np.random.default_rng(seed)

    def count(units: np.ndarray, replicates: np.ndarray, stage: str) -> np.ndarray:
        counts = np.zeros((len(units), 1, 35), dtype=int)
        counts[:, 0, 0], counts[:, 0, 3] = rng.binomial(replicates, size(units)), replicates
        return counts

    search = Search(count, ranges, 0.05, 0.001, rng)
    found = search.worst(search.explore(every_goal(1, [0]), is_discrete))
    return max(np.max(g.sign * (exact - size(unit[None]))) for g, (unit, _) in found.items())


if __name__ == "__main__":
    d.print_header(["Size", "Ranges", "Its extremes", "Median shortfall", "Largest"])
    for name, (ranges, size) in SIZES.items():
        exact = size(np.random.default_rng(0).uniform(-0.1, 1.1, (10**5, ranges)).clip(0, 1))
        found = [shortfall(ranges, size, "Wald" in name, seed, exact) for seed in range(SEEDS)]
        ends = f"{exact.min():.3f} to {exact.max():.3f}"
        d.print_row([name, ranges, ends, f"{np.median(found):.4f}", f"{max(found):.4f}"])
