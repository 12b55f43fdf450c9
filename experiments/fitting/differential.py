"""Fits, tests and signed-root limits on awkward data, against a brute-force search."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from experiments.common import designs as d

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
from awkward import KINDS, drawn
from brute_force import judged

VERDICTS = ("right", "flagged", "wrong", "refused", "no answer")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("kinds", nargs="*", default=list(KINDS), help=", ".join(KINDS))
parser.add_argument("--count", type=int, default=200)
parser.add_argument("--first-seed", type=int, default=1000)
options = parser.parse_args()

d.print_header(["Kind", *(verdict.capitalize() for verdict in VERDICTS)])
for kind in options.kinds:
    counts: Counter[str] = Counter()
    for seed in range(options.first_seed, options.first_seed + options.count):
        verdict, seen = judged(drawn(kind, seed))
        counts[verdict] += 1
        if verdict in VERDICTS[1:4]:
            print(f"{kind}, seed {seed}, {verdict}: {seen[:150]}", file=sys.stderr)
    d.print_row([kind.replace("|", "&#124;"), *(str(counts[verdict]) for verdict in VERDICTS)])
