import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from jax.scipy.stats import multivariate_normal, norm
from scipy import integrate, optimize, special, stats
from sources import reference

import mpjax as mp

slow = pytest.mark.exhaustive
NEARLY_SEPARATED = {
    "x": [1, 2, 3, 4, 5, 6, 6.01, 7, 8, 9, 10, 11],
    "y": [0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1],
}
COUNTS = {"y": [0, 3, 1, 6, 2, 4, 3, 9, 4, 7, 2, 8], "group": [0] * 6 + [1] * 6}


def normal_regression(rows, coefficients):
    """The fit, and the law of its first slope."""
    rng = np.random.default_rng(rows)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, coefficients - 1))])
    y = rng.normal(size=rows)
    beta, squares = np.linalg.lstsq(x, y)[:2]
    scale = np.sqrt(squares[0] / (rows - coefficients) * np.linalg.inv(x.T @ x)[1, 1])
    model = mp.models.regression("gaussian", [f"b{j}" for j in range(coefficients)])
    return mp.fit(model, y, x), stats.t(rows - coefficients, beta[1], scale), (model, y, x)


@pytest.mark.parametrize(
    ("rows", "coefficients", "draws"),
    [(5, 3, 64), pytest.param(12, 7, 64, marks=slow), pytest.param(12, 7, 0, marks=slow)],
)
def test_normal_regression_gives_students_t(rows, coefficients, draws):
    fit, law, _ = normal_regression(rows, coefficients)
    method, tails = (
        mp.Posterior(draws=draws),
        np.append(np.linspace(0.5, 0.01, 15), 0.1 ** np.arange(3, 13)),
    )
    found = fit.significance("b1", law.isf(tails), method)
    assert not found.status.any()
    np.testing.assert_allclose(found.pvalue, tails, atol=5e-5, rtol=0)
    np.testing.assert_allclose(found.pvalue, tails, rtol=0.02)
    interval = fit.interval("b1", method=method)
    np.testing.assert_allclose(law.cdf(list(interval)), [0.025, 0.975], atol=5e-5)
    assert 0 < interval.numerical_error < 0.01


@slow
def test_a_gamma_regression_near_its_normal_limit_gives_students_t():
    _, law, (_, y, x) = normal_regression(5, 3)
    model = mp.models.regression("gamma", ["b0", "b1", "b2"])
    interval = mp.fit(model, np.exp(y / 1000), x).interval("b1", method="auto")
    assert interval.method == "posterior (Laplace)"
    np.testing.assert_allclose(law.cdf(1000 * np.array([*interval])), [0.025, 0.975], atol=2e-4)


def test_a_test_reports_its_error_and_the_signed_root():
    fit, law, _ = normal_regression(5, 3)
    result = fit.test("b1", 0.3, method="auto")
    assert result.method == "posterior"
    assert 0 < result.numerical_error < 1e-3
    t = (law.median() - 0.3) / law.kwds.get("scale", law.args[2])
    assert result.r == pytest.approx(np.sign(t) * np.sqrt(5 * np.log1p(t**2 / 2)))


def one_way(p, y, x):
    return multivariate_normal.logpdf(y, jnp.full(3, p["mu"]), p["ve"] * np.eye(3) + p["va"])


def exact_case(name):
    case, known = textbook.CASES[name], reference("exact_pvalues")[name]
    data, model = known["data"], case.model
    if name == "random_effects_ratio":  # It is exact where the variance may be negative.
        params = {"mu": mp.real, "va": mp.real, "ve": mp.positive}
        model = mp.Model(one_way, params, (mp.real,) * 3, start=lambda y, x: {"va": 0.5})
    y = (
        np.array(data["groups"])
        if "groups" in data
        else np.column_stack([*data.values()]).squeeze()
    )
    return mp.fit(model, y), case, known


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "normal_quantile" else slow)
        for name in reference("exact_pvalues")
    ],
)
def test_exact_p_values(name):
    fit, case, known = exact_case(name)
    method = mp.Posterior(mp.ClosedForm(case.log_prior))
    found = fit.significance(case.interest, [known["null"]], method)
    assert 1 - found.pvalue[0] == pytest.approx(known["greater"], abs=1e-4)
    assert found.status[0] == mp.Status.OK


@slow
@pytest.mark.parametrize("name", ["normal_quantile", "exponential_stress_strength"])
def test_the_default_prior_is_exact_through_the_ode(name):
    fit, case, known = exact_case(name)
    found = fit.significance(case.interest, [known["null"]], "posterior")
    assert 1 - found.pvalue[0] == pytest.approx(known["greater"], abs=1e-4)


