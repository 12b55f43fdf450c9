"""Likelihoods with several peaks or a maximum on the edge. The values are from brute force or R."""

import awkward
import jax.numpy as jnp
import numpy as np
import pytest
from brute_force import judged
from jax.scipy import special
from jax.scipy.stats import cauchy, norm
from pytest import approx
from scipy import optimize, stats

import mpjax as mp
from mpjax._model.data import make_rows

pytestmark = pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
exhaustive = pytest.mark.exhaustive
BY_ROOT = {"method": "signed-root"}
OPPOSED = {
    "x": [4, 4, 5, 6, 12, 11, 12, 16],
    "y": [49, 49, 52, 53, 35, 35, 28, 33],
    "g": [*"aabbccdd"],
}
DOSES = np.repeat([0, 0.1, 0.3, 1, 3, 10, 30], 2)


def test_slopes_within_and_between_groups_that_disagree():
    fit = mp.regress("y ~ x + (1 | g)", OPPOSED, "gaussian")
    found = fit.params["x"], fit.params["sd(g)"], fit.log_likelihood
    assert found == approx((1.14198, 13.8259, -19.9116), rel=1e-5)


@exhaustive
def test_a_study_finds_that_peak_from_a_truth_at_the_other():
    model = mp.regress("y ~ x + (1 | g)", OPPOSED, "gaussian").model
    truth = {"Intercept": 58.8, "x": -1.95, "sigma": 4.2, "sd(g)": 0.0}
    same = {"generate": lambda key, p, x: jnp.array(OPPOSED["y"], float)}
    study = mp.simulate(model, truth, "x", methods="wald", replications=4, keep=True, **same)
    assert study.replicates()["estimate"].to_numpy() == approx(1.14198, rel=1e-5)


@exhaustive
def test_firths_penalty_with_a_point_of_high_leverage():
    table = {"x": [1, 1, 1, 4, 5, 6, 17, 38], "y": [0, 0, 0, 1, 1, 1, 1, 1]}
    fit = mp.regress("y ~ x", table, "binomial", penalty="jeffreys")
    assert (fit.params["x"], fit.test("x").pvalue) == approx((0.97171, 0.08244), abs=1e-5)


@exhaustive
def test_firths_profile_changes_branch():
    x = [2.6, 0.8, 1, 7.7, 0.6, 0.3, 1, 0.8, 1.5, 1.5, 0.8, 1.4]
    table = {"x": x, "z": [0, 1] * 6, "y": [1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 1, 0]}
    fit = mp.regress("y ~ x + z", table, "binomial", penalty="jeffreys")
    assert fit.interval("z").high == approx(3.01352, abs=1e-5)


def test_a_meta_analysis_with_very_unequal_studies():
    fit = mp.regress("y ~ 1", {"y": [0.45, 0.29, 1.07], "s": [0.35, 0.02, 0.27]}, "meta", se="s")
    assert fit.interval("Intercept", **BY_ROOT).low == approx(0.109053, abs=1e-6)
    table = {"y": [0.31, 0.12, -0.4, 1.9, 0.28, 12], "v": [1e-7, 0.02, 0.3, 2.5, 4e-4, 90]}
    fit = mp.regress("y ~ 1", table, "meta", variance="v")
    assert fit.test("Intercept", **BY_ROOT).pvalue == approx(2.0123e-5, rel=1e-4)


@exhaustive
@pytest.mark.long
def test_a_dose_response_curve_that_wants_to_be_a_step():
    hill = awkward.curve_model("Hill")
    with pytest.raises(mp.InferenceError) as refusal:
        mp.fit(hill, [103, 105, 99, 98, 95, 95, 107, 99, 95, 82, 14, 20, 18, 17], DOSES)
    assert refusal.value.status == mp.Status.NO_FINITE_MLE
    fit = mp.fit(hill, [101, 91, 110, 105, 106, 100, 95, 92, 34, 30, 2, 17, -2, 9], DOSES)
    low, high = found = fit.interval("k", **BY_ROOT)
    assert low == approx(1.81, abs=5e-3)
    # The profile jumps at 3. Within 0.01 of that, the best slope overflows (30 / k) ** b.
    assert 2.99 < high <= 3 and found.status == mp.Status.SEVERAL_MAXIMA


@exhaustive
@pytest.mark.parametrize("peak", [-0.62, 0.62])
def test_a_constrained_fit_that_beats_the_maximum_leads_to_the_higher_one(peak):
    """The second peak is too narrow for any start, and lies where the first one's limit would."""
    y = np.linspace(-1, 1, 10)

    def log_likelihood(m, xp):
        return -(m**2) * 5 + 12 * xp.exp(-(((m - peak) / 0.004) ** 2))

    model = mp.Model(
        lambda p, row, x: log_likelihood(p["m"], jnp) / len(y) + 0 * row, {"m": mp.real}, mp.real
    )
    fit = mp.fit(model, y)
    assert fit.params["m"] == approx(0, abs=1e-6)
    near = np.linspace(peak - 0.01, peak + 0.01, 200_001)
    values = log_likelihood(near, np)
    kept = near[2 * (values.max() - values) < stats.chi2.ppf(0.95, 1)]
    found = fit.interval("m", **BY_ROOT)
    assert [*found, found.estimate] == approx([kept[0], kept[-1], near[values.argmax()]], abs=1e-6)
    assert found.status == mp.Status.SEVERAL_MAXIMA and "higher in log-likelihood" in found.notes[0]
    tested = fit.test("m", peak + 0.001, **BY_ROOT)
    assert tested.r**2 == approx(2 * (values.max() - log_likelihood(peak + 0.001, np)), rel=1e-5)
    assert tested.status == mp.Status.SEVERAL_MAXIMA


