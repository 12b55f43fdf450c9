"""Published data sets, against separate computations and R's likelihoodAsy."""

import pytest
import textbook
from pytest import approx
from real_cases import CASES, chd
from sources import reference, shared_table

import mpjax as mp

KNOWN = reference("real_data")
QUICK = ("chd", "aircondit_gamma", "darwin_t3", "leuk_weibull_censored", "urine")


@pytest.mark.filterwarnings("ignore:.*adjustment is large")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name.startswith(QUICK) else pytest.mark.exhaustive)
        for name in KNOWN
    ],
)
@pytest.mark.long
def test_case(name):
    (fit, interest), known = CASES[name](), KNOWN[name]
    result = fit.test(interest, known["null"], method=mp.RStar())
    assert result.estimate == approx(known["mle"], rel=1e-6)
    assert result.se == approx(known["se"], rel=1e-5)
    assert result.r == approx(known["r"], abs=1e-6)
    if name.startswith(("leuk", "darwin_t3", "houses")):
        assert result.statistic == approx(known["rstar_skovgaard_likelihoodAsy"], abs=0.03)
    else:
        assert result.statistic == approx(known["rstar_fraser_reid"], abs=1e-4)
        limits = tuple(fit.interval(interest, 0.9, method=mp.RStar()))
        assert limits == approx(known["intervals"]["rstar"]["90"], abs=1e-4 * known["se"])
    if "matching" in known:
        result, expected = fit.test(interest, known["null"]), known["matching"]
        assert (result.t, result.statistic) == approx((expected["t"], expected["statistic"]), 1e-5)
        assert tuple(fit.interval(interest)) == approx(expected["interval_95"], rel=1e-5)


@pytest.mark.parametrize(("method", "key"), [(mp.Wald(), "wald"), (mp.SignedRoot(), "r")])
@pytest.mark.parametrize("name", ["chd_slope", "leuk_weibull_shape"])
def test_first_order_intervals(name, method, key):
    fit, interest = CASES[name]()
    limits = tuple(fit.interval(interest, method=method))
    assert limits == approx(KNOWN[name]["intervals"][key]["95"], rel=1e-5)


def check_chd(fit, interest, prior, pvalue, limits):
    method = mp.DiCiccioMartin(prior)
    assert fit.test(interest, method=method).pvalue == approx(pvalue, rel=1e-5)
    assert tuple(fit.interval(interest, 0.9, method=method)) == approx(limits, rel=1e-5)


@pytest.mark.parametrize(
    "z", [lambda p: -1.0, mp.power_family(2.0, "intercept", -1.0), lambda p: 3 * p["intercept"]]
)
def test_chd_solution_is_the_same_for_any_z(z):
    check_chd(chd(), "slope", mp.InitialCondition(0.0, z), 7.64509e-8, (0.071980, 0.150397))


def test_chd_shortcut():
    prior = mp.ForwardShortcut(0.0, lambda p: -1.0)
    check_chd(chd(), "slope", prior, 5.55739e-8, (0.074213, 0.154198))


def test_chd_from_a_bare_log_density():
    table = shared_table("chdage")
    fit = mp.fit(textbook.logistic, table.chd, table.age)
    check_chd(fit, "b1", None, 7.64509e-8, (0.071980, 0.150397))
