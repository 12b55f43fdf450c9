"""Each common NumPyro distribution's density, derivatives, support and draws, against SciPy."""

import math
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import assert_follows, bound_density, by_autodiff, by_interpolation, draws_of, quickly
from numpy.testing import assert_allclose
from numpyro import distributions as dist
from scipy import optimize, stats
from scipy.special import expit, softmax

import mpjax as mp

UNIT, BINARY = mp.between(0, 1), mp.finite(0, 1)


def truncated(base, low, high):
    mass = base.sf(low) - base.sf(high)
    return SimpleNamespace(
        logpdf=lambda y: base.logpdf(y) - np.log(mass),
        ppf=lambda q: base.isf(base.sf(low) - q * mass),
        cdf=lambda y: (base.sf(low) - base.sf(y)) / mass,
    )


def table(masses):
    return stats.rv_discrete(values=(np.arange(len(masses)), masses))


def with_zeros(gate, base, hurdle=False):
    masses = base.pmf(np.arange(150))
    masses[0] *= not hurdle
    return table((1 - gate) * masses / masses.sum() + gate * (np.arange(150) == 0))


def nbinom(mean, size):
    return stats.nbinom(size, size / (size + mean))


# NumPyro's law and SciPy's as functions of (a, b); the point (a, b); the support.
LAWS = {
    "BernoulliLogits": (
        lambda a, b: dist.Bernoulli(logits=a),
        lambda a, b: stats.bernoulli(expit(a)),
        (0, 1),
        BINARY,
    ),
    "BinomialLogits": (
        lambda a, b: dist.Binomial(20, logits=a),
        lambda a, b: stats.binom(20, expit(a)),
        (0, 1),
        mp.counts,
    ),
    "NegativeBinomial2": (dist.NegativeBinomial2, nbinom, (7, 8), mp.counts),
    "StudentT": (lambda a, b: dist.StudentT(b, a), lambda a, b: stats.t(b, a), (0, 4), mp.real),
    "TruncatedNormal far out": (
        lambda a, b: dist.TruncatedNormal(a, b, low=20.0, high=21.0),
        lambda a, b: stats.truncnorm((20 - a) / b, (21 - a) / b, a, b),
        (0, 2),
        mp.between(20, 21),
    ),
}
MORE_LAWS = {
    "BernoulliProbs": (
        lambda a, b: dist.Bernoulli(a),
        lambda a, b: stats.bernoulli(a),
        (0.5, 1),
        BINARY,
    ),
    "BinomialProbs": (
        lambda a, b: dist.Binomial(40, a),
        lambda a, b: stats.binom(40, a),
        (0.3, 1),
        mp.counts,
    ),
    "BetaBinomial": (
        lambda a, b: dist.BetaBinomial(a, b, 12),
        lambda a, b: stats.betabinom(12, a, b),
        (8, 8),
        mp.counts,
    ),
    "BetaNegativeBinomial": (
        lambda a, b: dist.BetaNegativeBinomial(a, b, 4),
        lambda a, b: stats.betanbinom(4, b, a),
        (6, 9),
        mp.counts,
    ),
    "Poisson": (lambda a, b: dist.Poisson(a), lambda a, b: stats.poisson(a), (12, 1), mp.counts),
    "GammaPoisson": (dist.GammaPoisson, lambda a, b: nbinom(a / b, a), (9, 2), mp.counts),
    "NegativeBinomialProbs": (
        dist.NegativeBinomialProbs,
        lambda a, b: stats.nbinom(a, 1 - b),
        (9, 0.5),
        mp.counts,
    ),
    "NegativeBinomialLogits": (
        dist.NegativeBinomialLogits,
        lambda a, b: stats.nbinom(a, expit(-b)),
        (9, 0),
        mp.counts,
    ),
    "GeometricProbs": (
        lambda a, b: dist.Geometric(a),
        lambda a, b: stats.geom(a, -1),
        (0.4, 1),
        mp.counts,
    ),
    "GeometricLogits": (
        lambda a, b: dist.Geometric(logits=a),
        lambda a, b: stats.geom(expit(a), -1),
        (0, 1),
        mp.counts,
    ),
    "CategoricalLogits": (
        lambda a, b: dist.Categorical(logits=jnp.array([0, a, b])),
        lambda a, b: table(softmax([0, a, b])),
        (0, 0),
        mp.counts,
    ),
    "OrderedLogistic": (
        lambda a, b: dist.OrderedLogistic(a, jnp.array([0, b])),
        lambda a, b: table(np.diff(expit([-np.inf, -a, b - a, np.inf]))),
        (0, 1),
        mp.counts,
    ),
    "ZeroInflatedPoisson": (
        dist.ZeroInflatedPoisson,
        lambda a, b: with_zeros(a, stats.poisson(b)),
        (0.3, 4),
        mp.counts,
    ),
    "ZeroInflatedLogits": (
        lambda a, b: dist.ZeroInflatedNegativeBinomial2(b, 9.0, gate_logits=a),
        lambda a, b: with_zeros(expit(a), nbinom(b, 9)),
        (0, 6),
        mp.counts,
    ),
    "HurdlePoisson": (
        lambda a, b: dist.HurdlePoisson(a, b),
        lambda a, b: with_zeros(a, stats.poisson(b), hurdle=True),
        (0.3, 2),
        mp.counts,
    ),
    "Normal": (dist.Normal, stats.norm, (0, 2), mp.real),
    "Cauchy": (dist.Cauchy, stats.cauchy, (0, 2), mp.real),
    "Logistic": (dist.Logistic, stats.logistic, (0, 2), mp.real),
    "Gumbel": (dist.Gumbel, stats.gumbel_r, (0, 2), mp.real),
    "SoftLaplace": (dist.SoftLaplace, stats.hypsecant, (0, 2), mp.real),
    "Laplace": (
        lambda a, b: dist.Laplace(0.0, b),
        lambda a, b: stats.laplace(0, b),
        (0, 2),
        mp.real,
    ),
    "AsymmetricLaplace": (
        lambda a, b: dist.AsymmetricLaplace(0.0, a, b),
        lambda a, b: stats.laplace_asymmetric(b, 0, a),
        (2, 1),
        mp.real,
    ),
    "Exponential": (
        lambda a, b: dist.Exponential(a),
        lambda a, b: stats.expon(0, 1 / a),
        (2, 1),
        mp.positive,
    ),
    "Gamma": (dist.Gamma, lambda a, b: stats.gamma(a, 0, 1 / b), (1, 2), mp.positive),
    "Chi2": (lambda a, b: dist.Chi2(a), lambda a, b: stats.chi2(a), (2, 1), mp.positive),
    "InverseGamma": (dist.InverseGamma, lambda a, b: stats.invgamma(a, 0, b), (3, 2), mp.positive),
    "LogNormal": (dist.LogNormal, lambda a, b: stats.lognorm(b, 0, np.exp(a)), (0, 1), mp.positive),
    "Weibull": (dist.Weibull, lambda a, b: stats.weibull_min(b, 0, a), (2, 1), mp.positive),
    "Gompertz": (dist.Gompertz, lambda a, b: stats.gompertz(a, 0, 1 / b), (1, 2), mp.positive),
    "HalfNormal": (
        lambda a, b: dist.HalfNormal(a),
        lambda a, b: stats.halfnorm(0, a),
        (2, 1),
        mp.positive,
    ),
    "HalfCauchy": (
        lambda a, b: dist.HalfCauchy(a),
        lambda a, b: stats.halfcauchy(0, a),
        (2, 1),
        mp.positive,
    ),
    "Dagum": (
        lambda a, b: dist.Dagum(a, b, 1.0),
        lambda a, b: stats.burr(b, a),
        (1, 3),
        mp.positive,
    ),
    "Levy": (lambda a, b: dist.Levy(0.0, a), lambda a, b: stats.levy(0, a), (2, 1), mp.positive),
    "Pareto": (
        lambda a, b: dist.Pareto(2.0, a),
        lambda a, b: stats.pareto(a, 0, 2),
        (3, 1),
        mp.between(2, math.inf),
    ),
    "Beta": (dist.Beta, stats.beta, (9, 9), UNIT),
    "BetaProportion": (
        dist.BetaProportion,
        lambda a, b: stats.beta(a * b, (1 - a) * b),
        (0.5, 2),
        UNIT,
    ),
    "Kumaraswamy": (
        lambda a, b: dist.Kumaraswamy(1.0, b),
        lambda a, b: stats.beta(1, b),
        (1, 2),
        UNIT,
    ),
    "VonMises": (
        dist.VonMises,
        lambda a, b: stats.vonmises(b, a),
        (0, 2),
        mp.between(-math.pi, math.pi),
    ),
    "half a TruncatedNormal": (
        lambda a, b: dist.TruncatedNormal(a, b, low=0.0),
        lambda a, b: truncated(stats.norm(a, b), 0, np.inf),
        (0, 2),
        mp.positive,
    ),
    "TruncatedNormal to infinity": (
        lambda a, b: dist.TruncatedNormal(a, b, low=0.0, high=np.inf),
        lambda a, b: truncated(stats.norm(a, b), 0, np.inf),
        (0, 2),
        mp.positive,
    ),
    "TruncatedCauchy": (
        lambda a, b: dist.TruncatedCauchy(a, b, high=0.0),
        lambda a, b: truncated(stats.cauchy(a, b), -np.inf, 0),
        (0, 2),
        mp.between(-math.inf, 0),
    ),
    "truncated Logistic": (
        lambda a, b: dist.TruncatedDistribution(dist.Logistic(a, b), -1.0, 1.0),
        lambda a, b: truncated(stats.logistic(a, b), -1, 1),
        (0, 2),
        mp.between(-1, 1),
    ),
    "truncated StudentT": (
        lambda a, b: dist.TruncatedDistribution(dist.StudentT(4.0, a, b), 0.0, 5.0),
        lambda a, b: truncated(stats.t(4, a, b), 0, 5),
        (0, 2),
        mp.between(0, 5),
    ),
    "TruncatedGamma": (
        lambda a, b: dist.TruncatedGamma(3.0, b, low=1.0),
        lambda a, b: truncated(stats.gamma(3, 0, 1 / b), 1, np.inf),
        (0, 2),
        mp.between(1, math.inf),
    ),
}
CASES = [pytest.param(*case, id=name) for name, case in LAWS.items()] + [
    pytest.param(*case, id=name, marks=pytest.mark.exhaustive) for name, case in MORE_LAWS.items()
]


