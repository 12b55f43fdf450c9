"""The classic small-sample problems, each with its interest as a named parameter."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array

from .._errors import MpjaxError
from .._jaxpr.tracing import is_traced
from .._likelihood.domains import Range, Support, between, positive, real
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._model.definition import Definition
from .._model.families import find_family
from .._model.linear import linear_model
from .._model.model import Model, model_of

Params = Mapping[str, Any]


def _classic(
    log_density: Callable[..., Any],
    params: Mapping[str, Range],
    support: Support,
    kind: type[Definition] = Definition,
    **parts: Any,
) -> Model:
    known = {"ready_made": True, "unimodal": True, **parts}
    return model_of(
        kind(log_density=log_density, parameters=Parameters(params), support=support, **known)
    )


def simple_logistic() -> Model:
    """Logistic regression on one covariate: "intercept" and "slope", with x of shape (n,)."""
    return linear_model(find_family("binomial"), ("intercept", "slope"), add_intercept=True)


def exponential_ratio() -> Model:
    """Pairs of exponentials with means lam/√psi and lam√psi, so that "psi" is their ratio.

    y has shape (n, 2). This is the first example of Zhang and Kolassa.
    """

    def means(p: Params) -> Array:
        return p["lam"] * jnp.stack([1 / jnp.sqrt(p["psi"]), jnp.sqrt(p["psi"])])

    def log_density(p: Params, y: Array, x: None) -> Array:
        mean = means(p)
        return -2 * jnp.log(p["lam"]) - y[0] / mean[0] - y[1] / mean[1]

    def start(y: np.ndarray, x: None) -> Params:
        first, second = y.mean(axis=0)
        return {"psi": second / first, "lam": math.sqrt(first * second)}

    return _classic(
        log_density,
        {"psi": positive, "lam": positive},
        (positive, positive),
        sample=lambda key, p, x: means(p) * jax.random.exponential(key, (2,)),
        information=lambda p, x: jnp.diag(jnp.stack([0.5 / p["psi"] ** 2, 2 / p["lam"] ** 2])),
        start=start,
        structure="translation",
    )


class _TwoSamples(Definition):
    """x is each observation's group, 0 or 1."""

    def covariates(self, x: Any) -> Any:
        if not is_traced(x) and (np.ndim(x) != 1 or not set(np.asarray(x).tolist()) <= {0, 1}):
            raise MpjaxError("This model needs x, each observation's group: 0 or 1.")
        return x.astype(float)

    def check_response(self, y: np.ndarray, x: Any) -> None:
        if np.ptp(x) == 0:
            raise MpjaxError(f"x is {x[0]:g} in every row, but this model needs both groups.")


def _normal(
    kind: type[Definition],
    params: Mapping[str, Range],
    moments: Callable[[Params, Any], tuple[Any, Any]],
    start: Callable[..., Params],
    logged: bool = False,
    **parts: Any,
) -> Model:
    """y, or log y, is normal with the mean and standard deviation that `moments` gives."""

    def log_density(p: Params, y: Array, x: Any) -> Array:
        value = jnp.log(y) if logged else y
        return norm.logpdf(value, *moments(p, x)) - (value if logged else 0.0)

    def sample(key: Array, p: Params, x: Any) -> Array:
        mean, sd = moments(p, x)
        value = mean + sd * jax.random.normal(key)
        return jnp.exp(value) if logged else value

    def information(p: Params, x: Any) -> Array:
        slopes = jax.jacfwd(lambda at: moments(at, x))(dict(p))
        mean, sd = (jnp.stack([slope[name] for name in params]) for slope in slopes)
        return (jnp.outer(mean, mean) + 2 * jnp.outer(sd, sd)) / moments(p, x)[1] ** 2

    def log_survival(p: Params, y: Array, x: Any) -> Array:
        return norm.logsf(jnp.log(y) if logged else y, *moments(p, x))

    return _classic(
        log_density,
        params,
        positive if logged else real,
        kind,
        sample=sample,
        information=information,
        log_survival=log_survival,
        start=start,
        **parts,
    )


def _other_sample_fits(point: Array, y: Array, rows: Rows) -> Array:
    """Under a far null, either sample's mean can be right, with a large sd for the other sample."""
    members, shifted = jnp.stack([1 - rows.x, rows.x], axis=1), y - point[0] * rows.x

    def by_sample(values: Array) -> Array:
        return rows.sum(members * values[:, None]) / rows.sum(members)

    means = by_sample(shifted)
    mean = means[jnp.argmax(jnp.abs(means - point[1]))]
    return jnp.append(jnp.stack([point[0], mean]), jnp.log(by_sample((shifted - mean) ** 2)) / 2)


