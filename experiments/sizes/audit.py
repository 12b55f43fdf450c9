"""Size maps of "auto" and of its rivals, on problems that are drawn at random.

A replicate's cost differs a thousandfold among the problems, so each map gets the smallest standard
error that its time allows. Where a coarse map puts "auto" above its bound, that size is measured
again on more data sets. Results are kept in the folder and used again.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.sizes.drawn_problems import CONTINUOUS, COUNTS, FEW_GROUPS, Problem, drawn

_RIVALS = {"matching": "matching", "rstar": "r*", "signed-root": "r"}
_RIVALS_SHARE = 0.2
"""Of the time. Their errors are large enough to see with fewer replicates."""
_SIZES_IN_A_MAP = 16
"""A map of one method costs about as many replicates as this many sizes do."""
_PILOT, _FINEST, _COARSEST = 64, 0.001, 0.02
_AGAIN, _TIME_TO_MEASURE_AGAIN = 0.003, 2
"""The standard error wanted of a second measurement, and its most time in units of the map's."""
_BOUNDS = {CONTINUOUS: (0.044, 0.056), COUNTS: (0.035, 0.065), FEW_GROUPS: (0.025, 0.060)}
_SEPARATED = str(mp.Status.NO_FINITE_MLE)


class Sizes(NamedTuple):
    """Of all data sets: one with no result rejects nothing."""

    lowest: float
    highest: float
    lowest_se: float
    highest_se: float
    separated: float
    failed: float
    """These two are the greatest shares at an extreme: with no finite estimate, and otherwise."""


Rows = list[tuple[Problem, dict[str, Sizes]]]


def affordable_error(problem: Problem, methods: list[str], seconds: float) -> float:
    truth = problem.truth(np.random.default_rng(0))
    for _ in ("compiling", "timing"):
        began = time.perf_counter()
        mp.simulate(truth=truth, methods=methods, replications=_PILOT, **problem.design)
    replicates = _PILOT * seconds / (time.perf_counter() - began)
    for_a_size = replicates / (_SIZES_IN_A_MAP * len(methods) ** 0.5)
    return float(np.clip(np.sqrt(0.05 * 0.95 / for_a_size), _FINEST, _COARSEST).round(4))


def mapped(problem: Problem, methods: list[str], seconds: float, path: Path) -> mp.SizeMap:
    if not path.exists():
        se = affordable_error(problem, methods, seconds)
        mp.size_map(region=problem.region, methods=methods, se=se, **problem.design).save(path)
    return mp.load(path)


def rate(size: mp.Estimate) -> tuple[float, float]:
    share = 1 - size.failed / size.replications
    return size.value * share, size.se * share


def sizes(lows: list[mp.Estimate], highs: list[mp.Estimate]) -> Sizes:
    (lowest, lowest_se), (highest, highest_se) = min(map(rate, lows + highs)), max(map(rate, highs))
    separated, failed = np.transpose(
        [np.divide([s.failures.get(_SEPARATED, 0), s.failed], s.replications) for s in lows + highs]
    )
    return Sizes(lowest, highest, lowest_se, highest_se, separated.max(), max(failed - separated))


def measured(problem: Problem, truth: dict[str, Any], found: mp.SizeMap, path: Path) -> mp.Study:
    """Of "auto" at one truth, more precisely than its map could afford."""
    if not path.exists():
        se = found.settings["size_map"]["se"] / (_TIME_TO_MEASURE_AGAIN * _SIZES_IN_A_MAP) ** 0.5
        count = round(0.05 * 0.95 / max(_AGAIN, se) ** 2)
        mp.simulate(truth=truth, methods="auto", replications=count, **problem.design).save(path)
    return mp.load(path)


def extremes_of_auto(
    problem: Problem, found: mp.SizeMap, side: str, stem: Path
) -> tuple[mp.Estimate, mp.Estimate]:
    """With few groups, the lowest is sought only where the variances are equal, or beyond."""
    lowest, highest = found.lowest("auto", side), found.highest("auto", side)
    if rate(highest)[0] > _BOUNDS[problem.group][1] and highest.se > 1.1 * _AGAIN:
        study = measured(problem, highest.truth, found, stem.with_suffix(f".{side}.json"))
        highest = study.size("auto", 0.05, side)
    if any(lowest.truth[name] < value for name, value in problem.equal_variances.items()):
        truth = problem.fixed | problem.equal_variances
        lowest = measured(problem, truth, found, stem.with_suffix(".equal.json")).size("auto")
    return lowest, highest


