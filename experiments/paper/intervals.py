"""Coverage of 95% intervals for the logistic slope; the paper has 938 and 954 of 1,000."""

import mpjax as mp
from experiments.common import designs as d

ROWS = {
    "shortcut, Z = -1": (d.FLAT_SHORTCUT, "0.938"),
    "shortcut, q = 2/5": (d.shortcut(2 / 5), "0.954"),
    "true solution": (None, ""),
}

count = d.parser(__doc__, 20_000).parse_args().replications
methods = {name: mp.DiCiccioMartin(prior) for name, (prior, _) in ROWS.items()}
study = mp.simulate(**d.LOGISTIC, methods=methods, replications=count, level=0.95)
d.print_header(["Prior", "coverage", "paper (s.e. 0.007)", "mean length", "failed"])
for name, (_, paper) in ROWS.items():
    coverage, length = study.coverage(name), study.length(name)
    cells = [
        f"{coverage.value:.4f} ± {coverage.se:.4f}",
        paper,
        f"{length.value:.3f} ± {length.se:.3f}",
    ]
    d.print_row([name, *cells, coverage.failures or 0])
print(f"\n{count:,} replicates.")
