"""Results at the edge of the tail formula's range, and limits at the edge of the interest's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mpjax as mp

QUIET = pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
CUTOFF = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("method", ["matching", "rstar"])
def test_nearly_separated_data_are_flagged(method):
    table = {"x": [1, 2, 3, 4, 5, 6, 6.01, 7, 8, 9, 10, 11], "y": [0] * 5 + [1, 0] + [1] * 5}
    fit = mp.regress("y ~ x", table, "binomial")
    with pytest.warns(mp.MpjaxWarning, match="too large to trust"):
        interval = fit.interval("x", method=method)
    assert interval.status == mp.Status.UNRELIABLE and not interval.status.failed
    assert fit.significance("x", list(interval), method).pvalue == approx([0.975, 0.025])


def test_a_study_counts_flagged_replicates_as_results():
    """With 7 coefficients and 12 rows, R and T are functions of Wald's statistic w."""
    x = np.random.default_rng(0).normal(size=(12, 7))
    model = mp.models.regression("gaussian", list("abcdefg"))
    truth = dict.fromkeys("abcdefg", 0.0) | {"sigma": 1.0}
    study = mp.simulate(model, truth, "a", None, x, ["matching", "wald"], 8000, keep=True)
    w = study.replicates("wald").statistic.to_numpy()
    r, t = np.sign(w) * np.sqrt(12 * np.log1p(w**2 / 12)), w / (1 + w**2 / 12) ** 4
    z, size = r + np.log(t / r) / r, study.size("matching", alternative="less")
    assert study.replicates("matching").statistic.to_numpy() == approx(z, abs=1e-6)
    assert (size.failed, size.flags) == (0, {"unreliable": 8000})
    assert size.value == approx(np.mean(z < stats.norm.ppf(0.05)))
    assert "unreliable 8000" in repr(study)


