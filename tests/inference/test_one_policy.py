"""`Fit`, `functional` and a study's replicate give the same number, status and method."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from pytest import approx
from scipy import stats

import mpjax as mp
from mpjax._status import advice

pytestmark = pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")

RISK = np.array([int(digit) for digit in "1001000001111010011110000101110110001111"])
AGES = "67 46 61 44 33 38 31 54 45 43 48 48 65 56 52 52 39 29 56 66 37 28 48 48 28 66 37 70 65 38 "
AGES += "28 48 41 53 69 31 49 41 66 50"
TRIAL = {"y": RISK, "t": np.tile([0, 1], 20), "z": np.array(AGES.split(), dtype=float)}


class Case(NamedTuple):
    """The null is the interest's value at `truth`. Data sets share a shape, and so programs."""

    model: mp.Model
    truth: dict[str, float]
    interest: str
    x: Any
    data_sets: list[np.ndarray]
    tolerance: float = 1e-5


def ratio():
    """From a bounded interval, through Fieller's gap, to no rejection at all.

    A study fits from its truth alone, so the data are on the truth's side of the pole.
    """
    first, second = np.array([0.9, -0.7, 1.3, -1.5]), np.array([5.1, 4.0, 6.2, 5.5])
    shifts = [(3.0, 0.0), (0.25, 0.0), (0.6, 0.0), (0.2, -5.0)]
    data_sets = [np.append(first + a, second + b) for a, b in shifts]
    truth = {"ratio": 2.0, "mean": 1.0, "sd": 1.0}
    return Case(mp.models.ratio_of_means(), truth, "ratio", np.repeat([0, 1], 4), data_sets)


def spread_of_studies():
    """Tested at 0, with estimates at 0 and above it."""
    x = {"design": np.ones((5, 1)), "variance": np.array([0.01, 0.1, 0.1, 0.2, 0.4])}
    noise = np.random.default_rng(0).normal(size=(4, 5))
    data_sets = list(noise * np.array([0.05, 0.4, 1.0, 3.0])[:, None])
    return Case(mp.models.regression("meta", ["b"]), {"b": 0.0, "tau": 0.0}, "tau", x, data_sets)


def doses():
    """Ordinary, nearly separated and separated."""
    x = np.array([1, 2, 3, 4, 5, 6, 6.01, 7, 8, 9, 10, 11]) - 6
    rows = ["001001011011", "010010100110", "000001011111", "000000111111"]
    data_sets = [np.array(list(row), dtype=float) for row in rows]
    truth = {"intercept": 0.0, "slope": 0.1}
    return Case(mp.models.simple_logistic(), truth, "slope", x, data_sets)


def counts():
    """The second and third hardly bound the size from above."""
    model = mp.models.regression("negative_binomial", ["b"])
    rows = [[0, 9, 1, 14, 2, 0, 5, 22], [0, 3, 1, 7, 2, 4, 3, 6], [1, 2, 6, 3, 0, 4, 7, 3]]
    return Case(model, {"b": 1.0, "size": 2.0}, "size", np.ones((8, 1)), [*np.array(rows, float)])


def own_weibull():
    """In units so far apart that no series for the information serves two of them."""
    draws = np.random.default_rng(0).weibull(np.array([[0.7], [2.0], [6.0]]), (3, 8))
    data_sets = list(draws * np.array([[3.0], [1.0], [0.8]]))
    return Case(textbook.weibull, {"k": 2.0, "lam": 1.0}, "lam", None, data_sets, 1e-4)


def by_fit(case, y, method):
    """The statistic and its status; the limits and theirs; the p-value and the method's label."""
    try:
        fit = mp.fit(case.model, y, case.x)
    except mp.InferenceError as error:
        return (math.nan, error.status, math.nan, math.nan, error.status), math.nan, None
    test = fit.test(case.interest, case.truth[case.interest], method=method)
    interval = fit.interval(case.interest, method=method)
    assert test.method == interval.method
    return (test.statistic, test.status, *interval, interval.status), test.pvalue, test.method


def by_functional(case, y, method):
    asked = case.model, y, case.interest
    test = mp.functional.test(*asked, case.truth[case.interest], case.x, method=method)
    interval = mp.functional.interval(*asked, case.x, method=method)
    return tuple(map(float, (test.statistic, test.status, *interval))), float(test.pvalue)


def by_study(case, y, method):
    options = {"level": 0.95, "keep": True, "generate": lambda *_: jnp.asarray(y)}
    study = mp.simulate(case.model, case.truth, case.interest, len(y), case.x, method, 1, **options)
    return tuple(
        study.replicates().iloc[0][["statistic", "status", "low", "high", "interval_status"]]
    )


def slow(*values, long=False):
    return pytest.param(*values, marks=[pytest.mark.exhaustive, *[pytest.mark.long] * long])