def model_of(law):
    return mp.Model.from_distribution(
        lambda p, x: law(p["a"], p["b"]), {"a": mp.real, "b": mp.real}
    )


@pytest.mark.parametrize(("law", "reference", "point", "support"), CASES)
def test_density_derivatives_and_support(law, reference, point, support):
    model, point, direction = model_of(law), np.array(point, dtype=float), np.array([0.3, -0.4])
    assert model.support == support
    y = reference(*point).ppf(np.array([0.01, 0.3, 0.5, 0.8, 0.99]))
    y[np.abs(y) < 1e-12] = 0
    density = jax.vmap(bound_density(model), (None, 0, None))

    def expected(t):
        moved = reference(*(point + t * direction))
        return moved.logpmf(y) if support in (BINARY, mp.counts) else moved.logpdf(y)

    found = quickly(lambda y: by_autodiff(lambda t: density(point + t * direction, y, None)), y)
    assert_allclose(found[0], expected(0.0), rtol=1e-12, atol=1e-12)
    assert_allclose(found, by_interpolation(expected), rtol=1e-6, atol=1e-6)


# The other negative binomials inherit one sampler, which is slow to compile.
SAMPLED = [case for case in CASES if not case.id.startswith("NegativeBinomial")]


@pytest.mark.exhaustive
@pytest.mark.parametrize(("law", "reference", "point", "support"), SAMPLED)
@pytest.mark.long
def test_draws(law, reference, point, support):
    assert_follows(draws_of(model_of(law), point, 20_000), reference(*point))


