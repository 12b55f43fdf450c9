"""The two designs of Zhang and Kolassa, and what all experiments share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

import mpjax as mp

FIGURES = Path(__file__).resolve().parents[2] / "docs" / "figures"


def uniform(key: jax.Array, n: int) -> jax.Array:
    return jax.random.uniform(key, (n,))


EXPONENTIAL: dict[str, Any] = {
    "model": mp.models.exponential_ratio(),
    "truth": {"psi": 1.0, "lam": 1.0},
    "interest": "psi",
    "n": 10,
}
LOGISTIC: dict[str, Any] = {
    "model": mp.models.simple_logistic(),
    "truth": {"intercept": -1.0, "slope": 0.5},
    "interest": "slope",
    "n": 30,
    "x": uniform,
}

# The paper's curve psi = 0 is outside the parameter space, so these start from psi = 1.
TABLE_1_PRIORS = {
    "I.C. Z = -1": mp.InitialCondition(1.0, lambda p: -1.0),
    "1/ψ": mp.ClosedForm(lambda p: -jnp.log(p["psi"])),
    "I.C. Z = -log ξ": mp.InitialCondition(1.0, lambda p: -jnp.log(p["lam"])),
    "1/(ψλ)": mp.ClosedForm(lambda p: -jnp.log(p["psi"] * p["lam"])),
}
FLAT_SHORTCUT = mp.ForwardShortcut(0.0, lambda p: -1.0)
SOLUTION = mp.InitialCondition(0.0, lambda p: -1.0)

# One-sided and two-sided sizes at 0.05, which follow from the F(20, 20) law of the estimate.
EXACT_FOR_R = (0.052117, 0.052865)
EXACT_FOR_FLAT = (0.045733, 0.044322)
EXACT_FOR_DEFAULT = (0.049985, 0.049980)


def shortcut(q: Any, centre: Any = -1.0) -> mp.ForwardShortcut:
    return mp.ForwardShortcut(0.0, mp.power_family(q, "intercept", centre))


def in_both_formats(priors: dict[str, Any]) -> dict[str, Any]:
    methods = {
        f"{name} {tail}": mp.DiCiccioMartin(prior, tail)
        for name, prior in priors.items()
        for tail in ("bn", "lr")
    }
    return {"r": mp.SignedRoot(), **methods}


def four_sizes(study: mp.Study, name: str) -> list[mp.Estimate]:
    """In the paper's order: BN one-sided and two-sided, then LR."""
    labels = [name if name in study.labels else f"{name} {tail}" for tail in ("bn", "lr")]
    return [study.size(label, 0.05, side) for label in labels for side in ("less", "two-sided")]


def one_sided(study: mp.Study, label: str) -> str:
    return ", ".join(f"{study.size(label, 0.05, side).value:.4f}" for side in ("less", "greater"))


def parser(about: str | None, replications: int) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=about)
    arguments.add_argument("--replications", type=int, default=replications)
    return arguments


def print_row(cells: Iterable[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(names: Sequence[str]) -> None:
    """Tables are printed as Markdown, ready for the docs."""
    print()
    print_row(names)
    print("|" + "---|" * len(names))
