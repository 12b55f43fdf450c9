"""One-sided sizes with `SecondOrder`, and Behrens–Fisher beside Welch's test."""

import numpy as np
from scipy import stats

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p

METHODS = {"r": "signed-root", "flat Z": None, "SecondOrder": "second-order"}
count = d.parser(__doc__, 200_000).parse_args().replications


def welch(sizes: tuple[int, int], sd1: float) -> str:
    rng = np.random.default_rng(0)
    samples = rng.normal(0, sd1, (count, sizes[1])), rng.normal(size=(count, sizes[0]))
    pvalues = stats.ttest_ind(*samples, axis=1, equal_var=False, alternative="less").pvalue
    return f"{np.mean(pvalues < 0.05):.4f}, {np.mean(pvalues > 0.95):.4f}"


def report(name: str, problem: dict, other: str = "") -> None:
    study = mp.simulate(**problem, methods=METHODS, replications=count)
    size = study.size("SecondOrder")
    cells = [d.one_sided(study, label) for label in METHODS]
    d.print_row([name, *cells, other, size.flags.get("fell_back", 0), size.failed])


d.print_header(["Size (less, greater)", *METHODS, "Welch", "fell back", "failed"])
report("lognormal mean, n = 10, σ = 1", p.lognormal_mean(10))
report("exponential ratio, n = 10, Z flat in λ", p.ratio_flat_in_lam())
for sizes, sd1 in [((5, 5), 1.0), ((5, 5), 3.0), ((4, 12), 1.0), ((4, 12), 3.0), ((4, 12), 1 / 3)]:
    name = f"Behrens–Fisher, n = {sizes[0]} + {sizes[1]}, s.d. 1 and {sd1:.2g}"
    report(name, p.behrens_fisher(sizes, sd1), welch(sizes, sd1))
print(f"\n{count:,} replicates; s.e. {np.sqrt(0.05 * 0.95 / count):.4f}.")
