"""Each method's one-sided sizes at the 0.05 level, over twenty small-sample problems.

Finished studies are kept in the folder that --saved names, so that a run can be continued.
"""

import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p
from experiments.sizes.usual_tests import ChiSquare, StudentT, Welch

METHODS = {"Wald": "wald", "r": "signed-root", "default": None, "r*": "rstar"}
SIDES = ("less", "greater")
SHOWN = (0.02, 0.11)

COSTLY = {"logistic, 100 and 20": 4, "negative binomial, 6 + 6": 2, "Neyman–Scott σ, 12 pairs": 2}
"""By how much their replications are divided."""
USUAL = {
    "Behrens–Fisher, n = 5 + 5": Welch(),
    "normal, 12 rows, 7 coefficients": StudentT(),
    "gamma, 12 and 7": StudentT(),
    "Michaelis–Menten, n = 8": StudentT(),
    "Neyman–Scott σ, 12 pairs": ChiSquare(),
}


def study_of(name: str, kind: str) -> mp.Study:
    """The method "auto" has a study of its own, since only its intervals are wanted."""
    path = arguments.saved / f"{name} {kind}.json"
    if not path.exists():
        others = METHODS | ({USUAL[name].name: USUAL[name]} if name in USUAL else {})
        others |= {"SecondOrder": "second-order"} if name in p.CALIBRATION else {}
        design = (
            {"methods": "auto", "level": 0.9, "keep": True}
            if kind == "auto"
            else {"methods": others}
        )
        count = arguments.replications // COSTLY.get(name, 1)
        mp.simulate(**PROBLEMS[name], **design, replications=count, progress=False).save(path)
        jax.clear_caches()
    return mp.load(path)


def sizes(study: mp.Study, label: str) -> str:
    return ", ".join(f"{study.size(label, 0.05, side).value:.3f}" for side in SIDES)


def draw(studies: dict[str, dict[str, mp.Study]]) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    labels = [*METHODS, "auto"]
    for ax, label in zip(
        figure.subplots(1, len(labels), sharex=True, sharey=True), labels, strict=True
    ):
        ax.axvspan(0.045, 0.055, color="0.9", zorder=0)
        for row, pair in enumerate(studies.values()):
            study = pair["auto" if label == "auto" else "others"]
            values = np.array([study.size(label, 0.05, side).value for side in SIDES])
            shown = values.clip(*SHOWN)
            ax.plot(shown, [row, row], color="0.7", zorder=1)
            for value, at, marker, colour in zip(values, shown, "<>", ("C0", "C1"), strict=True):
                fill = colour if at == value else "white"
                ax.plot(at, row, marker, color=colour, markerfacecolor=fill, markersize=5)
        ax.set(title=label, xticks=[0.03, 0.05, 0.07, 0.1])
        ax.tick_params(labelsize="small")
    figure.axes[0].set_yticks(range(len(studies)), list(studies))
    figure.axes[0].invert_yaxis()
    figure.supxlabel(
        "true size of the two one-sided tests (◀ less, ▶ greater) at the 0.05 level; "
        "hollow if off the scale",
        fontsize="medium",
    )
    figure.savefig(d.FIGURES / "calibration.png", dpi=110)


PROBLEMS = p.CALIBRATION | p.HARDER
parser = d.parser(__doc__, 20_000)
parser.add_argument("--saved", type=Path, default=Path(tempfile.mkdtemp()))
parser.add_argument("--only", nargs="+", help="the problems whose names hold any of these words")
arguments = parser.parse_args()
arguments.saved.mkdir(exist_ok=True)
warnings.simplefilter("ignore", mp.MpjaxWarning)

found = {}
d.print_header(
    ["Size (less, greater)", *METHODS, "auto", "other", "no result", "length", "replicates"]
)
for name in PROBLEMS:
    if arguments.only and not any(word in name for word in arguments.only):
        continue
    found[name] = {kind: study_of(name, kind) for kind in ("auto", "others")}
    auto, others = found[name].values()
    usual = "; ".join(f"{label} {sizes(others, label)}" for label in others.labels[len(METHODS) :])
    limits = auto.replicates()
    d.print_row(
        [
            name,
            *(sizes(others, label) for label in METHODS),
            f"**{sizes(auto, 'auto')}**",
            usual,
            f"{auto.size().failed / auto.replications:.1%}",
            f"{(limits['high'] - limits['low']).median():.3g}",
            f"{auto.replications:,}",
        ]
    )
if not arguments.only:
    draw(found)
