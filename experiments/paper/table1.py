"""Table 1 of Zhang and Kolassa: sizes for the ratio of two exponential means, n = 10."""

import mpjax as mp
from experiments.common import designs as d

PAPER = {
    "r": ((0.0520, 0.0526), d.EXACT_FOR_R),
    "I.C. Z = -1": ((0.0456, 0.0441), d.EXACT_FOR_FLAT),
    "1/ψ": ((0.0456, 0.0441), d.EXACT_FOR_FLAT),
    "I.C. Z = -log ξ": ((0.0499, 0.0498), d.EXACT_FOR_DEFAULT),
    "1/(ψλ)": ((0.0499, 0.0498), d.EXACT_FOR_DEFAULT),
}

count = d.parser(__doc__, 1_000_000).parse_args().replications
study = mp.simulate(
    **d.EXPONENTIAL, methods=d.in_both_formats(d.TABLE_1_PRIORS), replications=count
)
d.print_header(
    ["Ours (paper)", "BN 1-sided", "BN 2-sided", "LR 1-sided", "LR 2-sided", "exact BN", "failed"]
)
worst = 0.0
for name, (paper, exact) in PAPER.items():
    sizes = d.four_sizes(study, name)
    cells = [
        f"{size.value:.4f} ({theirs:.4f})" for size, theirs in zip(sizes, paper * 2, strict=True)
    ]
    d.print_row([name, *cells, f"{exact[0]:.6f}, {exact[1]:.6f}", max(s.failed for s in sizes)])
    worst = max(worst, *(abs(s.value - e) / s.se for s, e in zip(sizes, exact * 2, strict=True)))
print(f"\n{count:,} replicates; s.e. {sizes[0].se:.4f}. Farthest from exact: {worst:.1f} s.e.")
