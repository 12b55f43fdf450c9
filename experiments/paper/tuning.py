"""Tune q where the answer is known, and then the paper's q, at other intercepts too."""

import functools

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import mpjax as mp
from experiments.common import designs as d

count = d.parser(__doc__, 500_000).parse_args().replications


def tune(name: str, design: dict, prior: object, start: float) -> mp.Tuning:
    design = dict(design)
    model, truth = design.pop("model"), design.pop("truth")
    tuned = mp.tune(model, [truth], **design, prior=prior, start=start, replications=count)
    sizes = (tuned.study.size(label) for label in ("before", "after"))
    cells = [f"{size.value:.4f} ± {size.se:.4f}" for size in sizes]
    d.print_row(
        [name, start, f"{tuned.value:.3f} ± {tuned.se:.3f}", len(tuned.history) - 1, *cells]
    )
    return tuned


def power_of(name: str, at: float, q: float) -> mp.InitialCondition:
    return mp.InitialCondition(at, lambda p: -q * jnp.log(p[name]))


NORMAL = {
    "model": mp.models.regression("gaussian", ["mu"]),
    "truth": {"mu": 0.0, "sigma": 1.0},
    "interest": "mu",
    "x": np.ones((5, 1)),
}

d.print_header(["Problem", "start", "tuned q", "steps", "two-sided size before", "after"])
tune(
    "exponential ratio, n = 10, Z = -q log λ",
    d.EXPONENTIAL,
    functools.partial(power_of, "lam", 1.0),
    0.3,
)
tune("normal mean, n = 5, Z = -q log σ", NORMAL, functools.partial(power_of, "sigma", 0.0), 0.3)
fixed = tune("logistic shortcut, centre -1", d.LOGISTIC, d.shortcut, 2.0)
own = tune(
    "logistic shortcut, estimated centre", d.LOGISTIC, lambda q: d.shortcut(q, "estimate"), 2.0
)

methods = {
    "centre -1": fixed.method,
    "estimated centre": own.method,
    "true solution": None,
    "r*": "rstar",
}
truths = [{"intercept": value, "slope": 0.5} for value in (-2.0, -1.0, 0.0, 1.0)]
study = mp.simulate(
    **d.LOGISTIC | {"truth": truths}, methods=methods, replications=count // 5, seed=1
)
d.print_header(["True intercept: two-sided (less, greater)", *methods, "failed"])
for truth in truths:
    one = study.select(intercept=truth["intercept"])
    cells = [f"{one.size(label).value:.4f} ({d.one_sided(one, label)})" for label in methods]
    d.print_row([truth["intercept"], *cells, max(one.size(label).failed for label in methods)])
print(f"\nTuned on {count:,} replicates; the second table has {count // 5:,}.")

figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
fixed.plot_descent(left)
fixed.plot_size(right)
figure.savefig(d.FIGURES / "tuning.png", dpi=110)
