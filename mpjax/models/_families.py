"""The regression families."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from .._arguments import finite_number, one_of
from .._errors import MpjaxError
from .._model.linear import Family, LinearModel
from .._model.model import Model
from .._numerics.logistic import expit, softplus
from .._numerics.poisson import poisson_by_splitting
from .._parameters.domains import counts, finite, positive, real

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LARGE_SHAPE = 1e3
"""Beyond it formulas in log Γ cancel, and Stirling's series is exact to rounding."""


def _stirling_rest(large: Array) -> Array:
    return 1 / (12 * large) - large**-3 / 360


def _log_normal_cdf(z: Array) -> Array:
    return special.log_ndtr(z, series_order=8)


def _cloglog(eta: Array) -> tuple[Array, Array]:
    rate = jnp.exp(jnp.clip(eta, -30.0, 6.0))
    return jnp.log(-jnp.expm1(-rate)) + jnp.where(eta < -30, eta + 30, 0.0), -jnp.exp(eta)


# From the predictor to log p and log(1 - p).
_LINKS: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "logit": lambda eta: (eta - softplus(eta), -softplus(eta)),
    "probit": lambda eta: (_log_normal_cdf(eta), _log_normal_cdf(-eta)),
    "cloglog": _cloglog,
}


def binomial(link: str = "logit", grouped: bool = False) -> Family:
    one_of("link", link, _LINKS)
    log_chances = _LINKS[link]

    def log_density(eta: Array, _: Array, y: Array, trials: Any) -> Array:
        if link == "logit":
            value = y * eta - trials * softplus(eta)
        else:
            success, failure = log_chances(eta)
            value = y * success + (trials - y) * failure
        if not grouped:
            return value
        ways = (
            special.gammaln(trials + 1) - special.gammaln(y + 1) - special.gammaln(trials - y + 1)
        )
        return jnp.where(y <= trials, value + ways, -jnp.inf)

    def information(eta: Array, _: Array, trials: Any) -> Array:
        _, (success, failure) = jax.jvp(log_chances, (eta,), (jnp.ones(()),))
        return jnp.reshape(-trials * success * failure, (1, 1))

    def sample(eta: Array, _: Array, key: Array, trials: Any) -> Array:
        chance = expit(eta) if link == "logit" else jnp.exp(log_chances(eta)[0])
        return (
            jax.random.binomial(key, trials, chance)
            if grouped
            else jax.random.uniform(key) < chance
        )

    def working_response(y: np.ndarray, trials: Any) -> np.ndarray:
        share = (y + 0.5) / (trials + 1)
        if link == "cloglog":
            return np.log(-np.log1p(-share))
        return np.log(share / (1 - share)) * (1.0 if link == "logit" else 0.6)

    return Family(
        counts if grouped else finite(0, 1),
        log_density,
        sample,
        working_response,
        information=None if link == "logit" else information,
        structure="canonical" if link == "logit" else "general",
        grouped=grouped,
        link=link,
    )


def poisson() -> Family:
    return Family(
        counts,
        lambda eta, _, y, trials: y * eta - jnp.exp(eta) - special.gammaln(y + 1),
        lambda eta, _, key, trials: poisson_by_splitting(key, jnp.exp(eta)),
        lambda y, trials: np.log(y + 0.5),
        structure="canonical",
    )


def negative_binomial() -> Family:
    def log_density(eta: Array, shared: Array, y: Array, trials: Any) -> Array:
        size = shared[0]
        exact = special.gammaln(y + size) - special.gammaln(size) - y * jnp.log(size)
        large = jnp.maximum(size, _LARGE_SHAPE / 2)
        series = (y + large - 0.5) * jnp.log1p(y / large) - y
        series += _stirling_rest(y + large) - _stirling_rest(large)
        ways = jnp.where(size > _LARGE_SHAPE, series, exact) - special.gammaln(y + 1)
        return ways + y * eta - (y + size) * softplus(eta - jnp.log(size))

    def sample(eta: Array, shared: Array, key: Array, trials: Any) -> Array:
        first, second = jax.random.split(key)
        mean = jnp.exp(eta) * jax.random.gamma(first, shared[0]) / shared[0]
        return poisson_by_splitting(second, mean)

    return Family(
        counts,
        log_density,
        sample,
        lambda y, trials: np.log(y + 0.5),
        dispersion="size",
        start_dispersion=lambda spread: spread**-2,
    )


def _location_scale(
    log_density: Callable[[Array], Array],
    sample: Callable[[Array], Array],
    information: Any,
    log_survival: Callable[[Array], Array] | None,
    quantile: Callable[[float], float],
    logged: bool,
) -> Family:
    """y, or log y, is eta + sigma e. The arguments describe e."""

    def standardised(eta: Array, shared: Array, y: Array) -> Array:
        return ((jnp.log(y) if logged else y) - eta) / shared[0]

    def density(eta: Array, shared: Array, y: Array, trials: Any) -> Array:
        jacobian = jnp.log(shared[0]) + (jnp.log(y) if logged else 0.0)
        return log_density(standardised(eta, shared, y)) - jacobian

    def response(eta: Array, shared: Array, e: Array | float) -> Array:
        value = eta + shared[0] * e
        return jnp.exp(value) if logged else value

    def survival(eta: Array, shared: Array, y: Array, trials: Any) -> Array:
        assert log_survival is not None
        return log_survival(standardised(eta, shared, y))

    return Family(
        positive if logged else real,
        density,
        lambda eta, shared, key, trials: response(eta, shared, sample(key)),
        lambda y, trials: np.log(y) if logged else y,
        dispersion="sigma",
        information=lambda eta, shared, trials: np.array(information) / shared[0] ** 2,
        log_survival=log_survival and survival,
        quantile=lambda eta, shared, chance: response(eta, shared, quantile(chance)),
        structure="translation",
    )


