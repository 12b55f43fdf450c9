"""A learned prior beside other tests on the same data sets, with power at equal size.

A liberal test has more power, so each is given the nominal level at which its highest size over
the five truths is 0.05. The null lies 3 true standard errors from the truth.
"""

from typing import Any

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.learning import problems
from experiments.sizes.few_groups import RATIOS
from experiments.sizes.usual_tests import HartungKnapp, Welch

Setting = tuple[dict[str, float], float]
"""A truth, and the estimate's standard error there."""


def two_samples(problem: dict[str, Any]) -> list[Setting]:
    first, second = np.bincount(problem["x"])
    truths = [{"delta": 0, "mean": 0, "sd0": 1, "sd1": sd} for sd in (0.1, 0.3, 1, 3, 10)]
    return [(truth, (1 / first + truth["sd1"] ** 2 / second) ** 0.5) for truth in truths]


def studies(problem: dict[str, Any]) -> list[Setting]:
    within = problem["x"]["variance"]
    between = np.median(within) * np.array(RATIOS)
    return [({"mean": 0, "tau": v**0.5}, np.sum(1 / (within + v)) ** -0.5) for v in between]


def compare(name: str, learned: mp.LearnedPrior, replications: int) -> None:
    problem, is_meta = problems.PROBLEMS[name](), name.startswith("meta")
    usual = {"Hartung–Knapp": HartungKnapp(), "auto": "auto"} if is_meta else {"Welch": Welch()}
    quick = {"learned": learned.method, **usual, "r*": "rstar", "SecondOrder": "second-order"}
    for methods, count in (
        (quick, replications),
        ({"bootstrap": mp.Bootstrap(199)}, replications // 10),
    ):
        design = (problem["interest"], None, problem["x"], methods, count)
        found = [
            (mp.simulate(problem["model"], truth, *design, nulls=3 * se), 3 * se)
            for truth, se in (studies if is_meta else two_samples)(problem)
        ]
        for label in methods:
            sizes = [study.size(label).value for study, _ in found]
            levels = np.arange(0.1, 0, -0.001)
            valid = (a for a in levels if all(s.size(label, a).value <= 0.05 for s, _ in found))
            level = next(valid, levels[-1])
            powers = [f"{study.power(label, null, level).value:.2f}" for study, null in found]
            d.print_row([name, label, f"{min(sizes):.3f} to {max(sizes):.3f}", *powers])
            name = ""


if __name__ == "__main__":
    given = problems.arguments(__doc__, ["bf2+6", "bf3+8", "bf5+5", "meta5"])
    d.print_header(["Problem", "Method", "Size", "Power at each truth", *[""] * 4])
    for name in given.only:
        learned = problems.learned(name, given.folder)[0]
        compare(name, learned, given.replications)
    if "meta5" in given.only:
        figure = problems.learned("meta5", given.folder)[0].plot().figure
        figure.savefig(d.FIGURES / "learned.png", dpi=110)