@pytest.mark.parametrize(
    ("make", "method", "statuses", "labels"),
    [
        (ratio, "signed-root", {"ok", "unbounded"}, {"signed-root"}),
        slow(spread_of_studies, "signed-root", {"ok"}, {"signed-root"}),
        slow(doses, "auto", {"ok", "no_finite_mle"}, {"rstar", "posterior", None}),
        slow(counts, "rstar", {"ok", "unbounded"}, {"rstar"}, long=True),
        slow(own_weibull, "matching", {"ok"}, {"matching"}, long=True),
    ],
)
@pytest.mark.long
def test_three_ways_agree_in_any_order(make, method, statuses, labels):
    case = make()
    fits = [by_fit(case, y, method) for y in case.data_sets]
    assert {str(numbers[-1]) for numbers, _, _ in fits} == statuses
    assert {label for _, _, label in fits} == labels
    for j in np.random.default_rng(0).permutation(len(fits))[::-1]:
        y, (numbers, pvalue, _) = case.data_sets[j], fits[j]
        expected = approx(numbers, rel=case.tolerance, abs=1e-7, nan_ok=True)
        assert by_study(case, y, method) == expected
        own_pvalue = approx(pvalue, rel=10 * case.tolerance, nan_ok=True)
        assert by_functional(case, y, method) == (expected, own_pvalue)
        np.testing.assert_equal(by_fit(case, y, method), fits[j])


@pytest.mark.exhaustive
@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_a_study_rejects_a_variance_of_zero_when_a_fit_does(alternative):
    case = spread_of_studies()
    y = case.data_sets[2]
    pvalue = mp.fit(case.model, y, case.x).test("tau", 0, alternative, "signed-root").pvalue
    options = {"level": 0.95, "generate": lambda *_: jnp.asarray(y)}
    study = mp.simulate(case.model, case.truth, "tau", len(y), case.x, "signed-root", 1, **options)
    for alpha in (0.7 * pvalue, min(1.4 * pvalue, 0.99)):
        assert study.size(alpha=alpha, alternative=alternative).value == (pvalue < alpha)


@pytest.mark.exhaustive
def test_auto_leaves_a_broken_method_for_one_that_works():
    """r* is -8.5 at the estimate here, and the posterior's characteristics leave the region."""
    fit = mp.regress("y ~ t + z", TRIAL, "binomial", link="log")
    with pytest.warns(mp.MpjaxWarning, match="first-order only") as caught:
        interval = fit.interval("t", method="auto")
    assert (interval.method, interval.status) == ("signed-root", mp.Status.FELL_BACK)
    assert tuple(interval) == approx((-0.431, 0.703), abs=1e-3)
    assert "RStar" not in str(caught[0].message) and "method='auto'" not in str(caught[0].message)
    with pytest.warns(mp.MpjaxWarning, match="method='auto'"):
        assert fit.interval("t", method="rstar").high < fit.params["t"]
    x = np.column_stack([np.ones(40), TRIAL["t"], TRIAL["z"]])
    case = Case(fit.model, {"Intercept": -1.0, "t": 0.0, "z": 0.0}, "t", x, [])
    assert by_study(case, 1.0 * RISK, "auto")[2:] == approx((*interval, interval.status))


@pytest.mark.parametrize(
    ("label", "words"),
    [("auto", "method='auto'"), ("rstar", "RStar"), ("signed-root", "SignedRoot")],
)
def test_no_message_advises_the_method_in_use(label, words):
    assert any(words in status.message for status in mp.Status)
    assert not any(words in advice(status, {label}) for status in mp.Status)


def test_functional_refuses_a_curve_that_fit_refuses():
    along = mp.InitialCurve(lambda xi: {"mu": xi, "sigma": 1.0})
    with pytest.raises(mp.InferenceError, match="tangent"):
        mp.functional.test(textbook.normal, [1.0, 2, 4], "mu", 0, method=mp.DiCiccioMartin(along))


@pytest.mark.exhaustive
@pytest.mark.long
def test_functional_has_no_number_from_the_tails_of_an_unnormalised_density():
    class Deadline(mp.AbstractObservation):
        def hidden(self):
            return [(2.0, None)]

    def fitted(constant):
        def log_density(p, y, x):
            return -y / p["mean"] - jnp.log(constant * p["mean"])

        model = mp.Model(log_density, {"mean": mp.positive}, mp.positive)
        return mp.functional.fit(model, [0.3, 1.1, 2.0, 2.0], observation=Deadline())

    assert fitted(np.array(1.0)).params["mean"] == approx(5.4 / 2)
    assert fitted(np.array(2.0)).status == mp.Status.INACCURATE_EXPECTATION


@pytest.mark.exhaustive
def test_functional_has_no_rstar_where_the_support_moves():
    def pareto(p, y, x):
        return -jnp.log(p["sigma"]) - (1 + 1 / p["xi"]) * jnp.log1p(p["xi"] * y / p["sigma"])

    model = mp.Model(pareto, {"sigma": mp.positive, "xi": mp.real}, mp.positive)
    y = stats.genpareto.rvs(-0.1, scale=8, size=40, random_state=3)
    found = mp.functional.test(model, y, "xi", 0.2, method="rstar", start={"sigma": 8, "xi": -0.1})
    assert found.status == mp.Status.DENSITY_NOT_FINITE
