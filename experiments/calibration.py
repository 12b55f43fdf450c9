"""Each method's one-sided sizes at the 0.05 level, over ten small-sample problems."""

import designs as d
import jax
import numpy as np
import problems as p
from matplotlib.figure import Figure

import mpjax as mp

METHODS = {
    "Wald": "wald",
    "R": "signed-root",
    "default": None,
    "SecondOrder": "second-order",
    "r*": "rstar",
}

count = d.parser(__doc__, 50_000).parse_args().replications
figure = Figure(figsize=(10, 3.6), layout="constrained")
panels = figure.subplots(1, len(METHODS), sharex=True, sharey=True)
d.print_header(["Size (less, greater)", *METHODS, "most failed"])
for row, (name, problem) in enumerate(p.CALIBRATION.items()):
    study = mp.simulate(**problem, methods=METHODS, replications=count)
    failed = max(study.size(label).failed for label in METHODS)
    d.print_row([name, *(d.one_sided(study, label) for label in METHODS), failed])
    for ax, label in zip(panels, METHODS, strict=True):
        sizes = [study.size(label, 0.05, side).value for side in ("less", "greater")]
        ax.plot(sizes, [row, row], color="0.7", zorder=1)
        for size, marker, colour in zip(sizes, "<>", ("C0", "C1"), strict=True):
            ax.plot(size, row, marker, color=colour, markersize=5)
    jax.clear_caches()
print(f"\n{count:,} replicates; s.e. {np.sqrt(0.05 * 0.95 / count):.4f}.")

for ax, label in zip(panels, METHODS, strict=True):
    ax.axvline(0.05, color="0.2", linewidth=0.8, zorder=0)
    ax.set(title=label, xlim=(0, None), xticks=[0.05, 0.15])
panels[0].set_yticks(range(len(p.CALIBRATION)), list(p.CALIBRATION))
panels[0].invert_yaxis()
figure.supxlabel(
    "true size of the two one-sided tests (◀ less, ▶ greater) at the 0.05 level", fontsize="medium"
)
figure.savefig(d.FIGURES / "calibration.png", dpi=110)
