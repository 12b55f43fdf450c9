"""The repairs of a density know every primitive of the installed JAX, and say when they do not."""

import jax
import jax.extend.core.primitives
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy.special import expit
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import optimize, special

import mpjax as mp
from mpjax._jaxpr.primitives import CALLS, CLASSIFIED

DOSES = np.repeat([0.0, 0.25, 0.5, 1.0], 3)
NOISE = np.random.default_rng(0).normal(0, 0.03, 12)


def test_every_primitive_is_classified():
    modules = jax.lax, jax.lax.linalg, jax.extend.core.primitives
    found = {
        value.name for m in modules for value in vars(m).values() if isinstance(value, Primitive)
    }
    assert len(found) > 150
    assert found - CLASSIFIED == set()


def test_every_high_level_operation_of_jax_numpy_is_classified():
    hijax = pytest.importorskip("jax._src.hijax")
    base = getattr(hijax, "HiPrim", None) or hijax.VJPHiPrimitive
    found = {kind.__name__ for kind in base.__subclasses__() if ".numpy" in kind.__module__}
    assert found - CLASSIFIED == set()


def test_an_interpolated_curve_needs_no_warning():
    knots, heights = np.array([0.0, 0.5, 1.0]), np.array([0.0, 2.0, 3.0])
    shape = np.interp(DOSES, knots, heights)
    model = curve_model(lambda a, b, x: a + jnp.interp(x, knots, b * heights))
    fit = mp.fit(model, 1 + 2 * shape + NOISE, DOSES)
    assert_allclose([fit.params["b"], fit.params["a"]], np.polyfit(shape, 1 + 2 * shape + NOISE, 1))


@pytest.mark.parametrize(
    "wrap", [jax.jit, jax.checkpoint, lambda f: jax.lax.composite(f, "tests.wrapped")]
)
def test_each_way_to_call_a_function_is_a_call(wrap):
    (equation,) = jax.make_jaxpr(wrap(lambda x: jnp.sin(x) + x))(1.0).eqns
    assert equation.primitive.name in CALLS


def curve_model(mean):
    def log_density(p, y, x):
        return norm.logpdf(y, mean(p["a"], p["b"], x), 0.03)

    return mp.Model(log_density, {"a": mp.real, "b": mp.positive}, mp.real)


@pytest.mark.parametrize(
    "mean",
    [
        lambda xp, sigmoid, a, b, x: sigmoid(a + b * xp.log2(x)),
        lambda xp, sigmoid, a, b, x: sigmoid(a + xp.log2(b * x)) * b,
        lambda xp, sigmoid, a, b, x: a + xp.arcsin(x**b),
        lambda xp, sigmoid, a, b, x: a + xp.arccos(x**b),
    ],
)
def test_data_may_sit_where_a_derivative_is_infinite(mean):
    with np.errstate(divide="ignore"):
        y = mean(np, special.expit, 0.5, 1.2, DOSES) + NOISE
        expected = optimize.least_squares(
            lambda at: mean(np, special.expit, *at, DOSES) - y, [0.5, 1.2], "3-point", xtol=1e-14
        ).x
    fit = mp.fit(curve_model(lambda *a: mean(jnp, expit, *a)), y, DOSES, {"a": 0.5, "b": 1.2})
    assert_allclose(list(fit.params.values()), expected, rtol=1e-6)
    low, high = fit.interval("b")
    assert low < expected[1] < high


def test_a_kink_inside_a_checkpoint_is_found():
    model = mp.Model(
        jax.checkpoint(lambda p, y, x: -jnp.abs(y - p["m"]) - jnp.log(2)), {"m": mp.real}, mp.real
    )
    with pytest.raises(mp.InferenceError) as refusal:
        mp.fit(model, NOISE[:11])
    assert refusal.value.status == mp.Status.NOT_SMOOTH


def test_an_unknown_primitive_is_named():
    same = Primitive("from_a_later_jax")
    same.def_impl(lambda x: x)
    same.def_abstract_eval(lambda x: x)
    mlir.register_lowering(same, lambda context, x: [x])
    ad.primitive_jvps[same] = lambda values, steps: (same.bind(*values), steps[0])
    batching.defvectorized(same)
    model = mp.Model(lambda p, y, x: norm.logpdf(y, same.bind(p["m"])), {"m": mp.real}, mp.real)
    with pytest.warns(mp.MpjaxWarning, match="from_a_later_jax"):
        fit = mp.fit(model, NOISE)
    assert fit.params["m"] == pytest.approx(NOISE.mean())
