"""What sweeps and size maps cost by the clock, beside a plain study or the import."""

import subprocess
import sys

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.speed.timing import machine, seconds
from mpjax._study.driver import Driver

MODEL, METHODS = mp.models.behrens_fisher(), ["wald", "signed-root", "matching"]
DESIGN = {
    "interest": "delta",
    "x": np.repeat([0, 1], [3, 8]),
    "methods": METHODS,
    "progress": False,
}
TRUTH = {"delta": 0.0, "mean": 0.0, "sd0": 1.0, "sd1": 1.0}


def size_map() -> None:
    mp.size_map(MODEL, TRUTH | {"sd1": mp.between(0.02, 50)}, **DESIGN)


def in_a_new_process(code: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True))


def replicates_in_a_map() -> int:
    total, run = [], Driver.run

    def counting(driver: Driver, engine: object, segments: list, stage: str) -> object:
        total.extend(segment.size for segment in segments)
        return run(driver, engine, segments, stage)

    Driver.run = counting
    size_map()
    Driver.run = run
    return sum(total)


def show(name: str, own: float, baseline: str, other: float) -> None:
    d.print_row([name, f"{own:.1f}", baseline, f"{own / other:.2g}"])


if __name__ == "__main__":
    print(machine())
    d.print_header(["Work", "Seconds", "Beside", "Ratio"])
    imported = min(in_a_new_process("import jax, diffrax") for _ in range(3))
    first = in_a_new_process("from experiments.speed.sweeps import size_map; size_map()")
    show("a first size map", first, f"the import, {imported:.1f} s", imported)
    count = replicates_in_a_map()
    mp.simulate(MODEL, TRUTH, **DESIGN, replications=1)
    plain = seconds(lambda: mp.simulate(MODEL, TRUTH, **DESIGN, replications=count))
    show("a size map", seconds(size_map), f"one study of its {count:,} replicates", plain)
    truths = [TRUTH | {"sd1": sd} for sd in np.geomspace(0.5, 2, 200)]
    swept = seconds(lambda: mp.simulate(MODEL, truths, **DESIGN, replications=count // 200))
    show("a sweep of 200 truths", swept, "the same", plain)
