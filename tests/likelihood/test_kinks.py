"""A smooth density written in pieces gets its true derivatives, and a true kink is named."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import mpjax as mp
from mpjax._jaxpr.compiling import quick_jit
from mpjax._likelihood.kinks import has_kink
from mpjax._model.data import make_rows


def tail(a):
    return jnp.log1p(jnp.exp(-jnp.abs(a)))


SOFTPLUS = {
    "clip": lambda a: jnp.clip(a, 0) + tail(a),
    "relu": lambda a: jax.nn.relu(a) + tail(a),
    "minimum": lambda a: a - jnp.minimum(a, 0) + tail(a),
    "clamp": lambda a: jax.lax.clamp(0.0, a, jnp.inf) + tail(a),
    "where": lambda a: jnp.where(a > 0, a, 0.0) + tail(a),
    "sign": lambda a: a * (1 + jnp.sign(a)) / 2 + tail(a),
    "max": lambda a: jnp.max(jnp.array([0.0, a])) + tail(a),
    "cond": lambda a: jax.lax.cond(a < 99, lambda: jnp.maximum(0, a) + tail(a), lambda: a),
}
SUCCESSES = np.repeat([1.0, 0.0], [15, 5])
Y = np.array([-1.3, -0.4, 0.2, 0.9, 1.1, 1.8, 2.6, 0.5, 1.4])


def logit(softplus):
    return mp.Model(lambda p, y, x: y * p["a"] - softplus(p["a"]), {"a": mp.real}, mp.finite(0, 1))


@pytest.mark.parametrize("name", SOFTPLUS)
def test_the_derivatives_of_a_logit_in_pieces(name):
    model = logit(SOFTPLUS[name])
    rows = make_rows(model.definition, None, n=20)
    likelihood = model.definition.bind(rows)

    def at(point):
        arguments = point, SUCCESSES, rows
        return likelihood.observed(*arguments), has_kink(likelihood, *arguments)

    (value, score, information), kinked = quick_jit(lambda _: 1)(at)(np.zeros(1))
    assert_allclose([value, *score, *information[0]], [-20 * np.log(2), 15 - 10, 20 / 4])
    # NumPyro's own form is swapped for softplus, and leaves no switch.
    assert likelihood.can_kink == (name != "clip") and not kinked


@pytest.mark.exhaustive
def test_a_logit_in_pieces_is_tested_at_its_joint():
    # Jeffreys' prior matches, which makes T the score statistic.
    r = np.sqrt(2 * (15 * np.log(1.5) + 5 * np.log(0.5)))
    score = (15 - 10) / np.sqrt(20 / 4)
    found = mp.fit(logit(SOFTPLUS["minimum"]), SUCCESSES).test("a", 0.0)
    assert found.pvalue == approx(2 * stats.norm.sf(r + np.log(score / r) / r), rel=1e-6)
    assert found.status == mp.Status.OK


def bent(p, y, x):
    return norm.logpdf(y, p["m"] + jnp.maximum(p["m"], 0))


@pytest.mark.exhaustive
def test_a_kink_at_the_null_is_named_but_leaves_the_signed_root():
    fit = mp.fit(mp.Model(bent, {"m": mp.real}, mp.real), Y)
    with pytest.raises(mp.InferenceError, match="kink") as refusal:
        fit.test("m", 0.0)
    assert refusal.value.status == mp.Status.NOT_SMOOTH
    assert fit.test("m", 0.0, method="signed-root").r == approx(3 * Y.mean())
    assert fit.test("m", 0.1).statistic == approx(3 * (Y.mean() - 0.2), rel=1e-6)


def special_case(p, y, x):
    return norm.logpdf(y, jnp.where(p["m"] == 1, 1.0, jnp.log(p["m"]) / (p["m"] - 1)))


@pytest.mark.parametrize(
    ("density", "joint"), [(bent, 0.0), (jax.checkpoint(bent), 0.0), (special_case, 1.0)]
)
def test_a_kink_is_found_at_its_joint_only(density, joint):
    model = mp.Model(density, {"m": mp.real}, mp.real)
    rows = make_rows(model.definition, None, n=len(Y))
    likelihood, points = model.definition.bind(rows), joint + np.array([[0.0], [0.01], [-0.01]])
    found = quick_jit(lambda _: 1)(jax.vmap(lambda point: has_kink(likelihood, point, Y, rows)))
    assert found(points).tolist() == [True, False, False]


def laplace(p, y, x):
    return -jnp.abs(y - p["m"]) / p["s"] - jnp.log(2 * p["s"])


@pytest.mark.parametrize("y", [Y[:-1], pytest.param(Y, marks=pytest.mark.exhaustive)])
def test_a_laplace_location_is_not_smooth(y):
    with pytest.raises(mp.InferenceError, match="kink") as refusal:
        mp.fit(mp.Model(laplace, {"m": mp.real, "s": mp.positive}, mp.real), y)
    assert refusal.value.status == mp.Status.NOT_SMOOTH


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        (bent, True),
        (lambda p, y, x: -jnp.abs(y) * jnp.exp(p["m"]) + p["m"] - jnp.log(2), False),
        (lambda p, y, x: jnp.where(y > 0, norm.logpdf(y, p["m"]), norm.logpdf(y, p["m"])), False),
        (lambda p, y, x: jax.nn.logsumexp(norm.logpdf(y, jnp.array([0, p["m"]]))), False),
    ],
)
def test_only_a_switch_that_the_parameters_reach_is_watched(density, expected):
    model = mp.Model(density, {"m": mp.real}, mp.real)
    assert model.definition.bind(make_rows(model.definition, None)).can_kink == expected


@pytest.mark.exhaustive
def test_separation_is_not_blamed_on_a_clip():
    def density(p, y, x):
        chance = jnp.clip(jax.nn.sigmoid(p["a"] + p["b"] * x), 1e-12, 1 - 1e-12)
        return y * jnp.log(chance) + (1 - y) * jnp.log1p(-chance)

    with pytest.raises(mp.InferenceError) as refusal:
        mp.fit(mp.Model(density, {"a": mp.real, "b": mp.real}, mp.finite(0, 1)), Y > 0.7, Y)
    assert refusal.value.status == mp.Status.NO_FINITE_MLE


@pytest.mark.exhaustive
def test_a_study_counts_the_replicates_at_a_kink():
    model = mp.Model(
        bent,
        {"m": mp.real},
        mp.real,
        sample=lambda key, p, x: p["m"] + jnp.maximum(p["m"], 0) + jax.random.normal(key),
    )
    with pytest.warns(mp.MpjaxWarning, match="not_smooth"):
        study = mp.simulate(model, {"m": 0.0}, "m", n=5, replications=200, progress=False)
    assert study.size().failed >= 199


@pytest.mark.parametrize(
    ("around", "expected"),
    [(lambda part, y: part - 1, False), (lambda part, y: jnp.logaddexp(part, -(y**2)), True)],
)
def test_the_end_of_a_support_is_a_kink_only_inside_a_mixture(around, expected):
    def density(p, y, x):
        return around(jnp.where(y > p["a"], p["a"] - y, -jnp.inf), y)

    definition = mp.Model(density, {"a": mp.real}, mp.real).definition
    assert definition.bind(make_rows(definition, None)).can_kink == expected


def test_the_end_of_a_survival_function_is_watched():
    def log_survival(p, y, x):
        return jnp.where(y < p["b"], jnp.log1p(-y / p["b"]), -jnp.inf)

    parts = (lambda p, y, x: -jnp.log(p["b"]) + 0 * y, {"b": mp.positive}, mp.positive)
    definition = mp.Model(*parts, log_survival=log_survival).definition
    assert definition.bind(make_rows(definition, None), survival=True).can_kink
