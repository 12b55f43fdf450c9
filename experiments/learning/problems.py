"""The problems on which priors are learned. Each is the arguments of `learn_prior`."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import mpjax as mp
from experiments.sizes import few_groups

Problem = dict[str, Any]
WIDE = mp.between(0.1, 10)


def behrens_fisher(*sizes: int) -> Problem:
    region = {"delta": 0.0, "mean": 0.0, "sd0": WIDE, "sd1": WIDE}
    model, groups = mp.models.behrens_fisher(), np.repeat([0, 1], sizes)
    return {"model": model, "region": region, "interest": "delta", "x": groups}


def few(name: str) -> Problem:
    """Up to 25 times the variance within groups, as in docs/groups.md."""
    design = few_groups.DESIGNS[name]()
    *_, (spread, largest) = (widest := design["truth"][-1]).items()
    region = widest | {spread: mp.between(0, largest)}
    asked = {"model": design["model"], "region": region, "interest": design["interest"]}
    return asked | {"x": design.get("x"), "goal": "length"}


def weibull_quantile() -> Problem:
    """The 10% quantile from 20 units. Between 49% and 69% are censored."""

    model = mp.models.regression("weibull", ["a"])
    region, quantile = (
        {"a": mp.between(0.2, 0.6), "sigma": 0.6},
        mp.interests.quantile(model, 0.1, np.ones(1)),
    )
    design = {"x": np.ones((20, 1)), "censor_at": 1.0}
    return {"model": model, "region": region, "interest": quantile, **design}


def _problem(model: mp.Model, interest: str, design: dict[str, Any], **region: Any) -> Problem:
    return {"model": model, "region": region, "interest": interest, **design}


PROBLEMS: dict[str, Callable[[], Problem]] = {
    **{
        f"bf{a}+{b}": lambda a=a, b=b: behrens_fisher(a, b)
        for a, b in ((3, 8), (3, 15), (5, 5), (2, 6), (3, 3))
    },
    "ratio": lambda: _problem(mp.models.exponential_ratio(), "psi", {"n": 10}, psi=1.0, lam=WIDE),
    "meta5": lambda: few("5 studies, v = 0.01 and four of 0.1"),
    "meta10": lambda: few("10 studies, v from 0.02 to 9"),
    "meta3": lambda: few("3 studies, v = 0.1, 1, 10"),
    "clusters4": lambda: few("4 clusters of 2, 3, 12, 8") | {"se": 0.003},
    "lognormal": lambda: _problem(
        mp.models.lognormal_mean(), "mean", {"n": 6}, mean=1.0, sigma=mp.between(0.2, 3)
    ),
    "stress": lambda: _problem(
        mp.models.stress_strength(),
        "reliability",
        {"x": np.repeat([0, 1], [3, 6])},
        reliability=mp.between(0.5, 0.99),
        scale=1.0,
    ),
    "weibull": lambda: weibull_quantile() | {"se": 0.002},
    "correlation": lambda: _problem(
        mp.models.correlation(),
        "rho",
        {"n": 6},
        **{"rho": mp.between(-0.9, 0.9), "mean0": 0.0, "mean1": 0.0, "sd0": 1.0, "sd1": 1.0},
    ),
    "gamma": lambda: _problem(
        mp.models.regression("gamma", ["a", "b"]),
        "b",
        {"x": np.column_stack([np.ones(7), [0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2]])},
        **{"a": 0.0, "b": 0.0, "shape": mp.between(0.5, 20)},
    ),
}


def learned(name: str, folder: Path) -> tuple[mp.LearnedPrior, float | None]:
    """With the seconds that it took, unless the folder had it."""
    if (path := folder / f"{name}.json").exists():
        return mp.load(path), None
    problem, began = PROBLEMS[name](), time.perf_counter()
    found = mp.learn_prior(**problem)
    seconds = time.perf_counter() - began
    found.save(path)
    return found, seconds


def arguments(about: str | None, names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("folder", type=Path, help="where the learned priors are kept")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--replications", type=int, default=20_000)
    found = parser.parse_args()
    found.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", mp.MpjaxWarning)
    return found
