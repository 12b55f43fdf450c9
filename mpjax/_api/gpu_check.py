"""`mpjax check-gpu`: run each kind of batched work on the default device and the CPU; compare."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .._arguments import whole_number
from .._errors import MpjaxError, MpjaxWarning
from .._inference.methods.diciccio_martin import DiCiccioMartin
from .._likelihood.domains import between
from .._numerics.blocks import on_accelerator
from .._priors.initial import InitialCondition
from .._study.learning.learn_prior import learn_prior
from .._study.maps.result import SizeMap
from .._study.maps.size_map import size_map
from .._study.sample_size import sample_size
from .._study.simulate import simulate
from .._study.tuning.tune import tune
from ..models._classic import exponential_ratio, lognormal_mean, simple_logistic
from ..models._regression import regression

_SAME_STATISTIC = 1e-5
_BORDERLINE = 1e-3
"""The share of replicates that may fail, or be flagged, on one processor and not on the other."""


_RATIO: dict[str, Any] = {"interest": "psi", "n": 10, "progress": False}
_RATIO_TRUTH = {"psi": 2.0, "lam": 1.0}

Numbers = tuple[Any, Any]
"""To compare between devices, with a status for each."""


def _replicates(replications: int, **design: Any) -> Numbers:
    frame = simulate(**design, replications=replications, keep=True, progress=False).replicates()
    columns = [name for name in ("statistic", "low", "high") if name in frame]
    return frame[columns].to_numpy().ravel(), frame["status"].to_numpy().repeat(len(columns))


def _logistic(replications: int, **options: Any) -> Numbers:
    truth = {"intercept": -1.0, "slope": 0.5}
    design = {"n": 30, "x": lambda key, n: jax.random.uniform(key, (n,)), "interest": "slope"}
    return _replicates(replications, model=simple_logistic(), truth=truth, **design, **options)


def _counts(replications: int) -> Numbers:
    x = np.column_stack([np.ones(20), np.linspace(-1, 1, 20)])
    model, truth = regression("negative_binomial", ["a", "b"]), {"a": 1.5, "b": 0.5, "size": 2.0}
    return _replicates(replications, model=model, truth=truth, interest="b", x=x)


def _tuning(replications: int) -> Numbers:
    def prior(q: Any) -> InitialCondition:
        return InitialCondition(1.0, lambda p: -q * jax.numpy.log(p["lam"]))

    options = {"prior": prior, "start": 0.3, "replications": max(replications, 1000)}
    tuned = tune(exponential_ratio(), _RATIO_TRUTH, **_RATIO, **options)
    return [tuned.value], [tuned.converged]


def _error(replications: int, rate: float) -> float:
    return (rate * (1 - rate) / replications) ** 0.5


def _extremes(sizes: SizeMap) -> Numbers:
    frame = sizes.table()
    return frame["value"] / frame["se"].max(), frame["failed"] > 0


def _size_map(replications: int) -> Numbers:
    region = _RATIO_TRUTH | {"lam": between(0.1, 10)}
    return _extremes(size_map(exponential_ratio(), region, **_RATIO, se=_error(replications, 0.05)))


def _learning(replications: int) -> Numbers:
    region, se = {"mean": 1.0, "sigma": between(0.5, 2)}, _error(replications, 0.05)
    return _extremes(learn_prior(lognormal_mean(), region, "mean", 6, se=se, progress=False).sizes)


def _sample_size(replications: int) -> Numbers:
    options = {"se": _error(replications, 0.8), "progress": False}
    return [sample_size(exponential_ratio(), _RATIO_TRUTH, "psi", 1.0, **options).n], [0]


class _Check(NamedTuple):
    run: Callable[[int], Numbers]
    divisor: int = 1
    """Of the replications."""
    tolerance: float = _SAME_STATISTIC


# A search may take another course after one replicate differs. Its sizes are in standard errors.
CHECKS = {
    "logistic, closed form": _Check(_logistic),
    "logistic, ODE": _Check(partial(_logistic, methods=DiCiccioMartin(InitialCondition(0.0)))),
    "logistic, intervals": _Check(partial(_logistic, level=0.95), 10),
    "logistic, posterior": _Check(partial(_logistic, methods="posterior"), 40),
    "negative binomial": _Check(_counts, 10),
    "tune": _Check(_tuning, 2, 1e-3),
    "size_map": _Check(_size_map, 10, 5.0),
    "learn_prior": _Check(_learning, 40, 5.0),
    "sample_size": _Check(_sample_size, 10, 1.0),
}


class Run(NamedTuple):
    statistics: np.ndarray
    statuses: np.ndarray
    seconds: float


def run_here(name: str, replications: int) -> Run:
    """The second run is timed, since the first compiles."""
    run, divisor, _ = CHECKS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MpjaxWarning)
        run(count := -(-replications // divisor))
        began = time.perf_counter()
        numbers, statuses = run(count)
    return Run(np.asarray(numbers, float), np.asarray(statuses, int), time.perf_counter() - began)


def run_on_cpu(name: str, replications: int) -> Run:
    """In another process, since JAX chooses its platform once."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.npz")
        command = [sys.executable, "-m", __name__, name, str(replications), str(path)]
        settings = os.environ | {"JAX_PLATFORMS": "cpu", "MPJAX_PATHS": ""}
        ended = subprocess.run(
            command, env=settings, stderr=subprocess.PIPE, text=True, check=False
        )
        if ended.returncode:
            raise MpjaxError(f"The run on the CPU failed: {ended.stderr.strip()[-500:]}")
        with np.load(path) as saved:
            return Run(saved["statistics"], saved["statuses"], float(saved["seconds"]))


def comparison(
    name: str, device: Run, cpu: Run, tolerance: float = _SAME_STATISTIC
) -> tuple[str, bool]:
    """A line of the report, and whether the two agree."""
    with np.errstate(invalid="ignore"):  # A limit may be infinite on both.
        gaps, count = np.abs(device.statistics - cpu.statistics), len(cpu.statistics)
    largest = np.max(gaps, initial=0.0, where=~np.isnan(gaps))
    others = int(np.sum(device.statuses != cpu.statuses))
    agree = bool(largest <= tolerance and others <= _BORDERLINE * count)
    line = (
        f"{name}: {'agrees' if agree else 'DIFFERS'}; speed-up {cpu.seconds / device.seconds:.2f}. "
        f"Its {count:,} numbers differ by at most {largest:.1e}, and {others:,} "
        "statuses differ."
    )
    return line, agree


def check(replications: int, names: Sequence[str] = tuple(CHECKS)) -> bool:
    agreed = True
    for name in names:
        runs = run_here(name, replications), run_on_cpu(name, replications)
        line, agree = comparison(name, *runs, CHECKS[name].tolerance)
        print(line, flush=True)
        agreed &= agree
    return agreed


def check_gpu(replications: int) -> int:
    """The exit code: 0 if the results agree, and 1 if not."""
    whole_number("--replications", replications)
    if not on_accelerator():
        raise MpjaxError("JAX sees no GPU. Install mpjax's 'cuda' extra, and check the driver.")
    devices = jax.local_devices()
    print(f"{len(devices)} x {devices[0].device_kind}, against this machine's CPU", flush=True)
    return 0 if check(replications) else 1


if __name__ == "__main__":
    np.savez(sys.argv[3], **run_here(sys.argv[1], int(sys.argv[2]))._asdict())
