"""Each method's one-sided sizes at the 0.05 level, for the slope in five further families."""

import jax
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p

METHODS = {"Wald": "wald", "r": "signed-root", "matching": "matching", "r*": "rstar"}


def ordinal(n: int) -> dict:
    model = mp.models.regression("ordinal", ["slope"], levels=3)
    truth = dict(zip(model.params, (1.0, -0.7, 0.7), strict=True))
    x = np.linspace(-1, 1, n)[:, None]
    return {"model": model, "truth": truth, "interest": "slope", "x": x}


def beta_binomial(n: int, trials: int) -> dict:
    problem = p.line("beta_binomial", n, "slope", -0.5, 1.0, 3.0)
    return problem | {"x": {"design": problem["x"], "trials": np.full(n, trials)}}


FAMILIES = {
    "log-logistic, n = 10": p.line("loglogistic", 10, "slope", 0.0, 1.0, 0.5),
    "beta, n = 10": p.line("beta", 10, "slope", -0.5, 1.0, 10.0),
    "ordinal with 3 levels, n = 25": ordinal(25),
    "zero-inflated Poisson, n = 20": p.line("zero_inflated_poisson", 20, "slope", 1.2, 0.5, 0.3),
    "beta-binomial of 15 trials, n = 12": beta_binomial(12, 15),
}

if __name__ == "__main__":
    count = d.parser(__doc__, 10_000).parse_args().replications
    d.print_header(["Size (less, greater)", *METHODS, "most failed"])
    for name, problem in FAMILIES.items():
        study = mp.simulate(**problem, methods=METHODS, replications=count)
        failed = max(study.size(label).failed for label in METHODS)
        d.print_row([name, *(d.one_sided(study, label) for label in METHODS), failed])
        jax.clear_caches()
    print(f"\n{count:,} replicates; s.e. {np.sqrt(0.05 * 0.95 / count):.4f}.")
