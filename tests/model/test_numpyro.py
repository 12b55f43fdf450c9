import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import special, stats

import mpjax as mp


def test_gamma():
    model = mp.Model.from_distribution(
        lambda p, x: dist.Gamma(p["a"], p["b"]), {"a": mp.positive, "b": mp.positive}
    )
    assert model.support == mp.positive
    expected = [[special.polygamma(1, 3), -0.5], [-0.5, 0.75]]
    assert_allclose(mp.information(model, {"a": 3.0, "b": 2.0}), expected, 1e-7)


def test_poisson_with_a_covariate():
    model = mp.Model.from_distribution(lambda p, x: dist.Poisson(p["r"] * x), {"r": mp.positive})
    assert_allclose(mp.information(model, {"r": 2.0}, x=[1.0, 5.0]), [[3.0]], 1e-7)
    assert mp.fit(model, [3, 9], [1.0, 5.0]).params["r"] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (lambda p, x: dist.Beta(p["a"], 2.0), mp.between(0, 1)),
        (lambda p, x: dist.Bernoulli(logits=p["a"]), mp.finite(0, 1)),
        (lambda p, x: dist.Binomial(x, logits=p["a"]), mp.counts),
        (lambda p, x: dist.MultivariateNormal(jnp.full(2, p["a"]), np.eye(2)), (mp.real,) * 2),
    ],
)
def test_support_is_read(law, support):
    assert mp.Model.from_distribution(law, {"a": mp.positive}).support == support


def test_a_moving_support_is_refused():
    with pytest.raises(mp.MpjaxError, match="moves"):
        mp.Model.from_distribution(lambda p, x: dist.Uniform(0.0, p["a"]), {"a": mp.positive})


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(mp.MpjaxError, match=r"pip install .*\[numpyro\]"):
        mp.Model.from_distribution(lambda p, x: None, {"a": mp.real})


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda a: dist.TruncatedGamma(a, 1.0, low=1.0), "Fix the shape"),
        (lambda a: dist.TruncatedDistribution(dist.StudentT(a), low=0.0), "Fix df"),
    ],
)
def test_what_cannot_be_corrected_is_refused(law, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.Model.from_distribution(lambda p, x: law(p["a"]), {"a": mp.positive})


def test_a_censored_distribution_is_not_simulated():
    model = mp.Model.from_distribution(
        lambda p, x: dist.RightCensoredDistribution(dist.Exponential(p["a"]), x), {"a": mp.positive}
    )
    with pytest.raises(mp.MpjaxError, match="censor_at"):
        mp.simulate(model, {"a": 1.0}, "a", x=[0, 1, 0], methods="signed-root", replications=2)


@pytest.mark.exhaustive
def test_a_null_at_logit_zero():
    model = mp.Model.from_distribution(lambda p, x: dist.Bernoulli(logits=p["a"]), {"a": mp.real})
    assert mp.fit(model, [1] * 15 + [0] * 5).test("a", 0.0).pvalue == pytest.approx(
        0.02275, abs=5e-6
    )


def test_an_angle_may_lie_on_another_turn():
    model = mp.Model.from_distribution(
        lambda p, x: dist.VonMises(p["a"], 2.0), {"a": mp.real}, support=mp.between(0, 2 * np.pi)
    )
    found = jax.jit(model.log_density)({"a": 1.0}, 5.0, None)
    assert found == pytest.approx(stats.vonmises.logpdf(5.0, 2.0, 1.0))