def two_groups(y):
    return mp.regress("y ~ g", {"y": y, "g": np.repeat([0, 1], len(y) // 2)}, "negative_binomial")


@QUIET
@pytest.mark.exhaustive
@pytest.mark.long
def test_a_size_that_the_data_hardly_bound():
    fit = two_groups([0, 3, 1, 6, 2, 4, 3, 9, 4, 7, 2, 8])
    interval = fit.interval("size", method="signed-root")
    assert (*interval, interval.status) == (approx(1.4563, abs=1e-4), np.inf, mp.Status.UNBOUNDED)
    assert fit.interval("size").high == np.inf
    assert fit.test("g").status == mp.Status.UNRELIABLE


@QUIET
@pytest.mark.exhaustive
@pytest.mark.long
def test_the_same_in_a_users_density_that_cancels_far_out():
    def log_density(p, y, x):
        return jax.scipy.stats.nbinom.logpmf(y, p["size"], p["size"] / (p["size"] + p["mean"]))

    y = np.array([0, 3, 1, 7, 2, 4, 3, 6, 4, 1])
    fit = mp.fit(mp.Model(log_density, dict.fromkeys(["mean", "size"], mp.positive), mp.counts), y)
    low, high = fit.interval("size", method="signed-root")
    at_low = stats.nbinom.logpmf(y, low, low / (low + y.mean())).sum()
    assert (2 * (fit.log_likelihood - at_low), high) == (approx(CUTOFF, rel=1e-5), np.inf)


@pytest.mark.exhaustive
@pytest.mark.long
def test_wildly_dispersed_counts():
    fit = two_groups([0, 0, 0, 0, 0, 310, 0, 2, 0, 0, 0, 0, 15, 0, 0, 1200, 0, 0, 41, 0])
    assert tuple(fit.interval("g", method="signed-root")) == approx((-6.035, 8.821), abs=1e-3)


def assay(dead, n=10):
    return mp.regress("dead / n ~ x", {"dead": dead, "n": [n] * 5, "x": range(5)}, "binomial")


@QUIET
def test_an_ld50_stays_finite_under_separation():
    interval = assay([0, 0, 4, 10, 10]).interval("-Intercept/x")
    assert (interval.estimate, *interval) == approx((2, 1.82844, 2.35954), abs=1e-5)
    assert interval.status == mp.Status.SEPARATED
    # Any LD50 between the last dose with no deaths and the first with all fits perfectly.
    interval = assay([0, 0, 0, 10, 10]).interval("-Intercept/x")
    assert np.isnan(interval.estimate) and tuple(interval) == approx((2, 3), abs=1e-3)


@QUIET
def test_limits_stop_at_the_ends_of_an_interests_range():
    fit = assay([4, 6, 5, 7, 6], 12)
    assert tuple(fit.interval("2**(-Intercept/x)", method="signed-root")) == (0, np.inf)
    assert fit.interval("exp(x)", alternative="less", method="wald").low == 0
    # This range is not evident from the function's form, so the search must find it.
    interval = fit.interval("(x - 0.05)**2 + 3", method="signed-root")
    assert (interval.low, interval.status) == (approx(3, abs=1e-8), mp.Status.UNBOUNDED)


def test_a_summary_tests_a_function_only_at_a_null_that_was_given():
    fit = assay([1, 3, 5, 8, 9])
    frame = fit.summary(["x", "-Intercept/x"], method="wald").to_frame()
    assert frame.pvalue.isna().tolist() == [False, True]
    row = fit.summary("-Intercept/x", null=1, method="wald").to_frame().iloc[0]
    assert row.pvalue == approx(2 * stats.norm.sf(abs(row.estimate - 1) / row.se))


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_studys_intervals_have_fiellers_gaps():
    """The set is bounded only if the first mean is clearly away from zero."""
    model, group = mp.models.ratio_of_means(), np.repeat([0, 1], 4)
    fixed = mp.Model(
        lambda p, y, x: model.log_density(p, y, x[0]),
        model.params,
        mp.real,
        sample=lambda key, p, x: x[1],
    )
    first, second = np.array([0.9, -0.7, 1.3, -1.5]), [5.1, 4.0, 6.2, 5.5]
    for shift in (0.01, 0.25, 0.9, 3.0):
        y = np.append(first + shift, second)
        truth = {"ratio": 5.2 / shift, "mean": shift, "sd": 1.0}
        x = np.column_stack([group, y])
        options = {"level": 0.95, "keep": True, "block": 1}
        study = mp.simulate(fixed, truth, "ratio", None, x, "signed-root", 1, **options)
        # Fieller's quadratic, at the t that corresponds to the cutoff of the likelihood ratio.
        bound = np.expm1(CUTOFF / 8) * (np.var(first) + np.var(second))
        a, b, c = shift**2 - bound, -2 * shift * 5.2, 5.2**2 - bound
        expected = np.sort(np.roots([a, b, c])) if a > 0 else [-np.inf, np.inf]
        assert study.replicates()[["low", "high"]].iloc[0].tolist() == approx(list(expected))


@pytest.mark.exhaustive
@pytest.mark.long
def test_five_failures_in_105():
    times = np.append([2.0, 3, 5, 7, 8], np.full(100, 9.0))
    fit = mp.regress("Surv(t, e) ~ 1", {"t": times, "e": 1 * (times < 9)}, "weibull")
    assert fit.params == approx({"Intercept": 4.318509, "sigma": 0.702755}, abs=1e-6)

    # Rare failures are a power-law process, in which 2 Σ log(9/t) / sigma is chi-square.
    pivot = 2 * np.log(9 / times[:5]).sum()
    assert tuple(fit.interval("sigma")) == approx(pivot / stats.chi2.isf([0.025, 0.975], 10), 0.02)
    frame = fit.summary().to_frame()
    assert np.isfinite(frame[["low", "high"]]).all(axis=None)
    assert frame.pvalue["Intercept"] < 1e-20


@pytest.mark.exhaustive
def test_censoring_an_unnormalised_density_is_not_silent():
    model = mp.Model(
        lambda p, y, x: -y / p["mean"] - jnp.log(2 * p["mean"]), {"mean": mp.positive}, mp.positive
    )
    with pytest.warns(mp.MpjaxWarning, match="not normalised"):
        mp.fit(model, [0.3, 1.1, 2.0, 2.0], censor_at=2.0)
