"""Jeffreys' penalty, which is Firth's in a canonical model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import special
from sources import shared_table

import mpjax as mp


def test_endometrial_against_logistf_and_brglm2():
    fit = mp.regress(
        "HG ~ NV + PI + EH", shared_table("endometrial"), "binomial", penalty="jeffreys"
    )
    assert [*fit.params.values()] == approx([3.7745597, 2.9292734, -0.03475176, -2.6041639])
    assert (fit.se["NV"], fit.test("NV").statistic ** 2) == approx((1.5507637, 6.7984572))
    assert tuple(fit.interval("NV")) == approx((0.60972444, 7.8546317))


@pytest.fixture(scope="module")
def fit():
    table = {"dead": [0, 5], "n": [10, 10], "g": [0, 1]}
    return mp.regress("dead / n ~ g", table, "binomial", penalty="jeffreys")


def test_a_two_by_two_table_gets_a_half_in_each_cell(fit):
    assert (fit.params["g"], fit.status) == (approx(np.log(10.5 / 0.5)), mp.Status.OK)
    row = fit.summary("g", method="wald").to_frame().iloc[0]
    assert row.se == approx(fit.se["g"]) == np.sqrt(1 / (10 * 21 / 22**2) + 0.4)
    assert fit.interval("g").method == "signed-root" and "Firth" in str(fit.summary())


@pytest.mark.parametrize("method", ["matching", "rstar", "second-order"])
def test_the_penalty_and_a_prior_are_not_both_counted(fit, method):
    with pytest.raises(mp.MpjaxError, match="twice"):
        fit.test("g", method=method)


def test_in_a_users_model_the_information_comes_from_the_density():
    model = mp.Model(
        lambda p, y, x: y * jnp.log(p["rate"]) - p["rate"] - jax.scipy.special.gammaln(y + 1),
        {"rate": mp.positive},
        mp.counts,
    )
    assert mp.fit(model, [0, 0, 0, 0], penalty="jeffreys").params["rate"] == approx(0.5 / 4)


@pytest.mark.exhaustive
def test_calibration_is_of_the_penalised_fit(fit):
    study = fit.calibration("g", "signed-root", 500, keep=True)
    assert study.size().failed == 0
    halves = special.logit((np.arange(11) + 0.5) / 11)
    possible = np.subtract.outer(halves, halves).ravel()
    assert np.abs(study.replicates().estimate.to_numpy()[:, None] - possible).min(1).max() < 1e-7


def test_the_message_for_separation_points_to_the_penalty():
    with pytest.warns(mp.MpjaxWarning, match="jeffreys"):
        mp.regress("y ~ g", {"y": [3, 5, 0, 0], "g": [0, 0, 1, 1]}, "poisson")