def gaussian(logged: bool = False) -> Family:
    return _location_scale(
        lambda e: -(e**2) / 2 - _LOG_ROOT_TWO_PI,
        jax.random.normal,
        [[1.0, 0.0], [0.0, 2.0]],
        lambda e: _log_normal_cdf(-e),
        NormalDist().inv_cdf,
        logged,
    )


def student_t(df: float) -> Family:
    def quantile(chance: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(df, chance))

    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    family = _location_scale(
        lambda e: constant - (df + 1) / 2 * jnp.log1p(e**2 / df),
        lambda key: jax.random.t(key, df),
        [[(df + 1) / (df + 3), 0.0], [0.0, 2 * df / (df + 3)]],
        None,
        quantile,
        logged=False,
    )
    return dataclasses.replace(family, unimodal=False)


def weibull() -> Family:
    cross = 1 - np.euler_gamma
    return _location_scale(
        lambda e: e - jnp.exp(e),
        lambda key: -jax.random.gumbel(key),
        [[1.0, cross], [cross, cross**2 + math.pi**2 / 6]],
        lambda e: -jnp.exp(e),
        lambda chance: math.log(-math.log1p(-chance)),
        logged=True,
    )


def exponential() -> Family:
    return Family(
        positive,
        lambda eta, _, y, trials: -eta - y * jnp.exp(-eta),
        lambda eta, _, key, trials: jnp.exp(eta) * jax.random.exponential(key),
        lambda y, trials: np.log(y) + np.euler_gamma,
        information=lambda eta, _, trials: np.ones((1, 1)),
        log_survival=lambda eta, _, y, trials: -y * jnp.exp(-eta),
        quantile=lambda eta, _, chance: -math.log1p(-chance) * jnp.exp(eta),
        structure="translation",
    )


def gamma() -> Family:
    def log_density(eta: Array, shared: Array, y: Array, trials: Any) -> Array:
        shape, log_ratio = shared[0], jnp.log(y) - eta
        exact = shape * (jnp.log(shape) - 1) - special.gammaln(shape)
        large = jnp.maximum(shape, _LARGE_SHAPE / 2)
        series = jnp.log(large) / 2 - _LOG_ROOT_TWO_PI - _stirling_rest(large)
        constant = jnp.where(shape > _LARGE_SHAPE, series, exact)
        return constant + shape * (log_ratio - jnp.expm1(log_ratio)) - jnp.log(y)

    def information(eta: Array, shared: Array, trials: Any) -> Array:
        shape = shared[0]
        series = shape**-2 / 2 + shape**-3 / 6 - shape**-5 / 30
        exact = special.polygamma(1, shape) - 1 / shape
        return jnp.diag(jnp.stack([shape, jnp.where(shape > _LARGE_SHAPE, series, exact)]))

    return Family(
        positive,
        log_density,
        lambda eta, shared, key, trials: (
            jnp.exp(eta) * jax.random.gamma(key, shared[0]) / shared[0]
        ),
        lambda y, trials: np.log(y),
        dispersion="shape",
        start_dispersion=lambda spread: spread**-2,
        information=information,
    )


_PLAIN: dict[str, Callable[[], Family]] = {
    "poisson": poisson,
    "negative_binomial": negative_binomial,
    "gaussian": gaussian,
    "gamma": gamma,
    "weibull": weibull,
    "lognormal": lambda: gaussian(logged=True),
    "exponential": exponential,
}


def regression(
    family: str,
    terms: Sequence[str],
    *,
    link: str | None = None,
    df: float | None = None,
    grouped: bool = False,
) -> Model:
    """A regression model, as `regress` fits it. Use this to simulate one.

    Its `x` is the design matrix, with a column for each term (ones for an intercept), or a dict
    of "design", "offset" and, if grouped, "trials".

    | family | the predictor is | further parameter |
    |---|---|---|
    | binomial | the link of the probability | |
    | poisson, exponential | the log mean | |
    | negative_binomial | the log mean | `size`: the variance is mean + mean²/size |
    | gamma | the log mean | `shape` |
    | gaussian, student_t | the location | `sigma` |
    | lognormal, weibull | the location of log y | `sigma`; Weibull's shape is 1/sigma |

    Args:
        family: A name from the table.
        terms: The coefficients' names.
        link: For binomial: "logit" (the default), "probit" or "cloglog".
        df: For student_t: the degrees of freedom, by default 4.
        grouped: For binomial: y counts the successes in `x["trials"]`.
    """
    if isinstance(family, str) and family.casefold() == "normal":
        raise MpjaxError("The normal family is named 'gaussian'.")
    one_of("family", family, ["binomial", "student_t", *_PLAIN])
    if family != "binomial" and grouped:
        raise MpjaxError(f"Only the binomial family has trials, not {family}.")
    only = "identity" if family in ("gaussian", "student_t") else "log"
    if family != "binomial" and link not in (None, only):
        raise MpjaxError(f"The {family} family has only the {only} link, not {link!r}.")
    if family != "student_t" and df is not None:
        raise MpjaxError(f"Only the student_t family has df, not {family}.")
    if family == "binomial":
        return LinearModel(binomial(link or "logit", grouped), terms)
    if family != "student_t":
        return LinearModel(_PLAIN[family](), terms)
    degrees = 4.0 if df is None else finite_number("df", df)
    if degrees <= 0:
        raise MpjaxError(f"df must be above zero, not {df}.")
    return LinearModel(student_t(degrees), terms)
