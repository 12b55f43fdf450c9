"""Timers, and the baselines that benchmarks are ratios to."""

import os
import platform
import resource
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from scipy import integrate, special


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(action())
    return time.perf_counter() - began


class Times(NamedTuple):
    """In seconds. On a shared machine only the first means much."""

    cpu: float
    wall: float


def times(action: Callable[[], object]) -> Times:
    """Of all threads, and of any child process."""

    def cpu() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    began, wall = cpu(), seconds(action)
    return Times(cpu() - began, wall)


def machine() -> str:
    device = jax.local_devices()[0]
    return (
        f"{os.cpu_count()} cores, {platform.machine()}; {jax.local_device_count()} × "
        f"{device.device_kind}; Python {platform.python_version()}, JAX {jax.__version__}"
    )


def in_r(*arguments: object) -> float | None:
    """What baseline.R measures, or None if R or its packages are missing."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", Path(__file__).with_name("baseline.R"), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    return float(result.stdout) if result.returncode == 0 else None


def _logistic_fit(design: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple:
    beta = np.zeros(design.shape[1])
    for _ in range(25):
        eta = design @ beta + offset
        chance = special.expit(eta)
        information = design.T @ (design * (chance * (1 - chance))[:, None])
        step = np.linalg.lstsq(information, design.T @ (y - chance))[0]
        beta = beta + step
        if np.abs(step).max() < 1e-8:
            break
    return beta, np.sum(y * eta - np.logaddexp(0, eta)), chance, np.linalg.det(information)


def _in_scipy(rng: np.random.Generator) -> float:
    x = rng.uniform(size=30)
    y, design = rng.uniform(size=30) < special.expit(x / 2 - 1), np.column_stack([np.ones(30), x])
    beta, top, _, whole = _logistic_fit(design, y, 0 * x)
    _, held, fitted, part = _logistic_fit(design[:, :1], y, x / 2)

    def characteristic(slope: float, state: np.ndarray) -> list[float]:
        chance = special.expit(state[0] + slope * x)
        variance = chance * (1 - chance)
        mean = np.average(x, weights=variance)
        change, squares = variance * (1 - 2 * chance) * (x - mean), (x - mean) ** 2
        return [-mean, change.sum() / variance.sum() + change @ squares / (2 * variance @ squares)]

    path = integrate.solve_ivp(
        characteristic, (beta[1], 0.5), [beta[0], 0], "LSODA", rtol=1e-7, atol=1e-7
    )
    root = np.sign(beta[1] - 0.5) * np.sqrt(2 * (top - held))
    return (
        root
        + np.log(x @ (y - fitted) * np.sqrt(part / whole) / np.exp(path.y[1, -1]) / root) / root
    )


def loop_baseline(count: int = 500) -> tuple[str, float]:
    """The baseline's name, and its seconds for each replicate of Table 2's design."""
    if (each := in_r("loop", count)) is not None:
        return "R loop", each
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        return "SciPy loop", seconds(lambda: [_in_scipy(rng) for _ in range(count)]) / count
