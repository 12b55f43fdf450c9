"""Padding changes no result, and a weight is as good as that many rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import mpjax as mp
from mpjax._likelihood.rows import padded_length
from mpjax._model.data import make_rows

exhaustive = pytest.mark.exhaustive


def numbers_of(fit, interest, method=None):
    test = fit.test(interest, 0.1, method=method)
    limits = fit.interval(interest, method=method)
    return [fit.nobs, fit.llf, *fit.params.values(), test.statistic, *limits]


@settings(derandomize=True, max_examples=200)
@given(st.integers(1, 10**6))
def test_a_padded_length_holds_the_rows_and_is_its_own(length):
    padded = padded_length(length)
    assert length <= padded <= max(8, 2 * length if length <= 256 else 1.25 * length)
    assert padded_length(padded) == padded


def test_another_number_of_rows_compiles_nothing(compiles):
    rng = np.random.default_rng(0)
    for n in (17, 32, 23):
        x, y = rng.normal(size=(2, n))
        fit, line = mp.regress("y ~ x", {"y": y, "x": x}, "gaussian"), stats.linregress(x, y)
        r = np.sign(line.slope) * np.sqrt(-n * np.log1p(-(line.rvalue**2)))
        assert (fit.nobs, fit.test("x").r) == (n, approx(r))
        assert n == 17 or compiles == []
        compiles.clear()


@exhaustive
def test_other_numbers_of_clusters_compile_nothing(compiles):
    """With equal clusters, the exact interval is Student's for their means."""
    rng = np.random.default_rng(1)
    for clusters, size in ((5, 4), (7, 3), (8, 4), (6, 3)):
        y = rng.normal(size=(clusters, size)) + 3 * rng.normal(size=(clusters, 1))
        table = {"y": y.ravel(), "g": np.arange(clusters).repeat(size)}
        found = mp.regress("y ~ 1 + (1 | g)", table, "gaussian").interval("Intercept")
        exact = stats.ttest_1samp(y.mean(axis=1), 0).confidence_interval()
        assert list(found) == approx(exact, abs=2e-3 * np.ptp(exact))
        assert clusters == 5 or compiles == []
        compiles.clear()


@exhaustive
def test_other_numbers_of_studies_compile_nothing(compiles):
    """With equal variances, the exact interval is Student's."""
    rng = np.random.default_rng(2)
    for count in (9, 16, 12):
        table = {"y": 3 * rng.normal(size=count), "v": np.ones(count)}
        found = mp.regress("y ~ 1", table, "meta", variance="v").interval("Intercept")
        exact = stats.ttest_1samp(table["y"], 0).confidence_interval()
        assert list(found) == approx(exact, abs=2e-3 * np.ptp(exact))
        assert count == 9 or compiles == []
        compiles.clear()


def test_padding_is_finite_in_every_derivative():
    """At x = 0 or y = 0, which is what plain padding would hold, this density has no value."""
    model = mp.Model(
        lambda p, y, x: -((jnp.log(y) - p["a"] * jnp.log(x) - jnp.sqrt(x * p["b"])) ** 2),
        {"a": mp.real, "b": mp.positive},
        mp.positive,
    ).definition
    y, rows = np.array([1.0, 2, 4]), make_rows(model, np.array([0.5, 2, 3]))

    def third_derivatives(likelihood, y, rows):
        return jax.jit(jax.jacrev(lambda at: likelihood.observed(at, y, rows)))(
            np.array([0.3, 0.2])
        )

    likelihood = model.bind(rows)
    padded, plain = (
        third_derivatives(*likelihood.padded(y, rows)),
        third_derivatives(likelihood, y, rows),
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, equal_nan=False), padded, plain)


def test_weights_in_the_millions():
    """The log odds ratio of a two-by-two table, and Woolf's standard error."""
    counts = np.array([3_000_000, 2_000_000, 5_000_000, 3_340_000])
    table = {"y": [1, 0, 1, 0], "x": [1, 1, 0, 0], "w": counts}
    fit = mp.regress("y ~ x", table, "binomial", weights="w")
    estimate, se = np.log(counts) @ [1, -1, -1, 1], np.sqrt(np.sum(1 / counts))
    assert (fit.nobs, len(fit.solution.y)) == (counts.sum(), 4)
    assert list(fit.interval("x")) == approx(stats.norm(estimate, se).interval(0.95), abs=1e-3 * se)
    assert fit.test("x").pvalue == approx(2 * special.ndtr(-estimate / se), rel=1e-3)
    with pytest.raises(mp.MpjaxError, match="The bootstrap needs a row for each observation"):
        fit.test("x", method="bootstrap")
    with pytest.raises(mp.MpjaxError, match=r"scale\(x\).* add up to 13,340,000"):
        mp.regress("y ~ scale(x)", table, "binomial", weights="w")


def random_table(family, seed):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=11), np.arange(11) % 4
    y = {
        "binomial": np.arange(11) % 2,
        "poisson": rng.poisson(np.exp(1 + g / 2)),
        "negative_binomial": rng.negative_binomial(1, 0.1, 11),
    }.get(family, rng.gamma(2, size=11))
    columns = {"y": y, "x": x, "g": g, "seen": np.arange(11) % 3 > 0, "w": rng.integers(0, 4, 11)}
    return pd.DataFrame(columns)


class Mean(mp.AbstractMethod):
    def statistic(self, fits):
        return fits.r * fits.n / len(fits.y) * jnp.mean(fits.y)


@exhaustive
@pytest.mark.parametrize(
    ("formula", "family", "methods", "penalty"),
    [
        ("y ~ x", "gaussian", ["matching", "posterior", Mean(), mp.Bootstrap(199)], None),
        ("y ~ x", "binomial", ["signed-root"], "jeffreys"),
        ("y ~ x", "negative_binomial", ["rstar"], None),
        ("Surv(y, seen) ~ x", "weibull", ["matching"], None),
        ("y ~ x + (1 | g)", "poisson", ["signed-root"], None),
    ],
)
@pytest.mark.long
def test_a_weight_is_that_many_rows(formula, family, methods, penalty):
    table = random_table(family, 0)
    weighted = mp.regress(formula, table, family, weights="w", penalty=penalty)
    repeated = mp.regress(formula, table.loc[table.index.repeat(table.w)], family, penalty=penalty)
    for method in methods:
        expected = numbers_of(repeated, "x", method)
        assert numbers_of(weighted, "x", method) == approx(expected, rel=1e-5, abs=1e-6)


def test_means_over_other_variables_count_the_weights():
    table = random_table("gaussian", 0).assign(g=lambda t: t.g % 2)
    fit = mp.regress("y ~ C(g) * x", table, "gaussian", weights="w")
    slope = fit.params["C(g)[T.1]:x"] * np.average(table.x, weights=table.w)
    found = fit.pairwise("g", method="wald").to_frame().estimate.item()
    assert found == approx(fit.params["C(g)[T.1]"] + slope)