def audit(problem: Problem, seconds: float, stem: Path, alone: bool) -> dict[str, Sizes]:
    """Two-sided for few groups, and otherwise over both one-sided tests."""
    sides = ("two-sided",) if problem.group == FEW_GROUPS else ("less", "greater")
    own = mapped(problem, ["auto"], seconds, stem.with_suffix(".auto.json"))
    ends = zip(*(extremes_of_auto(problem, own, side, stem) for side in sides), strict=True)
    found = {"auto": sizes(*map(list, ends))}
    if alone:
        return found
    rivals = mapped(problem, [*_RIVALS], seconds * _RIVALS_SHARE, stem.with_suffix(".rivals.json"))
    return found | {
        name: sizes(*([end(label, s) for s in sides] for end in (rivals.lowest, rivals.highest)))
        for label, name in _RIVALS.items()
    }


def summarise(rows: Rows) -> None:
    """A size counts as off if it is beyond its bound by two standard errors."""
    names = ["Problems", "Method", "Lowest", "Highest", "Too low", "Too high", "Median s.e."]
    d.print_header([*names, "No result"])
    for group, (least, most) in _BOUNDS.items():
        own = [by_method for problem, by_method in rows if problem.group == group]
        for label in own[0] if own else ():
            low, high, low_se, high_se, _, failed = np.transpose([each[label] for each in own])
            ends = f"{np.nanmin(low):.3f}", f"{np.nanmax(high):.3f}"
            off = np.sum(low + 2 * low_se < least), np.sum(high - 2 * high_se > most)
            rest = f"{np.median(high_se):.3f}", f"{failed.max():.1%}"
            d.print_row([f"{len(own)} {group}", label, *ends, *off, *rest])


def draw(rows: Rows) -> None:
    """A line for each problem and method, from its lowest size to its highest."""
    labels = list(rows[0][1])
    figure, axes = plt.subplots(1, 3, sharey=True, figsize=(9, 3.6), layout="constrained")
    for ax, group in zip(axes, _BOUNDS, strict=True):
        ax.axhline(0.05, color="0.3", linewidth=0.8, zorder=0)
        own = [by_method for problem, by_method in rows if problem.group == group]
        for column, label in enumerate(labels):
            low, high = np.transpose(sorted((each[label][:2] for each in own), key=max))
            places = column + np.linspace(-0.36, 0.36, len(own))
            ax.vlines(
                places,
                low,
                high,
                color=f"C{column}",
            )
            ax.plot(places, high, ".", color=f"C{column}", markersize=3)
            worst = np.nanmax(high)
            ax.annotate(f"{worst:.3f}", (column + 0.4, worst + 0.005), ha="right", size="small")
        ax.set_xticks(range(len(labels)), labels)
        ax.set_title(f"{group} ({len(own)} problems)", fontsize="medium")
    axes[0].set(ylabel="true size at the 0.05 level", ylim=(0, 1.04 * axes[0].get_ylim()[1]))
    figure.savefig(d.FIGURES / "audit.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=60, help="how many problems")
    parser.add_argument("--only", type=int, nargs="+", help="the problems' numbers, from 0")
    parser.add_argument("--seconds", type=float, default=45, help='for each map of "auto"')
    parser.add_argument("--alone", action="store_true", help="without the rivals")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", mp.MpjaxWarning)

    results, rivals = [], () if arguments.alone else _RIVALS.values()
    d.print_header(["Number", "Problem", "auto", *rivals, "s.e.", "Separated", "Failed"])
    for index in arguments.only or range(arguments.count):
        one = drawn(arguments.seed, index)
        stem = arguments.folder / f"{arguments.seed}-{index}"
        found = audit(one, arguments.seconds, stem, arguments.alone)
        results.append((one, found))
        cells = [f"{each.lowest:.3f} to {each.highest:.3f}" for each in found.values()]
        first = found["auto"]
        shares = f"{first.separated:.1%}", f"{first.failed:.1%}"
        d.print_row([index, one.name, *cells, f"{first.highest_se:.4f}", *shares])
    summarise(results)
    if not arguments.only:
        draw(results)
