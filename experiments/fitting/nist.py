"""How many of NIST's nonlinear regression problems reach their certified values.

The argument is a folder of the Statistical Reference Datasets' .dat files.
"""

import sys
import time
import warnings
from pathlib import Path

import mpjax as mp
from experiments.common import designs as d

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
import nist_problems as nist


def outcome(problem: nist.Problem, start: dict | None) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = mp.fit(problem.model, problem.y, problem.x, start)
        except mp.InferenceError as error:
            return f"refused ({error.status})"
    verdict = "reached" if problem.is_reached_by(fit) else "other maximum"
    return verdict + (f", warned ({fit.status})" if caught else "")


d.print_header(["Problem", "Start 1", "Start 2", "No start", "Seconds"])
for path in sorted(Path(sys.argv[1]).glob("*.dat")):
    began, problem = time.perf_counter(), nist.read(path)
    cells = [outcome(problem, start) for start in (*problem.starts, None)]
    d.print_row([problem.name, *cells, f"{time.perf_counter() - began:.0f}"])
