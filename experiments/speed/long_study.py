"""A hundred million replicates of the exponential ratio: its sizes, time and memory."""

import resource
import time

import mpjax as mp
from experiments.common import designs as d

arguments = d.parser(__doc__, 100_000_000)
arguments.add_argument("--checkpoint")
options = arguments.parse_args()
EXACT = {"signed-root": d.EXACT_FOR_R, "matching": d.EXACT_FOR_DEFAULT}

d.print_header(["Replicates", "seconds", "peak memory, MB"])
for count, path in [
    (options.replications // 100, None),
    (options.replications, options.checkpoint),
]:
    began = time.perf_counter()
    study = mp.simulate(**d.EXPONENTIAL, methods=list(EXACT), replications=count, checkpoint=path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    d.print_row([f"{count:,}", f"{time.perf_counter() - began:.0f}", peak])

d.print_header(["Method", "alternative", "size", "exact", "difference in s.e.", "failed"])
for label, values in EXACT.items():
    for side, exact in zip(("less", "two-sided"), values, strict=True):
        size = study.size(label, alternative=side)
        gap = f"{(size.value - exact) / size.se:+.1f}"
        d.print_row([label, side, f"{size.value:.6f}", f"{exact:.6f}", gap, size.failed])