@slow
def test_a_prior_that_the_characteristics_change():
    """The lognormal mean's closed form, from its values on one surface alone."""
    case, y = textbook.CASES["lognormal_mean"], np.exp([1.2, 0.4, 2.9, 1.7, 0.8, 2.1, 3.4, 1.1])

    def on_the_surface(p):
        return case.log_prior(p) + jnp.log(case.interest(p) / 9.0) * (1 + p["sigma"])

    mu, sigma = np.meshgrid(np.linspace(-6, 9, 3001), np.geomspace(0.2, 30, 1500))
    log_density = stats.norm.logpdf(np.log(y)[:, None, None], mu, sigma).sum(axis=0)
    density = np.exp(log_density + case.log_prior({"sigma": sigma})) * sigma
    exact = density[mu + sigma**2 / 2 > np.log(5.0)].sum() / density.sum()
    method = mp.Posterior(mp.InitialCondition(at=9.0, log_density=on_the_surface))
    found = mp.fit(case.model, y).significance(case.interest, [5.0], method)
    assert found.pvalue[0] == pytest.approx(exact, abs=2e-3)


def test_nearly_separated_data_get_sensible_limits():
    fit = mp.regress("y ~ x", NEARLY_SEPARATED, "binomial")
    interval = fit.interval("x", method="auto")
    assert interval.method == "posterior"
    assert interval.low < fit.params["x"] < interval.high
    for limit, exact in zip(interval, (0.235, 294.4), strict=True):
        assert exact / 2 < limit < 2 * exact
    with pytest.warns(mp.MpjaxWarning, match="auto"):
        fit.interval("x")


@slow
def test_laplace_alone_is_the_formula():
    x, y = np.arange(12.0), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1])
    design = np.column_stack([np.ones(12), x])

    def density(slope):
        level = optimize.brentq(lambda a: np.sum(y - special.expit(a + slope * x)), -200, 200)
        eta = level + slope * x
        weights = special.expit(eta) * special.expit(-eta)
        likelihood = np.exp(np.sum(y * eta - np.logaddexp(0, eta)))
        return likelihood * np.sqrt(np.linalg.det(design.T @ (weights[:, None] * design)))

    below, above = (integrate.quad(density, *ends)[0] for ends in ((-3, 0), (0, 6)))
    found = mp.regress("y ~ x", {"x": x, "y": y}, "binomial").test(
        "x", 0, "greater", mp.Posterior(draws=0)
    )
    assert found.pvalue == pytest.approx(below / (below + above), abs=1e-4)


@pytest.mark.parametrize("scale", ["positive", pytest.param("log", marks=slow)])
def test_an_improper_posterior_has_no_number(scale):
    known = reference("few_groups")["meta_diuretics"]
    tau = (lambda p: p["tau"]) if scale == "positive" else lambda p: jnp.exp(p["tau"])
    model = mp.Model(
        lambda p, y, v: norm.logpdf(y, p["mu"], jnp.sqrt(v + tau(p) ** 2)),
        {"mu": mp.real, "tau": mp.positive if scale == "positive" else mp.real},
        mp.real,
    )
    fit, flat = mp.fit(model, known["y"], known["v"]), mp.Posterior(mp.ClosedForm(None))
    for interest in ["mu", "tau"][: 1 + (scale == "log")]:
        with pytest.raises(mp.InferenceError) as error:
            fit.interval(interest, method=flat)
        assert error.value.status == mp.Status.IMPROPER_POSTERIOR


@slow
def test_the_negative_binomial_takes_jeffreys_prior_for_its_size():
    fit = mp.regress("y ~ group", COUNTS, "negative_binomial")
    # The likelihood ratio gives 0.056, the bootstrap 0.080 and r* 0.098.
    assert 0.07 < fit.test("group", method="posterior").pvalue < 0.16


@slow
def test_many_strata_put_the_posterior_far_from_the_estimate():
    pairs, y = 40, np.random.default_rng(2).normal(size=80)
    fit = mp.regress("y ~ C(pair)", {"y": y, "pair": np.repeat(np.arange(pairs), 2)}, "gaussian")
    squares = np.sum(np.diff(y.reshape(-1, 2)) ** 2) / 2
    exact = np.sqrt(squares / stats.chi2.isf([0.025, 0.975], pairs))
    np.testing.assert_allclose(list(fit.interval("sigma", method="auto")), exact, rtol=1e-4)


