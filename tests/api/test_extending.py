"""A method, a prior, a family and a kind of censoring, each written outside the package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import ratio_study
import textbook
from jax.scipy.stats import logistic, norm
from pytest import approx
from scipy import integrate, optimize, stats

import mpjax as mp

Y = np.array([1.2, 0.4, 2.9, 1.7, 0.8, 2.1, 3.4, 1.1])
PAIRS = np.random.default_rng(1).exponential(size=(10, 2))
SETTING = {"stretch": 1.0}


class Shrunk(mp.AbstractMethod):
    factor: float

    def statistic(self, fits):
        return self.factor * SETTING["stretch"] * fits.r


class Student(mp.AbstractMethod):
    """For a normal mean, Student's t itself: its limits are at ±1.96 of its standard errors."""

    name = "t"

    def statistic(self, fits):
        assert fits.constrained.keys() == fits.best.keys()
        return (fits.best["mu"] - fits.null) / jnp.std(fits.y, ddof=1) * np.sqrt(fits.n)


def test_a_method_in_tests_intervals_and_summaries(monkeypatch):
    fit = mp.fit(textbook.normal, Y)
    r = np.sqrt(8 * np.log1p(stats.ttest_1samp(Y, 1).statistic ** 2 / 7))
    assert fit.test("mu", 1, method=Shrunk(0.9)).pvalue == approx(2 * stats.norm.sf(0.9 * r))
    monkeypatch.setitem(SETTING, "stretch", 2.0)
    assert fit.test("mu", 1, method=Shrunk(0.9)).statistic == approx(1.8 * r)
    row = fit.summary("mu", method=Student()).to_frame().iloc[0]
    assert (row.method, row.status) == ("t", "ok")
    assert (row.low, row.high) == approx(stats.norm.interval(0.95, Y.mean(), stats.sem(Y)))


def test_a_method_may_use_the_score_flag_itself_and_call_ours():
    class Mixed(mp.AbstractMethod):
        def statistic(self, fits):
            fits.flag(mp.Status.UNRELIABLE, fits.null > 2)
            return mp.DiCiccioMartin().statistic(fits) + fits.score[0] * jnp.sqrt(3 - fits.null)

    fit = mp.fit(mp.models.exponential_ratio(), PAIRS)
    first, second = PAIRS.mean(axis=0)
    score = 10 * (second - first) / (second + first)
    expected = fit.test("psi", 1).statistic + score * np.sqrt(2)
    assert fit.test("psi", 1, method=Mixed()).statistic == approx(expected)
    statuses = fit.significance("psi", [2.5, 4.0], Mixed()).status
    assert statuses.tolist() == [mp.Status.UNRELIABLE, mp.Status.STATISTIC_NOT_FINITE]


def test_a_method_in_a_study_with_a_checkpoint(tmp_path):
    options = {"checkpoint": tmp_path / "study.json", "level": 0.9}
    ratio_study.run(1000, methods=Shrunk(0.9), **options)
    study = ratio_study.run(20_000, methods=Shrunk(0.9), **options)
    # R is a monotone function of an F pivot.
    cut = 2 * np.arccosh(np.exp((stats.norm.isf(0.05) / 0.9) ** 2 / 40))
    coverage = study.coverage("Shrunk")
    assert coverage.value == approx(1 - 2 * stats.f.sf(np.exp(cut), 20, 20), abs=4 * coverage.se)
    assert study.size(alpha=0.1).value == approx(1 - coverage.value)
    with pytest.raises(mp.MpjaxError, match=r"factor=0\.9"):
        ratio_study.run(30_000, methods=Shrunk(0.8), **options)


def test_a_prior_given_everywhere_or_on_a_surface():
    class Powers(mp.AbstractPrior):
        q: float

        def log_prior(self, p, estimate):
            return -jnp.log(p["psi"]) - self.q * jnp.log(p["lam"])

    class Solved(Powers):
        at = 1.0
        is_initial_condition = True

    model, point = mp.models.exponential_ratio(), {"psi": 2.0, "lam": 3.0}
    assert mp.MatchingPrior(model, "psi", Solved(2.0)).log_density(point) == approx(-np.log(18))
    ratio = PAIRS[:, 1].mean() / PAIRS[:, 0].mean()
    found = mp.fit(model, PAIRS).test("psi", 3, "less", mp.DiCiccioMartin(Powers(1.0)))
    assert found.pvalue == approx(stats.f.cdf(ratio / 3, 20, 20), rel=5e-3)


def test_methods_and_priors_compare_and_hash_as_values():
    prior = mp.InitialCondition(np.array(1.0))
    methods = [mp.Wald(), mp.DiCiccioMartin(mp.SecondOrder()), mp.DiCiccioMartin(prior)]
    again = [mp.Wald(), mp.DiCiccioMartin(mp.SecondOrder()), mp.DiCiccioMartin(prior)]
    assert len({*methods, *again, mp.DiCiccioMartin()}) == 4


ERRORS = mp.Family(
    lambda y, eta, p: logistic.logpdf(y, eta, p["sigma"]), {"sigma": mp.positive}, mp.real
)


