"""The lowest and highest two-sided size at 0.05, before and after learning, on each problem."""

import mpjax as mp
from experiments.common import designs as d
from experiments.learning import problems
from experiments.sizes.few_groups import RATIOS


def median_lengths(name: str, learned: mp.LearnedPrior, replications: int) -> None:
    problem = problems.PROBLEMS[name]()
    *_, (spread, whole) = problem["region"].items()
    values = [whole.high * (ratio / RATIOS[-1]) ** 0.5 for ratio in RATIOS]
    study = mp.simulate(
        problem["model"],
        [problem["region"] | {spread: value} for value in values],
        problem["interest"],
        x=problem["x"],
        methods={"learned": learned.method, "auto": "auto"},
        replications=replications,
        level=0.95,
        keep=True,
    )
    cells = []
    for one in (study.select(**{spread: value}) for value in values):
        own, auto = (one.replicates(label).eval("high - low").median() for label in study.labels)
        cells.append(f"{own:.2g} ({own / auto:.2f})")
    d.print_row([name, *cells])


if __name__ == "__main__":
    given = problems.arguments(__doc__, list(problems.PROBLEMS))
    d.print_header(
        ["Problem", "Default prior", "Learned", "s.e.", "No result", "Not monotone", "Seconds"]
    )
    found = {}
    for name in given.only:
        found[name], seconds = problems.learned(name, given.folder)
        sizes = found[name].sizes
        ends = [(sizes.lowest(label), sizes.highest(label)) for label in sizes.labels]
        cells = [f"{low.value:.3f} to {high.value:.3f}" for low, high in ends]
        failed = max(end.failed_share for end in ends[1])
        shares = f"{failed:.1%}", f"{found[name].facts['turning']:.1%}"
        d.print_row([name, *cells, f"{ends[1][1].se:.4f}", *shares, f"{seconds or 0:.0f}"])
    d.print_header(['Median length (over "auto"\'s), ratio:', *(f"{r:g}" for r in RATIOS)])
    for name in (name for name in given.only if "goal" in problems.PROBLEMS[name]()):
        median_lengths(name, found[name], given.replications // 10)
