"""Learned priors, checked by `simulate` on replicates that learning never saw."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import mpjax as mp
from mpjax._study.learning.family import directions_that_matter
from mpjax._study.maps.region import Region

MODEL, GROUPS = mp.models.behrens_fisher(), np.repeat([0, 1], [3, 8])
REGION = {"delta": 0.0, "mean": 0.0, "sd0": mp.between(0.1, 10), "sd1": mp.between(0.1, 10)}
Y = np.random.default_rng(0).normal(size=11)


@pytest.fixture(scope="module")
def learned():
    """So coarse a prior has a narrow dip to 0.043. Rounding decides if validation finds it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The learned prior missed its goal")
        return mp.learn_prior(MODEL, REGION, "delta", x=GROUPS, se=0.002, progress=False)


def test_behrens_fisher_holds_its_level_where_the_default_does_not(learned):
    """The default's sizes run from .031 to .058, by separate code."""
    before = learned.sizes.lowest("before")
    assert before.value == approx(0.031, abs=4 * before.se)
    truths = [{"delta": 1.0, "mean": 5.0, "sd0": 1.0, "sd1": sd} for sd in (0.02, 0.3, 1, 2.5, 50)]
    study = mp.simulate(MODEL, truths, "delta", None, GROUPS, learned.method, 20_000)
    for alpha, share in ((0.05, 0.1), (0.01, 0.5), (0.2, 0.15)):
        frame = study.table(alpha)
        assert (abs(frame.value - alpha) < share * alpha + 3 * frame.se).all()
        assert not frame.failed.any()


@pytest.mark.parametrize("end", ["lowest", "highest"])
def test_its_validation_is_what_a_new_study_finds(learned, end):
    claimed = getattr(learned.sizes, end)("after")
    found = mp.simulate(MODEL, claimed.truth, "delta", None, GROUPS, learned.method, 20_000).size()
    assert claimed.value == approx(found.value, abs=4 * np.hypot(claimed.se, found.se))
    assert learned.shortfall or abs(claimed.value - 0.05) <= 0.005 + claimed.se
    assert "not monotone" not in learned.shortfall


def test_it_matches_and_keeps_the_models_invariance(learned):
    fit = mp.fit(MODEL, Y, GROUPS)
    result = fit.test("delta", 1.0, method=learned.method)
    moved = mp.fit(MODEL, 100 + 3 * Y, GROUPS).test("delta", 3.0, method=learned.method)
    assert result.status == mp.Status.OK and moved.pvalue == approx(result.pvalue, rel=1e-5)
    points = {"delta": [0.5, -1.0], "mean": [0.0, 0.3], "sd0": [1.0, 0.4], "sd1": [0.7, 2.0]}
    assert fit.prior("delta", learned.prior).residual(points) == approx(0, abs=1e-5)


def test_its_p_values_fall_as_the_null_rises(learned):
    """Wherever the default's do. Those jump if the fit under the null changes its branch."""
    rng = np.random.default_rng(1)
    for ratio in np.geomspace(0.03, 30, 40):
        fit = mp.fit(MODEL, rng.normal(size=11) * ratio ** (GROUPS - 0.5), GROUPS)
        nulls = fit.params["delta"] + fit.se["delta"] * np.sinh(np.linspace(-4, 4, 80))
        own, default = (
            fit.significance("delta", nulls, m).statistic for m in (learned.method, None)
        )
        falls = np.diff(default) < 0
        assert falls.mean() > 0.9 and np.all(np.diff(own)[falls] < 0)


@pytest.mark.parametrize(
    ("y", "x"), [(1e4 * Y, GROUPS), (Y, 1 - GROUPS), (Y[:10], GROUPS[:10]), (Y, np.arange(11) < 5)]
)
def test_another_design_or_a_far_estimate_is_not_covered(learned, y, x):
    with pytest.warns(mp.MpjaxWarning, match="validation does not cover"):
        result = mp.fit(MODEL, y, x).test("delta", method=learned.method)
    assert result.status == mp.Status.NOT_VALIDATED and 0 < result.pvalue < 1


def test_the_order_of_the_rows_is_no_other_design(learned):
    assert mp.fit(MODEL, Y[::-1], GROUPS[::-1]).test("delta", method=learned.method).status == 0
    with pytest.raises(mp.MpjaxError, match="learned for a model with the parameters"):
        mp.simulate(
            mp.models.lognormal_mean(), {"mean": 1, "sigma": 1}, "mean", 5, methods=learned.method
        )