def behrens_fisher() -> Model:
    """Two normal samples with unequal variances. x is each observation's group, 0 or 1.

    The means are "mean" and "mean" + "delta"; the standard deviations are "sd0" and "sd1".
    """

    def start(y: np.ndarray, x: np.ndarray) -> Params:
        first, second = y[x == 0], y[x == 1]
        delta = second.mean() - first.mean()
        return {"delta": delta, "mean": first.mean(), "sd0": first.std(), "sd1": second.std()}

    return _normal(
        _TwoSamples,
        {"delta": real, "mean": real, "sd0": positive, "sd1": positive},
        lambda p, x: (p["mean"] + x * p["delta"], jnp.where(x == 1, p["sd1"], p["sd0"])),
        start,
        other_peak=_other_sample_fits,
    )


def ratio_of_means() -> Model:
    """Fieller's problem: two normal samples with one variance. x is the group, 0 or 1.

    The means are "mean" and "ratio" × "mean"; the standard deviation is "sd". The interval for the
    ratio is unbounded when "mean" is not clearly away from zero.
    """

    def start(y: np.ndarray, x: np.ndarray) -> Params:
        first, second = y[x == 0].mean(), y[x == 1].mean()
        sd = np.std(y - np.where(x == 1, second, first))
        return {"ratio": second / (first or 1.0), "mean": first, "sd": sd}

    return _normal(
        _TwoSamples,
        {"ratio": real, "mean": real, "sd": positive},
        lambda p, x: (p["mean"] * jnp.where(x == 1, p["ratio"], 1.0), p["sd"]),
        start,
    )


def lognormal_mean() -> Model:
    """A lognormal sample with mean "mean", whose logarithm has standard deviation "sigma"."""

    def start(y: np.ndarray, x: None) -> Params:
        sigma = np.log(y).std()
        return {"mean": np.exp(np.log(y).mean() + sigma**2 / 2), "sigma": sigma}

    return _normal(
        Definition,
        {"mean": positive, "sigma": positive},
        lambda p, x: (jnp.log(p["mean"]) - p["sigma"] ** 2 / 2, p["sigma"]),
        start,
        logged=True,
    )


def correlation() -> Model:
    """Bivariate normal pairs: "rho", "mean0", "mean1", "sd0" and "sd1". y has shape (n, 2)."""

    def log_density(p: Params, y: Array, x: None) -> Array:
        first = (y[0] - p["mean0"]) / p["sd0"]
        mean = p["mean1"] + p["rho"] * p["sd1"] * first
        conditional = norm.logpdf(y[1], mean, p["sd1"] * jnp.sqrt(1 - p["rho"] ** 2))
        return norm.logpdf(y[0], p["mean0"], p["sd0"]) + conditional

    def sample(key: Array, p: Params, x: None) -> Array:
        first, other = jax.random.normal(key, (2,))
        second = p["rho"] * first + jnp.sqrt(1 - p["rho"] ** 2) * other
        return jnp.stack([p["mean0"] + p["sd0"] * first, p["mean1"] + p["sd1"] * second])

    def start(y: np.ndarray, x: None) -> Params:
        mean, sd = y.mean(axis=0), y.std(axis=0)
        rho = np.mean(np.prod(y - mean, axis=1)) / (sd.prod() or 1.0)
        return {"rho": rho, "mean0": mean[0], "mean1": mean[1], "sd0": sd[0], "sd1": sd[1]}

    params = {"rho": between(-1, 1), "mean0": real, "mean1": real, "sd0": positive, "sd1": positive}
    return _classic(log_density, params, (real, real), sample=sample, start=start)


def stress_strength() -> Model:
    """Exponential stresses (x = 0) and strengths (x = 1).

    "reliability" is the chance that a strength exceeds a stress, and "scale" is the geometric mean
    of the two means.
    """

    def mean(p: Params, x: Array) -> Array:
        return p["scale"] * (p["reliability"] / (1 - p["reliability"])) ** (x - 0.5)

    def information(p: Params, x: Array) -> Array:
        slope = jnp.stack([(x - 0.5) / (p["reliability"] * (1 - p["reliability"])), 1 / p["scale"]])
        return jnp.outer(slope, slope)

    def start(y: np.ndarray, x: np.ndarray) -> Params:
        stress, strength = y[x == 0].mean(), y[x == 1].mean()
        return {
            "reliability": strength / (stress + strength),
            "scale": math.sqrt(stress * strength),
        }

    return _classic(
        lambda p, y, x: -jnp.log(mean(p, x)) - y / mean(p, x),
        {"reliability": between(0, 1), "scale": positive},
        positive,
        _TwoSamples,
        sample=lambda key, p, x: mean(p, x) * jax.random.exponential(key),
        information=information,
        log_survival=lambda p, y, x: -y / mean(p, x),
        start=start,
        structure="translation",
    )
