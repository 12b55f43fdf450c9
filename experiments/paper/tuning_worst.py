"""Tune the paper's q at one intercept and at several, and compare them at others."""

import warnings

import mpjax as mp
from experiments.common import designs as d

count = d.parser(__doc__, 100_000).parse_args().replications
warnings.simplefilter("ignore", mp.MpjaxWarning)
design = {name: value for name, value in d.LOGISTIC.items() if name != "truth"}


def truths(*intercepts: float) -> list[dict[str, float]]:
    return [{"intercept": value, "slope": 0.5} for value in intercepts]


methods = {}
for label, intercepts, over in (
    ("−1 alone", (-1,), "mean"),
    ("the mean over −2, −1, 0 and 1", (-2, -1, 0, 1), "mean"),
    ("the worst of those", (-2, -1, 0, 1), "worst"),
):
    options = {"prior": d.shortcut, "start": 0.3, "over": over, "replications": count}
    tuned = mp.tune(truths=truths(*intercepts), **design, **options)
    methods[f"{label}: q = {tuned.value:.3f} ± {tuned.se:.3f}"] = tuned.method

unseen = (-1.5, -0.5, 0.5, 0.75)
study = mp.simulate(truth=truths(*unseen), **design, methods=methods, replications=count, seed=1)
d.print_header(["Tuned at", *(f"intercept {value}" for value in unseen)])
for label in methods:
    d.print_row([label, *(f"{study.select(intercept=v).size(label).value:.4f}" for v in unseen)])