def test_it_plots_saves_and_loads(learned, tmp_path):
    assert len(learned.plot().figure.axes) == 4
    pyplot.close("all")
    learned.save(tmp_path / "prior.json")
    loaded, fit = mp.load(tmp_path / "prior.json"), mp.fit(MODEL, Y, GROUPS)
    assert repr(loaded) == repr(learned)
    first, second = (fit.test("delta", method=each.method) for each in (loaded, learned))
    assert (first.pvalue, first.status) == (second.pvalue, second.status)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_seed_reproduces_it_and_a_missed_goal_warns(learned, compiles, monkeypatch):
    def learn(seed):
        with pytest.warns(
            mp.MpjaxWarning, match=r"missed its goal: the size is .*0\.0[23]\d at sd0"
        ):
            return mp.learn_prior(MODEL, REGION, "delta", x=GROUPS, se=0.004, seed=seed)

    # So heavy a penalty leaves the default prior all but as it is.
    monkeypatch.setattr("mpjax._study.learning.training._PENALTY_RANGE", {"level": (1e7, 1e7)})
    first, again = learn(1), learn(1)
    assert first.sizes.table().equals(again.sizes.table())
    assert not first.sizes.table().equals(learned.sizes.table())
    assert not [name for name in compiles if "run_cases" in name]


@pytest.mark.exhaustive
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The learned prior missed")
def test_a_fits_prior_does_not_depend_on_its_responses():
    def pvalue(y):
        own = mp.fit(MODEL, y, GROUPS).learn_prior("delta", se=0.004)
        return mp.fit(MODEL, Y, GROUPS).test("delta", 1.0, method=own.method).pvalue

    assert pvalue(1e3 + 50 * Y[::-1] * (1 + 5 * GROUPS)) == pvalue(Y)


@pytest.mark.exhaustive
@pytest.mark.long
def test_the_exact_prior_of_the_exponential_ratio_stays():
    region = {"psi": 1.0, "lam": mp.between(0.1, 10)}
    prior = mp.learn_prior(mp.models.exponential_ratio(), region, "psi", n=10).prior
    slope = jax.grad(lambda u: prior.log_prior({"psi": 1.0, "lam": jnp.exp(u)}))
    # The size moves by .0057 for each unit of the power, and 900,000 replicates find it to .0002.
    assert [slope(u) for u in (-3.0, 0.0, 3.0)] == approx([-1] * 3, abs=4 * 0.0002 / 0.0057)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_meta_analysis_gets_short_valid_intervals():
    """At tau = 0 the default posterior's size is far below its level, so length is to be gained."""
    variances = np.array([0.01, 0.1, 0.1, 0.1, 0.1])
    data = {"y": [0.1, 0.5, -0.2, 0.3, 0.0], "v": variances}
    fit = mp.regress("y ~ 1", data, "meta", variance="v")
    learned = fit.learn_prior("Intercept", {"tau": mp.between(0, 1.6)}, se=0.004)
    highest = learned.sizes.highest("after")
    assert highest.value < 0.054 + 3 * highest.se
    default, own = (fit.interval("Intercept", method=m) for m in ("posterior", learned.method))
    assert own.status == mp.Status.OK and own.high - own.low < default.high - default.low


def test_only_the_ratio_of_two_scales_matters():
    region = Region.of(MODEL.definition.parameters, REGION | {"mean": mp.between(0, 1)})
    symmetries = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]]) > 0
    assert directions_that_matter(region, symmetries, ()).tolist() == [[0, 0, 1, -1]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "canonical GLM"),
        ({"interest": ["intercept", "slope"]}, "The interest must be a name"),
        ({"goal": "power"}, "goal"),
        ({"method": "rstar"}, "method"),
        ({"region": {"slope": 0.0}}, "no value or range for the parameter 'intercept'"),
    ],
)
def test_what_cannot_be_learned_is_refused_before_any_study(arguments, cause, compiles):
    usual = {"region": {"intercept": mp.between(-1, 1), "slope": 0.0}, "x": np.linspace(0, 1, 20)}
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.learn_prior(mp.models.simple_logistic(), **{"interest": "slope"} | usual | arguments)
    assert not [name for name in compiles if "run_cases" in name]
