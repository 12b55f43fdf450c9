import jax
import numpy as np
import pytest
import textbook
from pytest import approx
from scipy import stats

import mpjax as mp

RNG = np.random.default_rng(3)
GROUP = np.repeat([0, 1], [14, 16])
NORMAL, POSITIVE = RNG.normal(3 + GROUP, 1 + GROUP), RNG.exponential(1 + GROUP)


def test_behrens_fisher_is_near_welch():
    welch = stats.ttest_ind(NORMAL[14:], NORMAL[:14], equal_var=False)
    interval = mp.fit(mp.models.behrens_fisher(), NORMAL, GROUP).interval("delta")
    assert tuple(interval) == approx(welch.confidence_interval(), abs=0.1 * interval.se)


def test_stress_strength_matches_its_f_pivot():
    odds = POSITIVE[14:].mean() / POSITIVE[:14].mean()
    result = mp.fit(mp.models.stress_strength(), POSITIVE, GROUP).test(
        "reliability", 0.5, "greater"
    )
    assert result.pvalue == approx(stats.f.sf(odds, 32, 28), rel=2e-3)


def test_correlation_and_lognormal_mean_have_the_textbook_estimates():
    fit = mp.fit(mp.models.correlation(), np.column_stack([NORMAL, POSITIVE]))
    assert fit.params["rho"] == approx(stats.pearsonr(NORMAL, POSITIVE).statistic)
    law = stats.lognorm(*stats.lognorm.fit(POSITIVE, floc=0))
    assert mp.fit(mp.models.lognormal_mean(), POSITIVE).params["mean"] == approx(law.mean())


def test_simple_interests():
    p = {"a": 1.0, "b": np.array([4.0, -2.0])}
    assert mp.interests.contrast({"a": 2, "b[1]": -1})(p) == 4
    assert mp.interests.ratio("a", "b[0]")(p) == 0.25


@pytest.mark.parametrize(
    ("link", "law"),
    [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)],
)
def test_an_effective_dose_follows_the_models_link(link, law):
    model = mp.models.regression("binomial", ["a", "b"], link=link)
    dose = mp.interests.effective_dose(model, "a", "b", 0.9)({"a": 1.0, "b": 4.0})
    assert law.cdf(1 + 4 * dose) == approx(0.9)
    with pytest.raises(mp.MpjaxError, match="binomial regression"):
        mp.interests.effective_dose(textbook.logistic, "b0", "b1")


@pytest.mark.exhaustive
def test_quantile_has_three_right_derivatives():
    quantile = mp.interests.quantile(textbook.weibull, 0.9)

    def derivatives(function):
        found = [function]
        for _ in range(3):
            found.append(jax.jacfwd(found[-1]))
        return np.array(jax.jit(lambda k: [f(k) for f in found])(1.5))

    expected = derivatives(lambda k: 2.0 * np.log(10) ** (1 / k))
    assert derivatives(lambda k: quantile({"k": k, "lam": 2.0})) == approx(expected, rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.long
def test_survival_and_quantile_of_a_regression_are_inverses():
    fit = mp.regress("t ~ g", {"t": POSITIVE, "g": GROUP}, "weibull")
    median = fit.interval(mp.interests.quantile(fit.model, 0.5, {"g": 1}), method="signed-root")
    p = fit.params
    assert median.estimate == approx(np.exp(p["Intercept"] + p["g"]) * np.log(2) ** p["sigma"])
    survival = mp.interests.survival(fit.model, median.high, {"g": 1})
    assert fit.test(survival, 0.5, method="signed-root").pvalue == approx(0.05, rel=1e-5)
    with pytest.raises(mp.MpjaxError, match="Unknown term 'G'"):
        mp.interests.survival(fit.model, 1.0, {"G": 1})
