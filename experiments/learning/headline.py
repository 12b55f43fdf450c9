"""The README's figure: five tests' true sizes for two normal samples of 2 and 6."""

import matplotlib.pyplot as plt
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.learning import problems
from experiments.sizes.usual_tests import Welch

RATIOS = np.geomspace(0.1, 10, 9)

if __name__ == "__main__":
    given = problems.arguments(__doc__, ["bf2+6"])
    problem, learned = problems.PROBLEMS["bf2+6"](), problems.learned("bf2+6", given.folder)[0]
    methods = {
        "likelihood ratio": "signed-root",
        "Welch": Welch(),
        "r*": "rstar",
        "default prior": "matching",
        "learned prior": learned.method,
    }
    truths = [{"delta": 0.0, "mean": 0.0, "sd0": ratio, "sd1": 1.0} for ratio in RATIOS]
    design = {"x": problem["x"], "methods": methods, "replications": given.replications}
    study = mp.simulate(problem["model"], truths, "delta", seed=1, **design)

    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    ax.axhline(0.05, color="0.6", linestyle=":", zorder=0)
    d.print_header(["Method", *(f"{ratio:.2g}" for ratio in RATIOS)])
    for label, colour in zip(methods, ("0.4", "C1", "C2", "C4", "C0"), strict=True):
        sizes = [study.select(sd0=ratio).size(label).value for ratio in RATIOS]
        ax.plot(RATIOS, sizes, color=colour, label=label, lw=3 if "learned" in label else 1.3)
        d.print_row([label, *(f"{size:.3f}" for size in sizes)])
    ax.set(xscale="log", ylim=(0, None), ylabel="true size of a 5% test")
    ax.set_xticks([0.1, 0.3, 1, 3, 10], ["0.1", "0.3", "1", "3", "10"])
    ax.set_xlabel("standard deviation of the 2 observations over that of the 6")
    ax.legend(frameon=False, loc="upper left")
    figure.savefig(d.FIGURES / "headline.png", dpi=110)
    print(learned)
