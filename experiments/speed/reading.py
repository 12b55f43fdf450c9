"""The time from a clean CSV file to a model matrix, as a ratio to pandas.read_csv on that file."""

import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from mpjax._tables.files.reading import read_table
from mpjax._tables.formulas.design import build_design

ROWS = 1_000_000
ROUNDS = 5


def best_times(*jobs: Callable[[], object]) -> list[float]:
    """The jobs take turns, so that a busy machine slows them alike."""
    best = [np.inf] * len(jobs)
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[index] = min(best[index], time.process_time() - start)
    return best


def compare(name: str, frame: pd.DataFrame, formula: str, quoting: int = csv.QUOTE_MINIMAL) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        frame.to_csv(path, index=False, quoting=quoting)  # type: ignore[call-overload]
        baseline, reading, design = best_times(
            lambda: pd.read_csv(path),
            lambda: read_table(path),
            lambda: build_design(formula, read_table(path), "real"),
        )
    print(
        f"{name:38} pandas {baseline:5.2f} s; reading {reading / baseline:.1f} times that; "
        f"with the model matrix {design / baseline:.1f}",
        flush=True,
    )


def main() -> None:
    generator = np.random.default_rng(0)
    numbers = pd.DataFrame(generator.normal(50, 10, (ROWS, 3)).round(4), columns=["y", "x", "z"])
    mixed = numbers.assign(z=generator.choice(["control", "low", "high"], ROWS))
    named = mixed.assign(id=[f"p{row}" for row in range(ROWS)])
    counts = pd.DataFrame(generator.poisson(3, (ROWS, 3)), columns=["y", "x", "z"])
    wide = pd.DataFrame(generator.normal(size=(ROWS // 10, 50)).round(4)).add_prefix("x")
    compare("1,000,000 rows of 3 numbers", numbers, "y ~ x + z")
    compare("the same, of single digits", counts, "y ~ x + z")
    compare("2 numbers and a factor", mixed, "y ~ x + z")
    compare("the same and an ID, quoted as by R", named, "y ~ x + z", csv.QUOTE_NONNUMERIC)
    compare("100,000 rows of 50 numbers", wide, "x0 ~ .")


if __name__ == "__main__":
    main()
