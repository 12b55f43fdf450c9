"""`mpjax check-gpu`: run the same studies on the default device and on the CPU, and compare."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .._arguments import whole_number
from .._errors import MpjaxError, MpjaxWarning
from .._inference.methods.diciccio_martin import DiCiccioMartin
from .._priors.initial import InitialCondition
from .._study.simulate import simulate
from ..models import regression, simple_logistic

_SAME_STATISTIC = 1e-5
_BORDERLINE = 1e-3
"""The share of replicates that may fail, or be flagged, on one processor and not on the other."""


def _logistic(**options: Any) -> dict[str, Any]:
    truth = {"intercept": -1.0, "slope": 0.5}
    design = {"n": 30, "x": lambda key, n: jax.random.uniform(key, (n,)), "interest": "slope"}
    return {"model": simple_logistic(), "truth": truth, **design, **options}


def _counts() -> dict[str, Any]:
    x = np.column_stack([np.ones(20), np.linspace(-1, 1, 20)])
    model, truth = regression("negative_binomial", ["a", "b"]), {"a": 1.5, "b": 0.5, "size": 2.0}
    return {"model": model, "truth": truth, "interest": "b", "x": x}


_STUDIES: dict[str, tuple[Callable[[], dict[str, Any]], int]] = {
    "logistic, closed form": (_logistic, 1),
    "logistic, ODE": (lambda: _logistic(methods=DiCiccioMartin(InitialCondition(0.0))), 1),
    "negative binomial": (_counts, 10),
}
"""Each with the number by which the replications are divided."""


class Run(NamedTuple):
    statistics: np.ndarray
    statuses: np.ndarray
    seconds: float


def run_here(name: str, replications: int) -> Run:
    """The second run is timed, since the first compiles."""
    design, divisor = _STUDIES[name]
    options = design() | {"replications": -(-replications // divisor), "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MpjaxWarning)
        simulate(**options, keep=True)
        began = time.perf_counter()
        study = simulate(**options, keep=True)
    seconds, frame = time.perf_counter() - began, study.replicates()
    return Run(frame["statistic"].to_numpy(), frame["status"].to_numpy(dtype=str), seconds)


def run_on_cpu(name: str, replications: int) -> Run:
    """In another process, since JAX chooses its platform once."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.npz")
        command = [sys.executable, "-m", __name__, name, str(replications), str(path)]
        settings = os.environ | {"JAX_PLATFORMS": "cpu"}
        ended = subprocess.run(
            command, env=settings, stderr=subprocess.PIPE, text=True, check=False
        )
        if ended.returncode:
            raise MpjaxError(f"The run on the CPU failed: {ended.stderr.strip()[-500:]}")
        with np.load(path) as saved:
            return Run(saved["statistics"], saved["statuses"], float(saved["seconds"]))


def comparison(name: str, device: Run, cpu: Run) -> tuple[str, bool]:
    """A line of the report, and whether the two agree."""
    gaps, count = np.abs(device.statistics - cpu.statistics), len(cpu.statistics)
    largest = np.max(gaps, initial=0.0, where=~np.isnan(gaps))
    others = int(np.sum(device.statuses != cpu.statuses))
    agree = bool(largest <= _SAME_STATISTIC and others <= _BORDERLINE * count)
    line = (
        f"{name}: {'agrees' if agree else 'DIFFERS'}; speed-up {cpu.seconds / device.seconds:.2f}. "
        f"In {count:,} replicates, statistics differ by at most {largest:.1e}, and {others:,} "
        "statuses differ."
    )
    return line, agree


def check(replications: int, names: Sequence[str] = tuple(_STUDIES)) -> bool:
    agreed = True
    for name in names:
        line, agree = comparison(name, run_here(name, replications), run_on_cpu(name, replications))
        print(line, flush=True)
        agreed &= agree
    return agreed


def check_gpu(replications: int) -> int:
    """The exit code: 0 if the results agree, and 1 if not."""
    whole_number("--replications", replications)
    if jax.default_backend() == "cpu":
        raise MpjaxError("JAX sees no GPU. Install mpjax's 'cuda' extra, and check the driver.")
    devices = jax.local_devices()
    print(f"{len(devices)} x {devices[0].device_kind}, against this machine's CPU", flush=True)
    return 0 if check(replications) else 1


if __name__ == "__main__":
    np.savez(sys.argv[3], **run_here(sys.argv[1], int(sys.argv[2]))._asdict())
