"""Sample sizes, against the noncentral t and the F pivot."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mpjax as mp

RATIO = (mp.models.exponential_ratio(), {"psi": 2.5, "lam": 1.0}, "psi")


def assert_is_least(found, exact, target, step=1):
    slack = 3 * found.power.se
    assert exact(found.n) > target - slack and exact(found.n - step) < target + slack
    assert found.power.value == approx(exact(found.n), abs=4 * found.power.se)
    assert found.size.value == approx(0.05, abs=4 * found.size.se)


def test_against_the_f_pivot():
    def exact(n):
        return stats.f.sf(stats.f.isf(0.05, 2 * n, 2 * n) / 2.5, 2 * n, 2 * n)

    found = mp.sample_size(*RATIO, 1.0, 0.9, alternative="greater")
    assert_is_least(found, exact, 0.9)
    assert found.null_truth == approx({"psi": 1.0, "lam": 1.0})
    assert found.tried[found.n - 1].value < 0.9 <= found.tried[found.n].value
    assert f"n={found.n}" in repr(found)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_repeated_design_against_the_noncentral_t():
    def exact(n):
        critical, law = stats.t.isf(0.025, n - 2), stats.nct(n - 2, 0.6 * np.sqrt(n / 4))
        return law.sf(critical) + law.cdf(-critical)

    model, truth = mp.models.regression("gaussian", ["a", "b"]), {"a": 0, "b": 1.2, "sigma": 2}
    found = mp.sample_size(model, truth, "b", 0.0, x=[[1, 0], [1, 1]])
    assert found.n % 2 == 0
    assert_is_least(found, exact, 0.8, step=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"null": 2.5}, "out of reach at any n"),
        ({"null": 1.0, "alternative": "less"}, "out of reach at any n"),
        ({"null": 2.0, "largest": 40}, "out of reach for n up to 40"),
        ({"null": 2.499, "largest": 200}, "out of reach for n up to 200"),
        ({"null": 1.0, "power": 0.01}, "above alpha"),
        ({"null": -1.0}, "outside the range"),
    ],
)
def test_an_unreachable_power_is_a_clear_error(options, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.sample_size(*RATIO, **options)