def near(value):
    """A range in which the law is valid, whether the value is a chance, a scale or a location."""
    return mp.real if value <= 0 else UNIT if value < 1 else mp.positive


@pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
@pytest.mark.exhaustive
@pytest.mark.long
@pytest.mark.parametrize(("law", "reference", "point", "support"), CASES)
def test_the_maximum_is_scipys(law, reference, point, support, request):
    y = reference(*point).ppf((np.arange(40) + 0.5) / 40)

    def loss(values):
        at = reference(*values)
        logs = at.logpmf(y) if support in (BINARY, mp.counts) else at.logpdf(y)
        return -np.nan_to_num(logs.sum(), nan=-np.inf)

    # Some laws use only one of the two values.
    used = [
        name
        for name, step in zip("ab", np.eye(2), strict=True)
        if loss(point + step / 50) != loss(point)
    ]
    values = dict(zip("ab", map(float, point), strict=True))
    model = mp.Model.from_distribution(
        lambda p, x: law(*(values | p).values()), {name: near(values[name]) for name in used}
    )
    try:
        fit = mp.fit(model, y, start={name: values[name] for name in used})
    except mp.InferenceError as refusal:
        assert "Laplace" in request.node.name and refusal.status == mp.Status.NOT_SMOOTH
        return
    with np.errstate(all="ignore"):
        highest = -optimize.minimize(loss, point, method="Nelder-Mead").fun
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-4)
