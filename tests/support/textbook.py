"""Models with a matching prior in closed form, declared by their log density alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, polygamma
from jax.scipy.stats import multivariate_normal, norm, t

import mpjax as mp
from mpjax import positive, real


class Case(NamedTuple):
    model: mp.Model
    interest: Any
    log_prior: Callable
    x: Any = None
    censor_at: Any = None


normal = mp.Model(
    lambda p, y, x: norm.logpdf(y, p["mu"], p["sigma"]), {"mu": real, "sigma": positive}, real
)
natural_normal = mp.Model(
    lambda p, y, x: norm.logpdf(y, -p["e1"] / (2 * p["e2"]), (-2 * p["e2"]) ** -0.5),
    {"e1": real, "e2": mp.between(-np.inf, 0)},
    real,
)
lognormal = mp.Model(
    lambda p, y, x: norm.logpdf(jnp.log(y), p["mu"], p["sigma"]) - jnp.log(y),
    {"mu": real, "sigma": positive},
    positive,
)
two_normals = mp.Model(
    lambda p, y, x: (
        norm.logpdf(y[0], p["m"] + p["delta"], p["s1"]) + norm.logpdf(y[1], p["m"], p["s2"])
    ),
    {"delta": real, "m": real, "s1": positive, "s2": positive},
    (real, real),
)
three_means = mp.Model(
    lambda p, y, x: norm.logpdf(y, jnp.stack([p["m1"], p["m2"], p["m3"]])).sum(),
    {"m1": positive, "m2": real, "m3": real},
    (real,) * 3,
)
gamma = mp.Model(
    lambda p, y, x: (
        p["a"] * jnp.log(p["b"]) - gammaln(p["a"]) + (p["a"] - 1) * jnp.log(y) - p["b"] * y
    ),
    {"a": positive, "b": positive},
    positive,
)
student = mp.Model(
    lambda p, y, x: t.logpdf(y, 5, p["mu"], p["sigma"]), {"mu": real, "sigma": positive}, real
)


def _weibull(p, y, x):
    z = y / p["lam"]
    return jnp.log(p["k"] / p["lam"]) + (p["k"] - 1) * jnp.log(z) - z ** p["k"]


def _bivariate(p, y, x):
    a, b, rho = (y[0] - p["m1"]) / p["s1"], (y[1] - p["m2"]) / p["s2"], p["rho"]
    volume = 2 * jnp.pi * p["s1"] * p["s2"] * jnp.sqrt(1 - rho**2)
    return -jnp.log(volume) - (a**2 - 2 * rho * a * b + b**2) / (2 * (1 - rho**2))


def _exponential(rate, y):
    return jnp.log(rate) - rate * y


def _logistic(p, y, x):
    eta = p["b0"] + p["b1"] * x
    return y * eta - jnp.log(1 + jnp.exp(eta))


def _poisson(p, y, x):
    eta = p["b0"] + p["b1"] * x[0] + p["b2"] * x[1]
    return y * eta - jnp.exp(eta) - gammaln(y + 1)


weibull = mp.Model(_weibull, {"k": positive, "lam": positive}, positive)
logistic = mp.Model(_logistic, {"b0": real, "b1": real}, mp.finite(0, 1))
poisson = mp.Model(_poisson, {"b0": real, "b1": real, "b2": real}, mp.counts)
bivariate = mp.Model(
    _bivariate,
    {"m1": real, "m2": real, "s1": positive, "s2": positive, "rho": mp.between(-1, 1)},
    (real, real),
)
exponential_ratio = mp.Model(
    lambda p, y, x: (
        _exponential(p["psi"] ** 0.5 / p["lam"], y[0])
        + _exponential(p["psi"] ** -0.5 / p["lam"], y[1])
    ),
    {"psi": positive, "lam": positive},
    (positive, positive),
)
two_rates = mp.Model(
    lambda p, y, x: _exponential(p["a"], y[0]) + _exponential(p["b"], y[1]),
    {"a": positive, "b": positive},
    (positive, positive),
)
random_effects = mp.Model(
    lambda p, y, x: multivariate_normal.logpdf(
        y, jnp.full(3, p["mu"]), p["ve"] * np.eye(3) + p["va"]
    ),
    {"mu": real, "va": positive, "ve": positive},
    (real,) * 3,
)
hazard_ratio = mp.Model(
    lambda p, y, x: _exponential(p["lam"] * p["psi"] ** x, y),
    {"psi": positive, "lam": positive},
    positive,
    log_survival=lambda p, y, x: -p["lam"] * p["psi"] ** x * y,
)

DOSES = np.array([-1.0, 0.0, 1.0, 2.0])
COLUMNS = np.array([[0.0, 0], [1, 0], [0, 1], [2, 1], [-1, 1]])


def _glm_prior(x, variance):
    design = np.column_stack([np.ones(len(x)), x])

    def log_prior(p):
        weights = variance(design @ jnp.stack([p[f"b{j}"] for j in range(design.shape[1])]))
        whole, rest = (v.T @ (weights[:, None] * v) for v in (design, np.delete(design, 1, 1)))
        return jnp.log(jnp.linalg.det(whole) * jnp.linalg.det(rest)) / 2

    return log_prior


def _censored_prior(p):
    first, second = 1 - jnp.exp(-p["lam"]), 1 - jnp.exp(-p["psi"] * p["lam"])
    return jnp.log(first * second * (first + second)) / 2 - jnp.log(p["psi"] * p["lam"])


def _squares(p):
    return p["m1"] ** 2 + p["m2"] ** 2 + p["m3"] ** 2


def over_sigma(p):
    return -jnp.log(p["sigma"])


def _over_e2_squared(p):
    return -jnp.log(p["e2"] ** 2)


CASES = {
    "normal_mean": Case(normal, "mu", over_sigma),
    "normal_mean_natural": Case(
        natural_normal, lambda p: -p["e1"] / (2 * p["e2"]), _over_e2_squared
    ),
    "normal_sd_natural": Case(natural_normal, lambda p: (-2 * p["e2"]) ** -0.5, _over_e2_squared),
    "normal_standardised_mean": Case(normal, lambda p: p["mu"] / p["sigma"], over_sigma),
    "normal_quantile": Case(normal, lambda p: p["mu"] + 1.645 * p["sigma"], over_sigma),
    "lognormal_mean": Case(
        lognormal,
        lambda p: jnp.exp(p["mu"] + p["sigma"] ** 2 / 2),
        lambda p: jnp.log(1 + p["sigma"] ** 2 / 2) / 2 - 2 * jnp.log(p["sigma"]),
    ),
    "behrens_fisher": Case(
        two_normals,
        "delta",
        lambda p: jnp.log((p["s1"] ** 2 + p["s2"] ** 2) / (p["s1"] * p["s2"]) ** 3),
    ),
    "stein_sum_squares": Case(three_means, _squares, lambda p: -jnp.log(_squares(p))),
    "bivariate_normal_correlation": Case(
        bivariate, "rho", lambda p: -jnp.log(p["s1"] ** 2 * (1 - p["rho"] ** 2))
    ),
    "gamma_shape": Case(
        gamma, "a", lambda p: jnp.log(polygamma(1, p["a"]) - 1 / p["a"]) / 2 - jnp.log(p["b"])
    ),
    "gamma_mean": Case(
        gamma,
        lambda p: p["a"] / p["b"],
        lambda p: jnp.log((p["a"] * polygamma(1, p["a"]) - 1) / p["b"]),
    ),
    "weibull_shape": Case(weibull, "k", lambda p: -jnp.log(p["k"] * p["lam"])),
    "student_t_quantile": Case(student, lambda p: p["mu"] + 2 * p["sigma"], over_sigma),
    "exponential_ratio_paper": Case(
        exponential_ratio, "psi", lambda p: -jnp.log(p["psi"] * p["lam"])
    ),
    "exponential_stress_strength": Case(
        two_rates, lambda p: p["a"] / (p["a"] + p["b"]), lambda p: -jnp.log(p["a"] * p["b"])
    ),
    "random_effects_ratio": Case(
        random_effects,
        lambda p: p["va"] / p["ve"],
        lambda p: -jnp.log(p["ve"] * (p["ve"] + 3 * p["va"])),
    ),
    "logistic_slope": Case(
        logistic, "b1", _glm_prior(DOSES, lambda eta: 0.25 / jnp.cosh(eta / 2) ** 2), DOSES
    ),
    "poisson_regression_coef": Case(poisson, "b1", _glm_prior(COLUMNS, jnp.exp), COLUMNS),
    "censored_exponential_hazard_ratio": Case(
        hazard_ratio, "psi", _censored_prior, np.array([0.0, 1.0]), 1.0
    ),
}