def test_a_family_in_a_formula():
    x = np.arange(8.0)
    fit = mp.regress("y ~ x", {"y": Y, "x": x}, ERRORS)

    def deviance(v):
        return -2 * stats.logistic.logpdf(Y, v[0] + v[1] * x, np.exp(v[2])).sum()

    best = optimize.minimize(deviance, [1, 0, 0], method="Nelder-Mead", tol=1e-10)
    assert [*fit.params.values()] == approx([*best.x[:2], np.exp(best.x[2])], rel=1e-5)
    # The logistic law's information is 1/3 in its location, and (3 + pi²)/9 in its scale.
    model = mp.models.regression(ERRORS, ["b"])
    found = mp.information(model, {"b": 0.0, "sigma": 1.0}, np.ones((1, 1)))
    assert np.diag(found) == approx([1 / 3, (3 + np.pi**2) / 9])


class BelowDetection(mp.AbstractObservation):
    limit: float

    def hidden(self):
        return [(None, self.limit)]


class Inspected(mp.AbstractObservation):
    times: tuple

    def hidden(self):
        return list(zip((None, *self.times), (*self.times, None), strict=True))


WITH_SURVIVAL = mp.Model(
    textbook.normal.log_density,
    textbook.normal.params,
    mp.real,
    log_survival=lambda p, y, x: norm.logsf(y, p["mu"], p["sigma"]),
    sample=lambda key, p, x: p["mu"] + p["sigma"] * jax.random.normal(key),
)


@pytest.mark.parametrize(
    "model", [WITH_SURVIVAL, pytest.param(textbook.normal, marks=pytest.mark.exhaustive)]
)
def test_left_censoring_against_scipy(model):
    fit = mp.fit(model, np.maximum(Y, 1.0), observation=BelowDetection(1.0))
    expected = stats.norm.fit(stats.CensoredData(Y[Y > 1], left=[1.0, 1.0]))
    assert [*fit.params.values()] == approx(expected, rel=1e-4)
    found = mp.information(model, {"mu": 0.0, "sigma": 1.0}, observation=BelowDetection(-0.5))
    seen = integrate.quad(lambda y: y**2 * stats.norm.pdf(y), -0.5, np.inf)[0]
    assert found[0, 0] == approx(seen + stats.norm.pdf(0.5) ** 2 / stats.norm.cdf(-0.5))


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [WITH_SURVIVAL, textbook.normal])
def test_interval_censoring_against_scipy(model):
    edges, scheme = np.array([-np.inf, 1, 2, 3, np.inf]), Inspected((1.0, 2.0, 3.0))
    cells = np.searchsorted(edges, Y)
    data = stats.CensoredData.interval_censored(edges[cells - 1], edges[cells])
    fit = mp.fit(model, Y, observation=scheme)
    assert [*fit.params.values()] == approx(stats.norm.fit(data), rel=1e-4)
    found = mp.information(model, {"mu": 0.0, "sigma": 1.0}, observation=scheme)
    expected = np.sum(np.diff(stats.norm.pdf(edges)) ** 2 / np.diff(stats.norm.cdf(edges)))
    assert found[0, 0] == approx(expected)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_study_under_a_random_detection_limit():
    def scheme(key, n):
        return BelowDetection(jax.random.normal(key, (n,)) - 1)

    truth = {"mu": 0.0, "sigma": 1.0}
    study = mp.simulate(WITH_SURVIVAL, truth, "sigma", 15, None, "rstar", 4000, observation=scheme)
    assert study.size().value == approx(0.05, abs=4 * study.size().se)


def test_data_from_another_law():
    """With a known variance of 1 and a true one of 4, Wald's statistic is twice too large."""
    family = mp.Family(lambda y, eta, p: norm.logpdf(y, eta))
    model, x = mp.models.regression(family, ["b"]), np.arange(1.0, 7)[:, None]

    def generate(key, params, x):
        return x[:, 0] * params["b"] + 2 * jax.random.normal(key, (6,))

    size = mp.simulate(model, {"b": 1.0}, "b", x=x, methods="wald", generate=generate).size()
    assert size.value == approx(2 * stats.norm.sf(stats.norm.isf(0.025) / 2), abs=4 * size.se)


@pytest.mark.exhaustive
def test_generated_data_outside_the_support_are_failures():
    model = mp.models.regression("poisson", ["b"])
    options = {"x": np.ones((5, 1)), "methods": "wald", "replications": 50}
    with pytest.warns(mp.MpjaxWarning, match="outside_domain 50"):
        mp.simulate(model, {"b": 0.0}, "b", generate=lambda *_: jnp.full(5, 1.5), **options)


class Hiding(mp.AbstractObservation):
    intervals: list

    def hidden(self):
        return self.intervals


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mp.fit(textbook.normal, Y).test("mu", method=Student), "Call it first"),
        (lambda: mp.fit(textbook.normal, Y, observation=1.0), "AbstractObservation"),
        (lambda: mp.fit(textbook.normal, Y, observation=Hiding([1.0])), r"list of \(low, high\)"),
        (lambda: mp.fit(textbook.normal, Y, observation=Hiding([(2, 1)])), "must rise"),
        (lambda: mp.fit(textbook.normal, Y, observation=Hiding([(None, Y[:3])])), "Mismatched"),
        (lambda: mp.fit(textbook.normal, Y, censor_at=3, observation=Hiding([])), "not both"),
        (lambda: mp.regress("y ~ 1", {"y": Y}, mp.Family(lambda y: y)), r"\(y, eta, p\)"),
        (lambda: mp.regress("y ~ 1", {"y": Y}, ERRORS, link="log"), "has no link"),
        (lambda: mp.Family(np.sum, support=(mp.real, mp.real)), "family's support"),
        (lambda: ratio_study.run(9, generate=lambda *_: jnp.ones(3)), r"shape \(10, 2\)"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        call()
