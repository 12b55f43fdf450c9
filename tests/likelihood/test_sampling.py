"""Draws, with and without a sampler, against SciPy's distribution functions."""

import jax
import numpy as np
import pytest
import textbook
from jax.scipy import stats as jstats
from scipy import special, stats

import mpjax as mp
from mpjax._likelihood.expectation.resolution import resolve
from mpjax._model.data import make_rows
from mpjax._numerics.keys import seeded

N = 40_000


def draws(model, truth, x=None):
    rows, point = (
        make_rows(model.definition, x, n=N),
        model.definition.parameters.point(truth, "truth"),
    )
    likelihood = model.definition.bind(rows, sampler=True)
    if model.sample is None:
        likelihood = resolve(likelihood, rows, [point])
    return np.asarray(jax.jit(lambda own, *a: own.draw(*a, seeded(0)))(likelihood, point, rows))


def check(y, law):
    """Kolmogorov's test, with ties spread at random."""
    spread = np.random.default_rng(0).uniform(size=N) * law.pmf(y) if hasattr(law, "pmf") else 0
    assert stats.kstest(law.cdf(y) - spread, "uniform").pvalue > 1e-4


def test_from_a_continuous_density():
    check(draws(textbook.gamma, {"a": 0.3, "b": 1e-4}), stats.gamma(0.3, scale=1e4))


@pytest.mark.parametrize("mean", [0.5, 2e4])
def test_from_a_count_density(mean):
    model = mp.Model(
        lambda p, y, x: jstats.poisson.logpmf(y, p["m"]), {"m": mp.positive}, mp.counts
    )
    check(draws(model, {"m": mean}), stats.poisson(mean))


@pytest.mark.exhaustive
def test_from_a_joint_density():
    y = draws(textbook.bivariate, {"m1": 5.0, "m2": 0.0, "s1": 1.0, "s2": 1.0, "rho": 0.8})
    check(y[:, 0] - y[:, 1], stats.norm(5, np.sqrt(0.4)))


FAMILIES = [
    ("binomial", {"link": "probit"}, None, stats.bernoulli(special.ndtr(0.7))),
    (
        "binomial",
        {"link": "cloglog", "grouped": True},
        None,
        stats.binom(9, -np.expm1(-np.exp(0.7))),
    ),
    ("poisson", {}, None, stats.poisson(np.exp(0.7))),
    ("negative_binomial", {}, 2.0, stats.nbinom(2, 2 / (2 + np.exp(0.7)))),
    ("gaussian", {}, 2.0, stats.norm(0.7, 2)),
    ("student_t", {"df": 3}, 2.0, stats.t(3, 0.7, 2)),
    ("gamma", {}, 2.0, stats.gamma(2, scale=np.exp(0.7) / 2)),
    ("weibull", {}, 2.0, stats.weibull_min(0.5, scale=np.exp(0.7))),
    ("lognormal", {}, 2.0, stats.lognorm(2, scale=np.exp(0.7))),
    ("exponential", {}, None, stats.expon(scale=np.exp(0.7))),
    ("loglogistic", {}, 0.5, stats.fisk(2, scale=np.exp(0.7))),
    ("binomial", {"link": "identity"}, None, stats.bernoulli(0.7)),
]
SHAPES = 3 * special.expit([0.7, -0.7])
EXTRA_ZEROS = 0.7 * stats.poisson.pmf(range(40), np.exp(0.7)) + 0.3 * np.eye(40)[0]
SLOW_TO_COMPILE = [
    ("poisson", {"link": "identity"}, None, stats.poisson(0.7)),
    ("gamma", {"link": "inverse"}, 2.0, stats.gamma(2, scale=1 / 0.7 / 2)),
    ("beta", {}, 3.0, stats.beta(*SHAPES)),
    ("beta_binomial", {"grouped": True}, 3.0, stats.betabinom(9, *SHAPES)),
    ("zero_inflated_poisson", {}, 0.3, stats.rv_discrete(values=(range(40), EXTRA_ZEROS))),
    ("ordinal", {"levels": 2}, 1.5, stats.bernoulli(special.expit(0.7 - 1.5))),
]
FAMILIES += [pytest.param(*case, marks=pytest.mark.exhaustive) for case in SLOW_TO_COMPILE]


@pytest.mark.parametrize(("family", "options", "extra", "law"), FAMILIES)
def test_families(family, options, extra, law):
    model = mp.models.regression(family, ["b"], **options)
    truth = dict(zip(model.params, [0.5, extra], strict=False))
    x = {"design": np.ones((N, 1)), "offset": np.full(N, 0.2)}
    x |= {"trials": np.full(N, 9.0)} if options.get("grouped") else {}
    y = draws(model, truth, x)
    check(y, law)
    row = {name: values[0] for name, values in x.items()}
    found = jax.jit(lambda value: model.log_density(truth, value, row))(y[0])
    assert found == pytest.approx((law.logpmf if hasattr(law, "pmf") else law.logpdf)(y[0]))


@pytest.mark.exhaustive
def test_poisson_with_a_huge_mean():
    model = mp.models.regression("poisson", ["b"])
    check(draws(model, {"b": np.log(1e8)}, np.ones((N, 1))), stats.poisson(1e8))


def test_made_up_responses_reach_every_value_of_a_support():
    z = np.random.default_rng(0).normal(size=500)
    assert set(mp.finite(*range(21)).from_normal(z)) == set(range(21))
