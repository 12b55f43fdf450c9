"""A model written with each density of jax.scipy.stats is fitted, or refused with the cause."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from jax.scipy import stats as jax_stats
from pytest import approx
from scipy import optimize, stats

import mpjax as mp

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")]
REAL, POSITIVE, UNIT = (mp.real, 0.5), (mp.positive, 2.0), (mp.between(0, 1), 0.4)
CIRCLE = mp.between(-np.pi, np.pi)

# The support, and each argument: a fixed value, or a parameter's range and its truth.
LAWS = {
    "bernoulli": (mp.finite(0, 1), UNIT),
    "beta": (mp.between(0, 1), POSITIVE, POSITIVE),
    "betabinom": (mp.counts, 10, POSITIVE, POSITIVE),
    "binom": (mp.counts, 10, UNIT),
    "cauchy": (mp.real, REAL, POSITIVE),
    "chi2": (mp.positive, POSITIVE),
    "expon": (mp.positive, 0, POSITIVE),
    "gamma": (mp.positive, POSITIVE, 0, POSITIVE),
    "gennorm": (mp.real, POSITIVE),
    "geom": (mp.counts, UNIT),
    "gumbel_l": (mp.real, REAL, POSITIVE),
    "gumbel_r": (mp.real, REAL, POSITIVE),
    "laplace": (mp.real, 0, POSITIVE),
    "logistic": (mp.real, REAL, POSITIVE),
    "nbinom": (mp.counts, POSITIVE, UNIT),
    "norm": (mp.real, REAL, POSITIVE),
    "pareto": (mp.between(1, np.inf), POSITIVE),
    "poisson": (mp.counts, POSITIVE),
    "t": (mp.real, POSITIVE, REAL, POSITIVE),
    "truncnorm": (mp.positive, 0.0, np.inf, 0, POSITIVE),
    "vonmises": (CIRCLE, POSITIVE),
    "wrapcauchy": (mp.between(0, 2 * np.pi), UNIT),
}


def log_density_of(law):
    return getattr(law, "logpdf", None) or law.logpmf


def fitted(name, support, *arguments):
    free = {f"a{j}": each for j, each in enumerate(arguments) if isinstance(each, tuple)}

    def filled(p):
        return [p.get(f"a{j}", each) for j, each in enumerate(arguments)]

    truth = {key: value for key, (_, value) in free.items()}
    y = getattr(stats, name).rvs(*filled(truth), size=40, random_state=0)
    ours, theirs = (log_density_of(getattr(module, name)) for module in (jax_stats, stats))
    params = {key: domain for key, (domain, _) in free.items()}
    fit = mp.fit(mp.Model(lambda p, y, x: ours(y, *filled(p)), params, support), y)

    def loss(values):
        return -np.nan_to_num(
            theirs(y, *filled(dict(zip(free, values, strict=True)))).sum(), nan=-np.inf
        )

    return fit, -optimize.minimize(loss, list(truth.values()), method="Nelder-Mead").fun


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.exhaustive] * (name != "gumbel_r")) for name in LAWS],
)
def test_the_maximum_is_scipys(name):
    fit, highest = fitted(name, *LAWS[name])
    assert fit.log_likelihood == approx(highest, abs=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "law", "cause"),
    [
        ("uniform", (mp.positive, 0, POSITIVE), "support"),
        ("laplace", (mp.real, REAL, POSITIVE), "kink"),
    ],
)
def test_an_irregular_one_is_refused_with_the_cause(name, law, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        fitted(name, *law)[0].interval(f"a{int(name == 'uniform')}")


def by_callback(value):
    return jax.pure_callback(np.sin, jax.typeof(value), value, vmap_method="expand_dims")


@pytest.mark.parametrize(
    "term",
    [lambda a: special.betainc(a, 2.0, 0.3), lambda a: special.gammainc(a, 2.0), by_callback],
)
def test_a_density_that_jax_cannot_differentiate_twice(term):
    model = mp.Model(lambda p, y, x: -jnp.square(y - term(p["a"])), {"a": mp.positive}, mp.real)
    with pytest.raises(mp.MpjaxError, match="cannot differentiate"):
        mp.fit(model, [0.1, 0.5, 0.4])