def test_a_study_of_a_users_model_tries_other_starts():
    y = np.array([-5.2, -4.9, 4.7, 5.0, 5.4]) / 2
    model = mp.Model(lambda p, y, x: cauchy.logpdf(y, p["m"]), {"m": mp.real}, mp.real)
    same = {"generate": lambda key, p, x: jnp.asarray(y), "n": 5}
    study = mp.simulate(model, {"m": -2.5}, "m", methods="wald", replications=4, keep=True, **same)
    best = optimize.minimize_scalar(lambda m: -stats.cauchy.logpdf(y, m).sum(), (2, 2.5, 3))
    assert study.replicates()["estimate"].to_numpy() == approx(best.x)


@pytest.mark.parametrize(
    ("density", "support", "concave"),
    [
        (lambda y, eta, x: y * eta - jnp.logaddexp(0, eta), mp.finite(0, 1), True),
        (lambda y, eta, x: norm.logcdf((2 * y - 1) * eta) * (x > 0), mp.finite(0, 1), True),
        (lambda y, eta, x: y * eta - jnp.exp(eta) - special.gammaln(y + 1), mp.counts, True),
        (lambda y, eta, x: cauchy.logpdf(y, eta, 100.0), mp.real, False),
        (
            lambda y, eta, x: jnp.log(abs(1 - y - x - (1 - x) * special.expit(eta))),
            mp.finite(0, 1),
            False,
        ),
    ],
    ids=["logit", "probit", "Poisson", "wide Cauchy", "natural mortality"],
)
def test_only_a_concave_density_goes_without_restarts(density, support, concave):
    params = {"a": mp.real, "b": mp.real}
    model = mp.Model(lambda p, y, x: density(y, p["a"] + p["b"] * x, x), params, support).definition
    assert model.bind(make_rows(model, np.linspace(0.1, 0.4, 5))).unimodal == concave


@exhaustive
@pytest.mark.long
def test_binomial_clusters_with_no_events_or_nothing_else():
    def fit(events, n):
        return mp.regress("e / n ~ (1 | g)", {"e": events, "n": n, "g": [*"abcde"]}, "binomial")

    found = fit([5, 3, 2, 0, 1], [12, 22, 31, 44, 25]).interval("sd(g)", **BY_ROOT)
    assert list(found) == approx([0.43035, 4.04601], rel=1e-4)
    found = fit([0, 1, 20, 20, 12], [20] * 5).params
    assert found == approx({"Intercept": 1.16331, "sd(g)": 6.79443}, rel=1e-4)


@exhaustive
@pytest.mark.long
def test_a_mixed_model_with_separated_fixed_terms():
    events = [0, 0, 0, 0, 3, 5, 2, 7, 6, 8, 4, 9]
    table = {"e": events, "n": [10] * 12, "trt": [*"aaaabbbbcccc"], "block": [*"pqrs" * 3]}
    fit = mp.regress("e / n ~ trt + (1 | block)", table, "binomial")
    assert fit.anova().to_frame().statistic.item() == approx(55.617, abs=1e-3)
    low, high = fit.interval("trt[T.b]")
    assert np.isfinite(low) and high == np.inf


def test_counts_with_no_extra_spread_give_the_poisson_fit():
    y, b = np.array([3, 4, 2, 3, 5, 4, 6, 7, 5, 6, 8, 6]), np.repeat([0, 1], 6)
    with pytest.warns(mp.MpjaxWarning, match="those of the poisson family"):
        fit = mp.regress("y ~ b", {"y": y, "b": b}, "negative_binomial")
    means = np.repeat([21 / 6, 38 / 6], 6)
    assert fit.params == approx({"Intercept": np.log(3.5), "b": np.log(38 / 21), "size": np.inf})
    size, high = found = fit.interval("size")
    drop = stats.poisson.logpmf(y, means) - stats.nbinom.logpmf(y, size, size / (size + means))
    assert 2 * drop.sum() == approx(stats.chi2.ppf(0.95, 1))
    assert (high, found.status) == (np.inf, mp.Status.ON_BOUNDARY)


@exhaustive
@pytest.mark.parametrize("kind", awkward.KINDS)
def test_awkward_data_against_brute_force(kind):
    """A slice of experiments/fitting/differential.py. Seed 13 changes a correlation's sign."""
    for seed in (0, 1, 13):
        verdict, seen = judged(awkward.drawn(kind, seed))
        assert verdict in ("right", "no answer"), (seed, seen)


