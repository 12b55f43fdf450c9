"""Nineteen models, from the log density alone, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sources import reference
from textbook import CASES

import mpjax as mp

KNOWN = reference("priors")
QUICK = {"gamma_shape", "logistic_slope", "normal_quantile"}


def as_points(case, rows):
    return dict(zip(case.model.params, np.transpose(rows), strict=True))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else pytest.mark.exhaustive) for name in KNOWN],
)
@pytest.mark.long
def test_against_closed_forms(name):
    case, known = CASES[name], KNOWN[name]
    data = {"x": case.x, "censor_at": case.censor_at}
    for theta, expected in zip(known["theta"], known["information"], strict=True):
        found = mp.information(case.model, as_points(case, theta), **data)
        scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        assert_allclose(found / scale, expected / scale, atol=1e-7)

    initial = mp.InitialCondition(known["at"], case.log_prior)
    prior = mp.MatchingPrior(case.model, case.interest, initial, **data)
    beyond = [known["unreachable"]] if "unreachable" in known else []
    trace = prior.trace(as_points(case, known["theta"] + beyond))
    assert list(trace.status) == [mp.Status.OK] * 4 + [mp.Status.LEFT_PARAMETER_SPACE] * len(beyond)
    assert_allclose(trace.log_density[:4], known["log_prior"], atol=1e-6)
    assert np.isnan(trace.log_density[4:]).all()
    feet = np.transpose([trace.foot[parameter] for parameter in case.model.params])
    assert_allclose(feet[:4], known["foot"], atol=1e-6)

    closed = mp.MatchingPrior(case.model, case.interest, mp.ClosedForm(case.log_prior), **data)
    residual = closed.residual(as_points(case, known["theta"]), order=2)
    assert_allclose(residual, known["second_order_residual"], atol=1e-5)
