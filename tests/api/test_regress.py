"""`regress` and its output, against statsmodels."""

import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats
from sources import shared_table

import mpjax as mp

RNG = np.random.default_rng(4)
TABLE = pd.DataFrame(
    {"x": RNG.normal(size=40), "g": list("ab") * 20, "days": RNG.uniform(1, 3, 40)}
)
TABLE["ill"] = (RNG.uniform(size=40) < 0.5 + 0.15 * TABLE.x).astype(int)
TABLE["visits"] = RNG.negative_binomial(2, 0.3, 40)
TABLE["cost"] = RNG.gamma(3, size=40)
LINKS = sm.families.links


@pytest.fixture(scope="module")
def fit():
    return mp.regress("ill ~ x + g", TABLE, "binomial")


@pytest.mark.parametrize(
    ("response", "options", "theirs"),
    [
        ("ill", {"family": "binomial", "link": "probit"}, sm.families.Binomial(LINKS.Probit())),
        ("ill", {"family": "binomial", "link": "cloglog"}, sm.families.Binomial(LINKS.CLogLog())),
        ("visits", {"family": "poisson"}, sm.families.Poisson()),
        ("cost", {"family": "gamma", "link": "log"}, sm.families.Gamma(LINKS.Log())),
    ],
)
def test_estimates(response, options, theirs):
    expected = smf.glm(f"{response} ~ x + g", TABLE, family=theirs, offset=np.log(TABLE.days))
    expected = expected.fit(tol=1e-13).params.to_dict()
    found = mp.regress(f"{response} ~ x + g + offset(log(days))", TABLE, **options).params
    assert {name: found[name] for name in expected} == approx(expected, abs=1e-6)


@pytest.mark.exhaustive
def test_a_gamma_with_a_huge_shape_gives_students_test():
    noise = np.random.default_rng(0).normal(size=40)
    fit = mp.regress("y ~ x", TABLE.assign(y=np.exp(1e-5 * noise)), "gamma")
    assert fit.test("x").pvalue == approx(stats.linregress(TABLE.x, noise).pvalue, rel=2e-3)


def test_negative_binomial():
    expected = smf.negativebinomial("visits ~ x", TABLE).fit(method="newton", disp=False)
    fit = mp.regress("visits ~ x", TABLE, "negative_binomial")
    assert (fit.llf, 1 / fit.params["size"]) == approx((expected.llf, expected.params["alpha"]))


def test_statsmodels_names(fit):
    expected = smf.logit("ill ~ x + g", TABLE).fit(disp=False)
    order = list(fit.names)
    assert fit.bse.to_numpy() == approx(expected.bse[order].to_numpy())
    assert fit.cov_params().to_numpy() == approx(expected.cov_params().loc[order, order].to_numpy())
    assert fit.conf_int(0.1, "wald").to_numpy() == approx(
        expected.conf_int(0.1).loc[order].to_numpy()
    )
    assert fit.pvalues["x"] == fit.test("x").pvalue


def test_a_summary_compiles_once_for_all_terms(fit, compiles):
    fit.test("x")
    compiles.clear()
    rows = mp.regress("ill ~ x + g", pl.from_dict(TABLE.to_dict("list")), "binomial").summary()
    assert compiles == []
    assert rows.to_frame().loc["g[T.b]", "high"] == fit.interval("g[T.b]").high


def test_ratios_and_methods_side_by_side(fit):
    frame = fit.summary("x", method=["wald", None], ratios=True).to_frame()
    assert frame.method.tolist() == ["wald", "matching"]
    assert frame.low.iloc[1] == approx(np.exp(fit.interval("x").low))


def test_with_ratios_the_null_is_a_ratio(fit):
    for null in (None, 1, 2):
        row = fit.summary("x", null=null, ratios=True).to_frame().iloc[0]
        assert (row.null, row.pvalue) == approx(
            (null or 1, fit.test("x", np.log(null or 1)).pvalue)
        )
    with pytest.raises(mp.MpjaxError, match="above 0"):
        fit.summary("x", null=0, ratios=True)


