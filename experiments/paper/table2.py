"""Table 2 of Zhang and Kolassa: sizes for a logistic slope, n = 30, and the true solution."""

import mpjax as mp
from experiments.common import designs as d

ROWS = {
    "r": (None, (0.054, 0.060, 0.054, 0.060)),
    "shortcut, Z = -1": (d.FLAT_SHORTCUT, (0.052, 0.057, 0.052, 0.057)),
    "shortcut, q = 2": (d.shortcut(2.0), (0.028, 0.019, 0.031, 0.020)),
    "shortcut, q = 2/5": (d.shortcut(2 / 5), (0.041, 0.041, 0.044, 0.046)),
    "shortcut, q = 2/11": (d.shortcut(2 / 11), (0.045, 0.048, 0.046, 0.050)),
    "true solution": (d.SOLUTION, None),
    "r*": (None, None),
}

count = d.parser(__doc__, 200_000).parse_args().replications
methods = d.in_both_formats({name: prior for name, (prior, _) in ROWS.items() if prior})
study = mp.simulate(**d.LOGISTIC, methods=methods | {"r*": mp.RStar()}, replications=count)
d.print_header(
    ["Ours (paper)", "BN 1-sided", "BN 2-sided", "LR 1-sided", "LR 2-sided", "LR clipped", "failed"]
)
for name, (_, paper) in ROWS.items():
    sizes = d.four_sizes(study, name)
    cells = [
        f"{s.value:.4f}" + (f" ({paper[j]:.3f})" if paper else "") for j, s in enumerate(sizes)
    ]
    d.print_row([name, *cells, sizes[-1].flags.get("clipped", 0), sizes[0].failed])
print(f"\n{count:,} replicates; s.e. {sizes[0].se:.4f}. Failures: {sizes[0].failures}")