@slow
def test_a_seed_fixes_the_result_and_the_error_is_honest():
    rng = np.random.default_rng(3)
    table = {"a": rng.normal(size=10), "b": rng.normal(size=10), "y": rng.weibull(2, 10)}
    fit = mp.regress("y ~ a + b", table, "weibull")
    results = [fit.test("a", 0.2, method=mp.Posterior(seed=seed)) for seed in (0, 0, *range(1, 8))]
    values, errors = np.array([(r.pvalue, r.numerical_error) for r in results]).T
    assert values[0] == values[1] != values[2]
    assert 0.3 < np.mean(errors) / np.std(values) < 5
    curve = fit.significance("a", np.linspace(-1, 1, 201), "posterior").statistic
    assert np.all(np.diff(curve) < 0)
    assert np.max(np.abs(np.diff(curve, 3))) < 0.2 * np.max(np.abs(np.diff(curve, 2)))  # No kink.


@slow
def test_a_study_has_the_t_tests_statistics():
    model, x = normal_regression(5, 3)[2][::2]
    truth = {"b0": 0.0, "b1": 1.0, "b2": 0.0, "sigma": 1.0}
    study = mp.simulate(
        model, truth, "b1", x=x, methods=["wald", "auto"], replications=200, keep=True, level=0.9
    )
    t, found = study.replicates("wald")["statistic"] * np.sqrt(2 / 5), study.replicates("auto")
    np.testing.assert_allclose(stats.norm.cdf(found["statistic"]), stats.t.cdf(t, 2), atol=1e-4)
    assert np.array_equal(
        (found["low"] < 1) & (found["high"] > 1), np.abs(t) < stats.t.isf(0.05, 2)
    )


@slow
def test_a_study_makes_the_same_choice_as_a_fit():
    x, y = (np.array(NEARLY_SEPARATED[name], dtype=float) for name in "xy")
    model, other = mp.models.simple_logistic(), np.array([0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1, 1.0])
    study = mp.simulate(
        model,
        {"intercept": 0.0, "slope": 0.1},
        "slope",
        x=x,
        methods="auto",
        replications=8,
        keep=True,
        generate=lambda key, p, x: jnp.where(jax.random.bernoulli(key), y, other),
    )
    singles = [mp.fit(model, data, x).test("slope", 0.1, method="auto") for data in (y, other)]
    assert [result.method for result in singles] == ["posterior", "rstar"]
    distinct = np.unique(study.replicates()["statistic"].round(6))
    np.testing.assert_allclose(distinct, sorted(result.statistic for result in singles), atol=1e-3)


@slow
def test_the_pure_function_has_the_t_tests_gradient():
    _, _, (model, y, x) = normal_regression(5, 3)

    def exact(y):
        beta, squares = np.linalg.lstsq(x, y)[:2]
        return stats.t.cdf(beta[1] / np.sqrt(squares[0] / 2 * np.linalg.inv(x.T @ x)[1, 1]), 2)

    def ours(y):
        return mp.functional.test(model, y, "b1", 0.0, x, "less", "posterior").pvalue

    value, gradient = jax.value_and_grad(ours)(jnp.asarray(y))
    assert value == pytest.approx(exact(y), abs=1e-4)
    np.testing.assert_allclose(gradient, optimize.approx_fprime(y, exact), atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"draws": -1}, {"draws": 2.5}, {"seed": "a"}, {"prior": "flat"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(mp.MpjaxError):
        mp.Posterior(**options)


@pytest.mark.exhaustive
def test_a_posterior_that_is_level_up_to_a_unit_root_is_improper():
    """As rho nears 1 the mean's variance grows as fast as the first observation's density falls."""

    def covariance(p, times):
        return p["sigma"] ** 2 / (1 - p["rho"] ** 2) * p["rho"] ** jnp.abs(times[:, None] - times)

    params = {"mu": mp.real, "rho": mp.between(-1, 1), "sigma": mp.positive}
    model = mp.Model.gaussian(lambda p, times: jnp.full(len(times), p["mu"]), covariance, params)
    for noise in np.random.default_rng(0).normal(size=(8, 15)):
        fit = mp.fit(model, np.sin(np.arange(15) / 2) + noise / 3, np.arange(15))
        with pytest.raises(mp.InferenceError) as refusal:
            fit.test("rho", 0.3, method="posterior")
        assert refusal.value.status == mp.Status.IMPROPER_POSTERIOR
