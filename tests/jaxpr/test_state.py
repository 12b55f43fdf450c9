"""Nothing that changes after a call, and no earlier call, changes a result."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from ratio_study import counts, run
from scipy import stats

import mpjax as mp
from mpjax._jaxpr.frozen import freeze
from mpjax._jaxpr.settings import _FIXED
from mpjax._model.data import make_rows
from mpjax._numerics.keys import seeded

Y = np.array([-1.3, -0.4, 0.2, 0.9, 1.1, 1.8, 2.6, 0.5])
ONE = np.ones(())
evaluate = jax.jit(lambda function, at: function(at))
slope = jax.jit(lambda function, at: jax.grad(function)(at))
curvature = jax.jit(lambda function, at: jax.grad(jax.grad(function))(at))


def normal(sd=lambda: 1.0, drawn_sd=lambda: 1.0, **options):
    return mp.Model(
        lambda p, y, x: norm.logpdf(y, p["m"], sd()),
        {"m": mp.real},
        mp.real,
        sample=lambda key, p, x: p["m"] + drawn_sd() * jax.random.normal(key),
        **options,
    )


def test_a_fit_owns_its_data_and_its_results():
    y, sd = Y.copy(), np.ones(1)

    def careless_start(y, x):
        y -= y.mean()
        return {"m": 0.0}

    fit = mp.fit(normal(lambda: jnp.sum(sd), start=careless_start), y)
    y[0], sd[0], fit.covariance[0, 0] = 50, 3, 7
    assert fit.test("m", method="signed-root").r == approx(np.sqrt(8) * Y.mean())
    assert fit.se["m"] == approx(8**-0.5)


@pytest.mark.parametrize("kind", [float, int, bool])
def test_rows_own_their_covariates(kind):
    x = np.array([0, 1, 1], dtype=kind)
    frame = pd.DataFrame({"x": x}, copy=False)
    rows = make_rows(normal().definition, {"array": x, "column": frame["x"]})
    x[0] = 1
    assert_array_equal(list(rows.x.values()), [[0, 1, 1]] * 2)


def with_rule(factor):
    @jax.custom_jvp
    def function(at):
        return at

    function.defjvp(lambda primals, tangents: (function(*primals), factor(*primals) * tangents[0]))
    return function


def test_a_frozen_function_owns_every_array():
    scalar, vector = np.array(2.0), np.ones(3)
    inner = jax.jit(lambda at: jnp.sum(at * vector) * scalar)
    ruled = with_rule(lambda at: jnp.sum(at * vector) * scalar)
    frozen = freeze("f", lambda at: inner(at) + ruled(at) * scalar + jnp.sum(at * vector), ONE)
    scalar[...], vector[:] = 100, 100
    assert (evaluate(frozen, ONE), slope(frozen, ONE)) == (6 + 2 + 3, 6 + 12 + 3)


def test_functions_that_differ_only_in_a_rule():
    def by_defjvps(k):
        function = jax.custom_jvp(lambda at: at)
        function.defjvps(lambda tangent, *_: k * tangent)
        return function

    def by_vjp(k):
        function = jax.custom_vjp(lambda at: at)
        function.defvjp(lambda at: (at, None), lambda _, back: (k * back,))
        return function

    for k in (2.0, 50.0):
        for function in (with_rule(lambda _, k=k: k), by_defjvps(k), by_vjp(k)):
            assert slope(freeze("f", function, ONE), ONE) == k
        assert curvature(freeze("f", with_rule(with_rule(lambda _, k=k: k)), ONE), ONE) == k


def test_a_rule_is_frozen_with_its_function_and_compiled_once():
    known = {"k": 2.0}
    function = with_rule(lambda _: known["k"])
    first, again = (freeze("f", function, ONE) for _ in range(2))
    known["k"] = 3.0
    assert first.program == again.program
    assert (slope(first, ONE), slope(freeze("f", function, ONE), ONE)) == (2, 3)


def test_functions_that_differ_only_in_a_callback():
    def t_density(df):
        return lambda at: jax.pure_callback(lambda y: stats.t.logpdf(y, df), at, at)

    for df in (2, 50):
        assert evaluate(freeze("f", t_density(df), ONE), ONE) == approx(stats.t.logpdf(1, df))


@pytest.mark.exhaustive
def test_fits_that_differ_only_in_a_callback():
    def model(df):
        @jax.custom_jvp
        def log_t(z):
            return jax.pure_callback(
                lambda z: stats.t.logpdf(z, df), z, z, vmap_method="expand_dims"
            )

        log_t.defjvps(lambda tangent, _, z: -(df + 1) * z / (df + z**2) * tangent)
        return mp.Model(lambda p, y, x: log_t(y - p["m"]), {"m": mp.real}, mp.real)

    for df in (2, 50):
        location = stats.t.fit(Y, fdf=df, fscale=1)[1]
        fit = mp.fit(model(df), Y)
        assert fit.params["m"] == approx(location, abs=1e-4)
        assert fit.log_likelihood == approx(stats.t.logpdf(Y, df, location).sum())


def test_a_global_inside_the_users_own_jit_or_loop_is_seen():
    known = {"k": 0.0}

    def body(carry, _):
        return carry * known["k"], None

    functions = [
        jax.jit(lambda at: at * known["k"]),
        lambda at: jax.lax.scan(body, at, length=1)[0],
    ]
    for known["k"] in (2.0, 3.0):
        assert [evaluate(freeze("f", f, ONE), ONE) for f in functions] == [known["k"]] * 2


def test_a_regressions_density_is_traced_once():
    calls = []

    def density(p, y, x):
        calls.append(1)
        return norm.logpdf(y, p["a"] + p["b"] * x, jnp.exp(p["c"]))

    model = mp.Model(density, dict.fromkeys("abc", mp.real), mp.real)
    assert (model.definition.bind(make_rows(model.definition, Y)).coefficients, len(calls)) == (
        2,
        1,
    )


@pytest.mark.exhaustive
def test_a_fit_keeps_the_sampler_that_it_was_fitted_with(tmp_path):
    known = {"sd": 1.0}
    fit = mp.fit(normal(drawn_sd=lambda: known["sd"]), Y)
    known["sd"] = 5.0
    found = fit.test("m", alternative="greater", method="bootstrap").pvalue
    exact = stats.norm.sf(np.sqrt(8) * Y.mean())
    assert found == approx(exact, abs=4 * np.sqrt(exact / 9999))
    with pytest.raises(mp.MpjaxError, match="changed since it was fitted"):
        fit.calibration("m", "wald", checkpoint=tmp_path / "study.json")


@pytest.mark.exhaustive
def test_a_calibration_and_a_prior_are_of_the_fitted_model():
    known = {"power": 1.0}
    model = mp.Model(
        lambda p, y, x: norm.logpdf(y, p["m"] ** known["power"]),
        {"m": mp.positive},
        mp.real,
        sample=lambda key, p, x: p["m"] ** known["power"] + jax.random.normal(key),
    )
    fit = mp.fit(model, Y + 5)
    known["power"] = 3.0
    estimates = fit.calibration("m", "wald", 2000, keep=True).replicates()["estimate"]
    assert estimates.std() == approx(8**-0.5, rel=4 / np.sqrt(2 * 2000))
    # Jeffreys' prior for a normal mean is flat; for its cube root it is not.
    assert_allclose(np.diff(fit.prior("m").log_density({"m": np.array([4.0, 6.0])})), 0, atol=1e-6)


def test_a_broken_sampler_stops_only_what_draws():
    fit = mp.fit(normal(drawn_sd=lambda: {}["sd"]), Y)
    with pytest.raises(mp.MpjaxError, match="sd"):
        fit.test("m", method="bootstrap")


def test_without_float64_everything_is_refused():
    fit = mp.fit(normal(), Y)
    for call in (lambda: mp.fit(normal(), Y), lambda: fit.test("m"), lambda: run(10)):
        with jax.enable_x64(False), pytest.raises(mp.MpjaxError, match="jax_enable_x64"):
            call()


@contextlib.contextmanager
def global_flags(**flags):
    before = {name: jax.config.values[name] for name in flags}
    try:
        for name, value in flags.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


OTHER_FLAGS = {
    "jax_threefry_partitionable": False,
    "jax_default_prng_impl": "rbg",
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_default_matmul_precision": "bfloat16",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_disable_jit": True,
}


def test_global_flags_change_no_count():
    expected = counts(run(3000))
    with global_flags(**OTHER_FLAGS, jax_enable_x64=False), jax.enable_x64(True):
        assert counts(run(3000)) == expected


@pytest.mark.exhaustive
def test_global_flags_change_no_fit():
    def results():
        table = {"y": [0, 0, 1, 0, 1, 1, 0, 1], "x": Y}
        fit = mp.regress("y ~ x", table, "binomial")
        prior = fit.prior("x").log_density({"Intercept": np.zeros(2), "x": np.array([0.5, np.nan])})
        drawn = mp.fit(normal(), Y).test("m", 0.5, method=mp.Bootstrap(199))
        return [fit.test("x").pvalue, drawn.pvalue, *prior.tolist()]

    with global_flags(**OTHER_FLAGS, jax_random_seed_offset=7):
        found = results()
    assert_array_equal(found, results())


@pytest.mark.parametrize("seed", [0, 5, 2**40 + 3])
def test_a_seed_has_one_key(seed):
    expected = jax.random.key_data(jax.random.fold_in(jax.random.key(seed), 0))
    with global_flags(jax_random_seed_offset=7):
        assert_array_equal(jax.random.key_data(seeded(seed)), expected)


@pytest.mark.parametrize(
    ("flag", "value", "draw"),
    [
        ("jax_high_dynamic_range_gumbel", True, jax.random.gumbel),
        ("jax_random_normal_mode", "highest", jax.random.normal),
        ("jax_legacy_random_uniform", False, jax.random.normal),
    ],
)
def test_a_samplers_flags_change_no_draw(flag, value, draw):
    if flag not in jax.config.values:
        pytest.skip(f"This JAX has no {flag}.")
    key, model = jax.random.key(1), normal()

    def estimates():
        generate = lambda key, p, x: draw(key, (8,))  # noqa: E731
        study = mp.simulate(
            model, {"m": 0.0}, "m", 8, None, "wald", 20, generate=generate, keep=True
        )
        return study.replicates()["estimate"]

    usual = estimates(), draw(key, (8,))
    assert np.isfinite(usual[0]).all()
    with global_flags(**{flag: value}):
        assert_array_equal(estimates(), usual[0])
        assert np.any(draw(key, (8,)) != usual[1])


def test_every_flag_that_jaxs_samplers_read_is_accounted_for():
    package = Path(jax.__file__).parent / "_src"
    sources = [*package.glob("random.py"), *package.glob("prng.py"), *package.glob("random/*.py")]
    read = {
        name for path in sources for name in re.findall(r"config\.(\w+)\.value", path.read_text())
    }
    change_no_draw = {"auto_pcast", "enable_checks", "enable_custom_prng", "legacy_prng_key"}
    change_no_draw |= {"remove_size_one_mesh_axis_from_type", "threefry_gpu_kernel_lowering"}
    change_no_draw |= {"_check_vma"}
    others = {name.removeprefix("use_") for name in read} - change_no_draw - _FIXED.keys()
    assert others == {"random_seed_offset"}  # `seeded` makes keys without it.


@pytest.mark.parametrize("imports", ["mpjax, jax", "jax, mpjax"])
def test_float64_is_on_and_stays_out_of_the_environment(imports):
    code = f"import os, {imports}; print(jax.numpy.ones(1).dtype, 'JAX_ENABLE_X64' in os.environ)"
    environment = {k: v for k, v in os.environ.items() if k != "JAX_ENABLE_X64"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.split() == ["float64", "False"]
