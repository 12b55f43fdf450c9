"""Small-sample problems on which methods are compared. Each is the arguments of `simulate`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import mpjax as mp
from experiments.common import designs as d


def line(family: str, n: int, interest: str = "slope", *truth: float, **options: Any) -> dict:
    """A regression on n equally spaced points in [-1, 1]."""
    model = mp.models.regression(family, ["intercept", "slope"], **options)
    x = np.column_stack([np.ones(n), np.linspace(-1, 1, n)])
    values = dict(zip(model.params, truth, strict=True))
    return {"model": model, "truth": values, "interest": interest, "x": x}


def behrens_fisher(sizes: tuple[int, int], sd1: float) -> dict:
    truth = {"delta": 0.0, "mean": 0.0, "sd0": 1.0, "sd1": sd1}
    x = np.repeat([0, 1], sizes)
    return {"model": mp.models.behrens_fisher(), "truth": truth, "interest": "delta", "x": x}


def lognormal_mean(n: Any) -> dict:
    truth = {"mean": 1.0, "sigma": 1.0}
    return {"model": mp.models.lognormal_mean(), "truth": truth, "interest": "mean", "n": n}


def ratio_flat_in_lam() -> dict:
    """Declared real, lam is its own unconstrained coordinate, so the default prior is 1/psi."""
    ratio = mp.models.exponential_ratio()
    model = mp.Model(
        ratio.log_density, {"psi": mp.positive, "lam": mp.real}, ratio.support, sample=ratio.sample
    )
    return d.EXPONENTIAL | {"model": model}


def gamma_shape(n: int) -> dict:
    truth = {"log mean": 0.0, "shape": 2.0}
    model = mp.models.regression("gamma", ["log mean"])
    return {"model": model, "truth": truth, "interest": "shape", "x": np.ones((n, 1))}


def correlation(n: int) -> dict:
    truth = {"rho": 0.6, "mean0": 0.0, "mean1": 0.0, "sd0": 1.0, "sd1": 1.0}
    return {"model": mp.models.correlation(), "truth": truth, "interest": "rho", "n": n}


def probit() -> dict:
    model = mp.models.regression("binomial", ["intercept", "slope"], link="probit")

    def x(key: Any, n: int) -> Any:
        return jnp.column_stack([jnp.ones(n), d.uniform(key, n)])

    return d.LOGISTIC | {"model": model, "truth": {"intercept": -0.6, "slope": 0.3}, "x": x}


def crowded(family: str, n: int, coefficients: int, *dispersion: float) -> dict:
    """An intercept and fixed normal covariates, none of which has any effect."""
    model = mp.models.regression(family, [f"b{j}" for j in range(coefficients)])
    x = np.column_stack([np.ones(n), np.random.default_rng(0).normal(size=(n, coefficients - 1))])
    truth = dict(zip(model.params, (0.0,) * coefficients + dispersion, strict=True))
    return {"model": model, "truth": truth, "interest": "b1", "x": x}


def two_groups(family: str, each: int, *truth: float) -> dict:
    design = np.column_stack([np.ones(2 * each), np.repeat([0.0, 1.0], each)])
    return line(family, 2 * each, "slope", *truth) | {"x": design}


CALIBRATION = {
    "exponential ratio, n = 10": d.EXPONENTIAL,
    "logistic slope, n = 30": d.LOGISTIC,
    "probit slope, n = 30": probit(),
    "Poisson slope, n = 15": line("poisson", 15, "slope", 0.5, 0.5),
    "Weibull slope, n = 10": line("weibull", 10, "slope", 0.0, 1.0, 1.0),
    "Student t₄ slope, n = 10": line("student_t", 10, "slope", 0.0, 1.0, 1.0),
    "gamma shape, n = 10": gamma_shape(10),
    "lognormal mean, n = 10": lognormal_mean(10),
    "Behrens–Fisher, n = 5 + 5": behrens_fisher((5, 5), 1.0),
    "correlation 0.6, n = 10": correlation(10),
}


def heavily_censored() -> dict:
    """About 7 of the 25 fail before the test ends."""
    return line("weibull", 25, "slope", 0.0, 0.5, 1.0) | {"censor_at": 0.32}


def michaelis_menten() -> dict:
    def mean(p: dict, x: Any) -> Any:
        return p["top"] * x / (p["half"] + x)

    model = mp.Model(
        lambda p, y, x: norm.logpdf(y, mean(p, x), p["sigma"]),
        {"top": mp.real, "half": mp.positive, "sigma": mp.positive},
        mp.real,
        sample=lambda key, p, x: mean(p, x) + p["sigma"] * jax.random.normal(key),
    )
    truth = {"top": 1.0, "half": 1.0, "sigma": 0.08}
    return {"model": model, "truth": truth, "interest": "half", "x": np.geomspace(0.2, 8, 8)}


def neyman_scott(pairs: int) -> dict:
    model = mp.models.regression("gaussian", [f"mean {j}" for j in range(pairs)])
    truth = dict.fromkeys(model.params, 0.0) | {"sigma": 1.0}
    return {
        "model": model,
        "truth": truth,
        "interest": "sigma",
        "x": np.repeat(np.eye(pairs), 2, 0),
    }


HARDER = {
    "normal, 12 rows, 7 coefficients": crowded("gaussian", 12, 7, 1.0),
    "Weibull, 12 and 7": crowded("weibull", 12, 7, 1.0),
    "gamma, 12 and 7": crowded("gamma", 12, 7, 2.0),
    "Student t₄, 12 and 7": crowded("student_t", 12, 7, 1.0),
    "logistic, 60 and 8": crowded("binomial", 60, 8),
    "logistic, 100 and 20": crowded("binomial", 100, 20),
    "negative binomial, 6 + 6": two_groups("negative_binomial", 6, 1.5, 0.5, 2.0),
    "Weibull, 7 failures in 25": heavily_censored(),
    "Michaelis–Menten, n = 8": michaelis_menten(),
    "Neyman–Scott σ, 12 pairs": neyman_scott(12),
}
