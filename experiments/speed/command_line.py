"""How long an analyst waits, as a ratio to importing JAX and diffrax."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mpjax as mp
from experiments.common import designs as d
from experiments.speed.timing import machine, seconds

arguments = argparse.ArgumentParser(description=__doc__)
arguments.add_argument("path", help="a CSV file with the columns age and chd")
table = pd.read_csv(arguments.parse_args().path).rename(columns={"age": "x", "chd": "y"})[
    ["x", "y"]
]


def process(*command: object, **environment: str) -> float:
    words, settings = [sys.executable, *map(str, command)], os.environ | environment
    return seconds(lambda: subprocess.run(words, env=settings, check=True, capture_output=True))


def command(path: Path, cache: str) -> float:
    words = ("-m", "mpjax", "fit", path, "y ~ x", "--family", "binomial")
    return process(*words, JAX_COMPILATION_CACHE_DIR=cache)


print(machine())
d.print_header(["Wait", "ours", "baseline", "ratio"])
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "table.csv")
    table.to_csv(path, index=False)
    fit = mp.regress("y ~ x", table, "binomial")
    d.print_row(
        [
            "a 95% interval, once compiled",
            f"{1e3 * np.median([seconds(lambda: fit.interval('x')) for _ in range(50)]):.1f} ms",
            "",
            "",
        ]
    )

    caches = [f"{folder}/{number}" for number in range(3)]
    times = np.array(
        [[process("-c", "import jax, diffrax"), command(path, c), command(path, c)] for c in caches]
    )
    for name, column in (("first run", 1), ("later runs", 2)):
        ratio, (imports, wait) = (
            np.median(times[:, column] / times[:, 0]),
            np.median(times[:, [0, column]], axis=0),
        )
        d.print_row(
            [f"`mpjax fit`, {name}", f"{wait:.1f} s", f"import: {imports:.1f} s", f"{ratio:.1f}"]
        )

    d.print_header(["`mpjax fit`, rows", "seconds", "peak memory, MB"])
    rng = np.random.default_rng(0)
    for rows in (10_000, 100_000, 1_000_000):
        x = rng.normal(size=rows)
        pd.DataFrame({"x": x, "y": (rng.logistic(size=rows) < x).astype(int)}).to_csv(
            path, index=False
        )
        wait = command(path, caches[0])
        d.print_row(
            [
                f"{rows:,}",
                f"{wait:.1f}",
                resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024,
            ]
        )
