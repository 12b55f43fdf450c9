"""The sizes of "auto" and of other methods, on problems that are drawn at random.

By default each problem is studied at one truth, drawn from its region. With --maps, a size map
searches the whole region, which takes days. Results are kept in the folder and used again.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.sizes.drawn_problems import CONTINUOUS, COUNTS, FEW_GROUPS, Problem, drawn

_HEAVY_WORK = 5000
"""Beyond it, a problem gets a quarter of the replicates."""
_NOT_A_FAULT = mp.Status.NO_FINITE_MLE


class Sizes(NamedTuple):
    lowest: float
    highest: float
    se: float
    failed: float
    """The share with no result, separated data apart."""


def result(problem: Problem, number: int, options: argparse.Namespace) -> mp.Study | mp.SizeMap:
    path = options.folder / f"{'map' if options.maps else 'study'}-{options.seed}-{number}.json"
    if not path.exists():
        shared = problem.design | {"methods": options.methods, "progress": False}
        if options.maps:
            found = mp.size_map(region=problem.region, se=0.002, **shared)
        else:
            truth = problem.truth(np.random.default_rng([options.seed, number, 1]))
            count = options.replications // (4 if problem.work > _HEAVY_WORK else 1)
            found = mp.simulate(truth=truth, replications=count, **shared)
        found.save(path)
    return mp.load(path)


def sizes(found: mp.Study | mp.SizeMap, label: str, group: str) -> Sizes:
    """Two-sided for few groups, and otherwise over both one-sided tests."""
    sides = ("two-sided",) if group == FEW_GROUPS else ("less", "greater")
    if isinstance(found, mp.SizeMap):
        rates = [end(label, side) for side in sides for end in (found.lowest, found.highest)]
    else:
        rates = [found.size(label, 0.05, side) for side in sides]
    values = [rate.value for rate in rates]
    failed = [(r.failed - r.failures.get(str(_NOT_A_FAULT), 0)) / r.replications for r in rates]
    return Sizes(min(values), max(values), max(rate.se for rate in rates), max(failed))


def summarise(rows: list[tuple[Problem, dict[str, Sizes]]]) -> None:
    """A size counts as off if it is beyond its bound by two standard errors."""
    d.print_header(["Problems", "Method", "Lowest", "Highest", "Too low", "Too high", "No result"])
    for group in (CONTINUOUS, COUNTS, FEW_GROUPS):
        own = [by_method for problem, by_method in rows if problem.group == group]
        for label in own[0] if own else ():
            low, high, se, failed = np.transpose([each[label] for each in own])
            off = np.sum(low + 2 * se < 0.044), np.sum(high - 2 * se > 0.056)
            ends = f"{np.nanmin(low):.3f}", f"{np.nanmax(high):.3f}"
            d.print_row([f"{len(own)} {group}", label, *ends, *off, f"{failed.max():.1%}"])


def draw(rows: list[tuple[Problem, dict[str, Sizes]]]) -> None:
    labels = list(rows[0][1])
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 4.6), layout="constrained")
    for ax, group in zip(axes, (CONTINUOUS, COUNTS, FEW_GROUPS), strict=True):
        ax.axvspan(0.044, 0.056, color="0.9", zorder=0)
        own = [by_method for problem, by_method in rows if problem.group == group]
        for row, label in enumerate(labels):
            values = np.array([each[label][:2] for each in own]).T
            heights = row + np.linspace(-0.3, 0.3, len(own)) + 0 * values
            ax.plot(values.ravel(), heights.ravel(), ".", color=f"C{row}")
        ax.set_yticks(range(len(labels)), labels)
        ax.set_title(f"{group} ({len(own)} problems)", loc="left", fontsize="medium")
        ax.invert_yaxis()
    axes[-1].set(xlabel="true size at the 0.05 level", xlim=(0, None))
    figure.savefig(d.FIGURES / "audit.png", dpi=110)


if __name__ == "__main__":
    parser = d.parser(__doc__, 4000)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=60, help="how many problems")
    parser.add_argument("--only", type=int, nargs="+", help="the problems' numbers, from 0")
    parser.add_argument("--methods", nargs="+", default=["auto", "signed-root", "wald"])
    parser.add_argument("--maps", action="store_true")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", mp.MpjaxWarning)

    results = []
    d.print_header(["Number", "Problem", *arguments.methods, "s.e.", "No result"])
    for index in arguments.only or range(arguments.count):
        one = drawn(arguments.seed, index)
        study = result(one, index, arguments)
        measured = {label: sizes(study, label, one.group) for label in arguments.methods}
        results.append((one, measured))
        first = measured[arguments.methods[0]]
        cells = [f"{each.lowest:.3f} to {each.highest:.3f}" for each in measured.values()]
        d.print_row([index, one.name, *cells, f"{first.se:.4f}", f"{first.failed:.1%}"])
    summarise(results)
    if not arguments.only:
        draw(results)