def test_behrens_fishers_profile_takes_the_higher_of_its_two_branches():
    rng, x = np.random.default_rng(0), np.repeat([0, 1], [2, 6])
    for _ in range(30):
        y = rng.normal(size=8) * rng.lognormal(0, 1.5, 2)[x]
        fit = mp.fit(mp.models.behrens_fisher(), y, x)
        for null in fit.params["delta"] + fit.se["delta"] * np.array([-12, -3, 2, 5]):
            samples = y[:2], y[2:] - null
            means = np.linspace(*(sample.mean() for sample in samples), 200_001)
            drop = sum(len(s) * np.log1p((means - s.mean()) ** 2 / s.var()) for s in samples)
            assert fit.test("delta", null, **BY_ROOT).r ** 2 == approx(drop.min(), rel=1e-3)


@exhaustive
def test_a_limit_at_a_jump_beside_which_the_fits_overflow():
    """From the dose of 1 upwards, a step fits; below it nothing does."""
    found = awkward.drawn("Hill", 1028).fit().interval("k", **BY_ROOT)
    assert 0.99 < found.low <= 1 and found.status == mp.Status.SEVERAL_MAXIMA


@exhaustive
@pytest.mark.long
def test_joint_tests_and_studies_restart_from_a_constrained_fit_too():
    def log_density(p, y, x):
        return -(p["m"] ** 2 + p["b"] ** 2) * 5 + 12 * jnp.exp(-(((p["m"] - 0.62) / 0.004) ** 2))

    model = mp.Model(log_density, {"m": mp.real, "b": mp.real}, mp.real)
    near = np.linspace(0.61, 0.63, 200_001)
    values = log_density({"m": near, "b": 0.0}, None, None)
    ratio = float(2 * (values.max() - log_density({"m": 0.621, "b": 0.0}, None, None)))
    found = mp.fit(model, [0.0]).joint_test(["m", "b"], [0.621, 0.0], "likelihood-ratio")
    assert (found.statistic, found.status) == (approx(ratio, rel=1e-5), mp.Status.SEVERAL_MAXIMA)

    same = {"generate": lambda key, p, x: jnp.zeros(2), "n": 2, "replications": 2, "keep": True}
    study = mp.simulate(
        model, {"m": 0.0, "b": 0.0}, "m", nulls=[0.621], methods="signed-root", **same
    )
    rows = study.replicates()
    assert rows["statistic"].to_numpy() ** 2 == approx(4 * float(values.max()), rel=1e-5)
    assert set(rows["status"]) == {mp.Status.SEVERAL_MAXIMA}


@exhaustive
@pytest.mark.long
def test_counts_with_no_extra_spread_are_a_result_in_a_study():
    y, b = np.array([3, 4, 2, 3, 5, 4, 6, 7, 5, 6, 8, 6]), np.repeat([0, 1], 6)
    model, x = mp.models.regression("negative_binomial", ["a", "b"]), np.column_stack([b**0, b])
    same = {"generate": lambda key, p, x: jnp.asarray(y, float), "replications": 2, "keep": True}
    truth = {"a": 1.0, "b": 0.0, "size": 2.0}
    study = mp.simulate(model, truth, "b", x=x, methods="signed-root", **same)
    top = stats.poisson.logpmf(y, np.repeat([21 / 6, 38 / 6], 6)).sum()
    size = np.geomspace(1, 1e6, 2000)[:, None]
    under_null = stats.nbinom.logpmf(y, size, size / (size + y.mean())).sum(axis=1).max()
    expected = np.sqrt(2 * (top - under_null))
    assert study.replicates()["statistic"].to_numpy() == approx(expected, rel=1e-4)
    assert mp.fit(model, y, x).test("b", **BY_ROOT).r == approx(expected, rel=1e-4)
    pure = mp.functional.fit(model, y, x)
    assert (pure.params["size"], pure.status) == (np.inf, mp.Status.ON_BOUNDARY)


@exhaustive
def test_a_poisson_fit_whose_profile_jumps_to_much_extra_spread():
    assert judged(awkward.drawn("negative_binomial", 1180)) == ("right", "")


@exhaustive
def test_a_mixed_model_that_is_completely_separated():
    """The clusters are alike, so every fit under a null has an sd of 0, and is the plain GLM's."""
    table = {"y": [0, 0, 1, 1] * 4, "x": [0, 0, 1, 1] * 4, "g": np.repeat([*"abcd"], 4)}
    fit = mp.regress("y ~ x + (1 | g)", table, "binomial")
    assert fit.params["x"] == np.inf and np.isnan(fit.params["sd(g)"])
    assert fit.test("x").r ** 2 == approx(32 * np.log(2))
    low, high = fit.interval("x")
    assert (32 * np.log1p(np.exp(-low / 2)), high) == approx((stats.chi2.ppf(0.95, 1), np.inf))
    assert "whatever sd(g) is" in " ".join(str(fit.summary()).split())
