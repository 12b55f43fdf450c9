"""The size of each joint test at the 0.05 level, in crowded regressions."""

import jax
import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.common import problems as p

METHODS = ["wald", "likelihood-ratio", "bartlett"]
# The family, the rows, the coefficients, how many are tested, and any dispersion.
DESIGNS = [
    ("gaussian", 12, 7, 3, 1.0),
    ("gaussian", 15, 5, 4, 1.0),
    ("gaussian", 20, 4, 3, 1.0),
    ("weibull", 15, 5, 4, 1.0),
    ("gamma", 15, 5, 4, 2.0),
]

arguments = d.parser(__doc__, 40_000)
arguments.add_argument("--family", action="append", help="only this one; may repeat")
options = arguments.parse_args()
d.print_header(["Family", "rows, coefficients, tested", *METHODS, "failed"])
for family, n, coefficients, tested, dispersion in DESIGNS:
    if family not in (options.family or [family]):
        continue
    problem = p.crowded(family, n, coefficients, dispersion)
    problem["interest"] = list(problem["truth"])[coefficients - tested : coefficients]
    study = mp.simulate(**problem, methods=METHODS, replications=options.replications)
    sizes = [study.size(method) for method in METHODS]
    cells = [f"{size.value:.4f}" for size in sizes] + [max(size.failed for size in sizes)]
    d.print_row([family, f"{n}, {coefficients}, {tested}", *cells])
    jax.clear_caches()
count = options.replications
print(f"\n{count:,} replicates; s.e. {np.sqrt(0.05 * 0.95 / count):.4f}.")