def test_a_summary_does_not_test_a_default_null_that_is_impossible(fit):
    row = fit.summary("exp(x)").to_frame().iloc[0]
    assert row.status == "ok" and np.isnan(row.null)
    assert row.low == approx(np.exp(fit.interval("x").low), rel=1e-5)
    assert fit.summary("exp(x)", null=-1).to_frame().status.item() == "null_unreachable"


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("visits ~ x + offset(9000 * days)", {"family": "poisson"}, r"offset\(log"),
        ("days ~ x + offset(log(days))", {"family": "gamma"}, "no finite"),
        ("days ~ x + offset(log(days))", {"family": "weibull"}, "no finite"),
        ("days ~ x", {"family": "normal"}, "'gaussian'"),
        ("days ~ x", {"family": "weibull", "link": "inverse"}, "only the log link"),
    ],
)
def test_a_model_that_does_not_suit_gets_the_remedy(formula, options, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.regress(formula, TABLE, **options)


def test_names_stay_text_in_every_format():
    name = "<b>50% & $x_1$"
    table = TABLE.rename(columns={"x": name})
    table = pd.concat([table, table[:1].assign(ill=np.nan)])
    summary = mp.regress(f"ill ~ `{name}` + g", table, "binomial").summary()
    assert name in str(summary) and "1 row with missing values left out" in str(summary)
    assert "<b>" not in summary.to_html() and "&lt;b&gt;50% &amp;" in summary.to_html()
    assert r"\textless{}b\textgreater{}50\% \& \$x\_1\$" in summary.to_latex()
    assert json.loads(summary.to_json())["results"][1]["name"] == name
    assert f'\n"{name}",' in summary.to_csv()


def test_plots_draw_on_the_given_axes(fit):
    first, second, third = Figure().subplots(1, 3)
    limits = list(fit.interval("x"))
    assert fit.plot_significance("x", "matching", ax=first).lines[1].get_xdata() == approx(limits)
    assert fit.plot_profile("x", ax=second).lines[0].get_ydata().max() == approx(0, abs=1e-3)
    curve = fit.plot_prior("x", ax=third).lines[-1]
    assert curve.get_xdata() == approx(fit.params["x"])


def separated(formula, table, family):
    with pytest.warns(mp.MpjaxWarning, match="separation"):
        return mp.regress(formula, table, family)


@pytest.mark.filterwarnings("ignore:.*separated")
def test_endometrial():
    fit = separated("HG ~ NV + PI + EH", shared_table("endometrial"), "binomial")
    assert (fit.params["NV"], fit.params["EH"]) == approx((np.inf, -2.9026056))
    assert (fit.test("NV").r, fit.test("EH").r) == approx((3.0590264, -4.4452935), abs=1e-6)
    interval = fit.interval("NV")
    assert tuple(interval) == approx((1.2841117, np.inf))
    assert (interval.method, interval.status) == ("signed-root", mp.Status.SEPARATED)
    assert fit.test("2 * EH").r == approx(-4.4452935, abs=1e-6)
    for refused in (lambda: fit.test("NV", method="rstar"), lambda: fit.test("NV + EH")):
        with pytest.raises(mp.InferenceError, match="no finite"):
            refused()


def test_complete_separation_has_a_closed_form():
    fit = separated("y ~ x", {"y": [0, 0, 0, 1, 1, 1], "x": [-3, -2, -1, 1, 2, 3]}, "binomial")
    rows = json.loads(fit.summary().to_json(), parse_constant=pytest.fail)["results"]
    assert rows[1]["statistic"] == approx(np.sqrt(12 * np.log(2)))
    assert (rows[1]["high"], rows[1]["infinite"]["high"]) == (None, "+inf")
    assert (rows[0]["estimate"], rows[0]["pvalue"]) == (None, 1.0)
    assert len(fit.summary("x", method=["matching", "signed-root"]).to_frame()) == 1


def test_a_poisson_group_with_no_events():
    fit = separated("y ~ g", {"y": [3, 5, 0, 0], "g": [0, 0, 1, 1]}, "poisson")
    with warnings.catch_warnings(action="ignore"):
        interval = fit.interval("g")
    # The deviance at a rate ratio c is 16 log(1 + c).
    assert tuple(interval) == approx((-np.inf, np.log(np.expm1(stats.chi2.ppf(0.95, 1) / 16))))
