"""The speed of studies and of single fits, as ratios to baselines in the same run.

Times are CPU times, summed over threads, so that a shared machine does not spoil them. Studies also
show the ratio by the clock, which gains from every core and is the one to read on a GPU.
"""

import argparse
import dataclasses
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import mpjax as mp
from experiments.common import designs as d
from experiments.speed import first_call, many_fits
from experiments.speed import hand_written as own
from experiments.speed.timing import Times, in_r, loop_baseline, machine, times
from mpjax._model.families import NAMES
from mpjax._numerics import ode
from mpjax._study.engine import Engine, Segment
from mpjax._study.simulate import engines_for

SECONDS_OF_A_STUDY, TURNS = 1.5, 5


def output_of(*command: object) -> list[str]:
    words = [*map(str, command)]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout.split()


def r_loop() -> float:
    """Seconds for each replicate. The shared script times by the clock, so it is scaled."""
    script = options.shared / "baselines" / "logistic_loop.R"
    if not script.exists() or in_r("loop", 1) is None:
        return loop_baseline()[1]
    printed = []
    whole = times(lambda: printed.extend(output_of("Rscript", script)))
    return float(printed[0]) / 1e6 * min(1.0, whole.cpu / whole.wall)


def c_limit() -> float | None:
    source = options.shared / "baselines" / "logistic_limit.c"
    if not source.exists() or shutil.which("cc") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "limit")
        output_of("cc", "-O3", "-march=native", "-ffast-math", source, "-lm", "-o", program)
        return float(output_of(program)[0]) / 1e6


def each_replicate(design: dict[str, Any], methods: object = None) -> tuple[Times, float]:
    """And the seconds of compiling. What any call costs, whatever its size, is taken off."""

    def run(count: int) -> Times:
        return times(
            lambda: mp.simulate(**design, methods=methods, replications=count, progress=False)
        )

    first, fixed, some = run(1), run(1), run(4096)
    rate = max((some.cpu - fixed.cpu) / 3072, 5e-6)
    count = 1024 * (2 + int(SECONDS_OF_A_STUDY / rate / 1024))
    whole = run(count + 1024)
    return Times(
        *((a - b) / count for a, b in zip(whole, fixed, strict=True))
    ), first.cpu - fixed.cpu


def row_of_a_study(label: str, found: tuple[Times, float], loop: float, *more: str) -> None:
    each, compiling = found
    ratios = [f"{loop / seconds:.3g}" for seconds in each]
    d.print_row([label, f"{1e6 * each.cpu:.1f}", *ratios, f"{compiling:.0f}", *more])


STUDY_COLUMNS = ["µs per replicate", "× the R loop", "× by the clock", "Compile, s"]


def logistic() -> None:
    def log_density(p: dict, y: Any, x: Any) -> Any:
        eta = p["intercept"] + p["slope"] * x
        return y * eta - jnp.logaddexp(0.0, eta)

    model = mp.Model(log_density, {"intercept": mp.real, "slope": mp.real}, mp.finite(0, 1))
    solved, loop, limit = mp.DiCiccioMartin(d.SOLUTION), r_loop(), c_limit()
    d.print_header(["Table 2's design", *STUDY_COLUMNS])
    d.print_row(["R loop", f"{1e6 * loop:.0f}", 1, 1, ""])
    row_of_a_study("default prior, in closed form", closed := each_replicate(d.LOGISTIC), loop)
    row_of_a_study("`InitialCondition`, by the ODE", each_replicate(d.LOGISTIC, solved), loop)
    by_hand = each_replicate(d.LOGISTIC | {"model": model}, solved)
    row_of_a_study("the same, from your own `log_density`", by_hand, loop)
    if limit is not None:
        print(
            f"\nThe closed form takes {closed[0].cpu / limit:.1f} times C's {1e6 * limit:.1f} µs."
        )


def largest_error(design: dict[str, Any]) -> float:
    """Against an ODE tolerance of 1e-10; for the first replicates, with nodes and no table too."""
    settings = {"n": None, "observation": None, "seed": 0, "block": None, "keep": True}
    (usual,) = engines_for(**design, methods=(mp.DiCiccioMartin(),), **settings)
    by_nodes = Engine(usual.request.replace(table=None, block=1))

    def statistics(engine: Engine, count: int, **tolerance: float) -> np.ndarray:
        plan = dataclasses.replace(engine.job.plan, **tolerance)
        engine.job = dataclasses.replace(engine.job, plan=plan)
        return engine.records([Segment(engine.request.truths[0], 0, count)])["statistic"]

    found = statistics(usual, 1024)
    errors = [
        found[:count] - statistics(engine, count, tolerance=1e-10)
        for engine, count in ((usual, 1024), (by_nodes, 32))
    ]
    return float(np.nanmax(np.abs(np.concatenate(errors))))


def models() -> None:
    loop, found = r_loop(), {}
    d.print_header(["n = 20", *STUDY_COLUMNS, "Largest error"])
    for name, design in own.STUDIES.items():
        found[name] = each_replicate(design)
        row_of_a_study(f"hand-written {name}", found[name], loop, f"{largest_error(design):.0e}")
    gamma = each_replicate(own.ready_made("gamma", "gamma"))
    counts = each_replicate(own.ready_made("negative_binomial", "negative binomial"))
    row_of_a_study("ready-made gamma", gamma, loop, "")
    row_of_a_study("ready-made negative binomial", counts, loop, "")
    print(f"\nThe R loop takes {1e6 * loop:.0f} µs.")
    print(
        f"The hand-written gamma takes {found['gamma'][0].cpu / gamma[0].cpu:.1f} times the other."
    )
    print(f"The ready-made negative binomial takes {counts[0].cpu / loop:.2f} of an R loop.")


