"""A loop over data sets of many sizes in a new process. It prints a row for benchmark.py."""

import contextlib
import resource
import sys
import warnings

import numpy as np

import mpjax as mp
from experiments.common import designs as d
from experiments.speed.hand_written import WEIBULL
from experiments.speed.timing import seconds

FITS, FEWEST, MOST = 500, 8, 200
rng = np.random.default_rng(0)


def logistic(x: np.ndarray) -> mp.Interval:
    return mp.regress(
        "y ~ x", {"y": x + rng.logistic(size=len(x)) > 0, "x": x}, "binomial"
    ).interval("x")


def weibull(x: np.ndarray) -> mp.Interval:
    return mp.fit(WEIBULL, rng.weibull(2, len(x))).interval("shape")


def meta(x: np.ndarray) -> mp.Interval:
    v = rng.uniform(0.1, 1, len(x))
    table = {"y": x * np.sqrt(v + 0.3), "v": v}
    return mp.regress("y ~ 1", table, "meta", variance="v").interval("Intercept")


def clusters(x: np.ndarray) -> mp.Interval:
    g = np.arange(len(x)) % max(3, len(x) // 6)
    table = {"y": rng.normal(size=len(x)) + rng.normal(size=len(x))[g], "x": x, "g": g}
    return mp.regress("y ~ x + (1 | g)", table, "gaussian").interval("x")


MODELS = {
    "logistic `regress`": logistic,
    "hand-written Weibull": weibull,
    "meta-analysis": meta,
    "random intercept": clusters,
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def row(name: str) -> None:
    def fit_each(sizes: np.ndarray) -> None:
        for n in sizes:
            with contextlib.suppress(mp.InferenceError):
                MODELS[name](rng.normal(size=n))

    first, memory = seconds(lambda: fit_each(np.array([30]))), peak_megabytes()
    rest = seconds(lambda: fit_each(rng.integers(FEWEST, MOST + 1, FITS - 1)))
    d.print_row(
        [name, f"{first:.1f}", f"{1 + rest / first:.1f}", f"{peak_megabytes() - memory:.0f}"]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mp.MpjaxWarning)
    row(sys.argv[1])