def new_processes(title: str, cases: dict[str, tuple[str, str]]) -> None:
    def process(*words: object) -> float:
        settings = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        run = functools.partial(subprocess.run, env=settings, check=True, capture_output=True)
        return times(lambda: run([sys.executable, *map(str, words)])).cpu

    d.print_header([title, "Seconds", "× `import jax, diffrax`"])
    imports = [process("-c", "import jax, diffrax")]
    for number, (label, words) in enumerate(cases.items()):
        wait = process("-m", first_call.__name__, *words)
        if number % 3 == 0:  # A shared machine's speed drifts.
            imports.append(process("-c", "import jax, diffrax"))
        d.print_row([label, f"{wait:.1f}", f"{wait / np.mean(imports[-2:]):.1f}"])


def first() -> None:
    cases = {"Weibull shape": "plain", "the same, censored": "censored", "a quantile": "quantile"}
    new_processes("First interval", {label: ("weibull", case) for label, case in cases.items()})
    new_processes("First study", {name: ("study", name) for name in ("gamma", "negative_binomial")})


def loops() -> None:
    d.print_header(["500 fits with an interval", "The first, s", "All, × the first", "More MB"])
    sys.stdout.flush()
    for name in many_fits.MODELS:
        subprocess.run([sys.executable, "-m", many_fits.__name__, name], check=True)
    table = {"y": np.arange(10) % 2, "x": np.arange(10) // 2, "w": np.arange(1, 11)}

    def weighted(factor: int) -> object:
        return mp.regress("y ~ x", table, "binomial", weights=factor * table["w"]).interval("x")

    millions, units = (_typical(functools.partial(weighted, k)) for k in (10**6, 1))
    print(f"\nWith weights in the millions, ten rows take {millions / units:.2f} times as long.")


def stepping() -> None:
    """Why an end point comes from diffrax's stepping interface, and not from `diffeqsolve`."""
    loop, solved = r_loop(), mp.DiCiccioMartin(d.SOLUTION)
    d.print_header(["Table 2's design, by the ODE", *STUDY_COLUMNS])
    row_of_a_study("stepping", each_replicate(d.LOGISTIC, solved), loop)
    jax.clear_caches()
    with mock.patch.object(ode, "end_point", ode.solution):
        row_of_a_study("`diffeqsolve`", each_replicate(d.LOGISTIC, solved), loop)


def summaries() -> None:
    new_processes("First `summary()`", {name: ("summary", name) for name in NAMES})


def _typical(action: Callable[[], object]) -> float:
    """As baseline.R takes it: the mean of 20, after 3 to warm up."""
    return float(np.mean([times(action).cpu for _ in range(23)][3:]))


def compiled() -> None:
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 50)
    maxima = stats.genextreme.rvs(-0.2, 4, 0.2, size=100, random_state=rng)
    counts = rng.poisson(np.exp(1.5 + x / 2)) * rng.binomial(1, 0.7, len(x))
    capped = np.minimum(x + rng.normal(size=len(x)), 0.7)
    table = pd.DataFrame({"y": capped, "x": x, "seen": capped < 0.7})
    cases: dict[str, tuple[str, Any, Callable[[], object]]] = {
        "hand-written extreme value, n = 100": (
            "extreme",
            {"y": maxima},
            lambda: mp.fit(own.EXTREME_VALUE, maxima).interval("shape"),
        ),
        "hand-written zero-inflated Poisson, n = 50": (
            "inflated",
            {"y": counts, "x": x},
            lambda: mp.fit(own.ZERO_INFLATED, counts, x).interval("b"),
        ),
        "hand-written censored normal, n = 50": (
            "censored",
            table,
            lambda: mp.fit(own.NORMAL, capped, x, censor_at=0.7).interval("b"),
        ),
        "the same by `regress`": (
            "censored",
            table,
            lambda: mp.regress("Surv(y, seen) ~ x", table, "gaussian").interval("x"),
        ),
    }
    if (path := options.shared / "data" / "chdage.csv").exists():
        heart = pd.read_csv(path).rename(columns={"age": "x", "chd": "y"})[["x", "y"]]
        cases["`regress` on the heart disease data"] = (
            "confint",
            heart,
            lambda: mp.regress("y ~ x", heart, "binomial").interval("x"),
        )
    d.print_header(["Fit and interval, compiled", "ms", "R, ms", "× R's time"])
    with tempfile.TemporaryDirectory() as folder:
        for label, (name, columns, analyse) in cases.items():
            pd.DataFrame(columns).to_csv(path := Path(folder, "table.csv"), index=False)
            # A shared machine's speed comes and goes, so each gets its best of several turns.
            turns = [(_typical(analyse), in_r(name, path)) for _ in range(TURNS)]
            ours = min(own for own, _ in turns)
            theirs = min((other for _, other in turns if other is not None), default=None)
            cells = ["", ""] if theirs is None else [f"{1e3 * theirs:.1f}", f"{ours / theirs:.2f}"]
            d.print_row([label, f"{1e3 * ours:.1f}", *cells])


PARTS = {
    part.__name__: part for part in (logistic, stepping, models, first, summaries, compiled, loops)
}
arguments = argparse.ArgumentParser(description=__doc__)
arguments.add_argument("--only", choices=PARTS, action="append", help="may repeat")
arguments.add_argument(
    "--shared",
    type=Path,
    default=Path(__file__).resolve().parents[3] / "shared",
    help="a folder with baselines/ and data/; without it, baseline.R's own loop is used",
)
options = arguments.parse_args()
warnings.simplefilter("ignore", mp.MpjaxWarning)
print(machine())
for chosen in options.only or PARTS:
    PARTS[chosen]()
