import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from jax.scipy.stats import multivariate_normal, norm
from scipy import integrate, optimize, special, stats
from sources import reference

import mpjax as mp
from mpjax._inference.posterior import curve
from mpjax._inference.posterior.nodes import Axis
from mpjax._jaxpr.batch_last import vmap_last
from mpjax._numerics.linalg import inverse_root
from mpjax._numerics.logistic import softplus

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
    error = np.max(np.abs(law.ppf([0.025, 0.975]) - list(interval)))
    assert error / 10 < interval.numerical_error < 0.01


@slow
@pytest.mark.long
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
    t = (law.median() - 0.3) / law.args[2]
    assert result.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 2), abs=1e-4)
    error = abs(result.statistic - stats.norm.ppf(law.sf(0.3)))
    assert error / 10 < result.numerical_error < 1e-3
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
@pytest.mark.long
def test_exact_p_values(name):
    fit, case, known = exact_case(name)
    method = mp.Posterior(mp.ClosedForm(case.log_prior))
    found = fit.significance(case.interest, [known["null"]], method)
    assert 1 - found.pvalue[0] == pytest.approx(known["greater"], abs=1e-4)
    assert found.status[0] == mp.Status.OK


@slow
@pytest.mark.parametrize("name", ["normal_quantile", "exponential_stress_strength"])
@pytest.mark.long
def test_the_default_prior_is_exact_through_the_ode(name):
    fit, case, known = exact_case(name)
    found = fit.significance(case.interest, [known["null"]], "posterior")
    assert 1 - found.pvalue[0] == pytest.approx(known["greater"], abs=1e-4)


@slow
@pytest.mark.long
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
    assert found.pvalue[0] == pytest.approx(exact, abs=2e-4)


def logistic_slope_density(x, y, slope):
    """Under the prior √(|I| I_aa), by the trapezoid rule in the predictor at x = 6."""
    # Far out the integrand is flat between the predictors of neighbouring rows.
    level = np.linspace(-1, 1, 801)[:, None] * (30 + 0.02 * abs(slope))
    eta = level + slope * (x - 6)
    weights = special.expit(eta) * special.expit(-eta)
    # The Cauchy-Binet formula has no cancellation.
    determinant = np.einsum("ki,kj,ij->k", weights, weights, (x[:, None] - x) ** 2)
    likelihood = np.exp(np.sum(y * eta - np.logaddexp(0, eta), axis=1))
    return np.trapezoid(likelihood * np.sqrt(determinant * weights.sum(axis=1)), level[:, 0])


@pytest.mark.exhaustive
@pytest.mark.long
def test_nearly_separated_data_get_the_posteriors_limits():
    fit = mp.regress("y ~ x", NEARLY_SEPARATED, "binomial")
    interval = fit.interval("x", method="auto")
    assert interval.method == "posterior"
    x, y = (np.array(NEARLY_SEPARATED[name]) for name in "xy")
    below, between, above = (
        integrate.fixed_quad(
            np.vectorize(lambda u: logistic_slope_density(x, y, np.sinh(u)) * np.cosh(u)),
            *ends,
            n=60,
        )[0]
        for ends in itertools.pairwise(np.arcsinh([-5, *interval, 5000]))
    )
    np.testing.assert_allclose(
        np.array([below, above]) / (below + between + above), 0.025, atol=5e-4
    )
    with pytest.warns(mp.MpjaxWarning, match="auto"):
        fit.interval("x")


@slow
@pytest.mark.long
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


def size_information(mean, size):
    """A negative binomial's, for log size. Trigamma's integral gives E[ψ′(k) - ψ′(k + y)]."""
    log_t = np.arange(-25, 10, 0.2)[:, None]
    t, gap = np.exp(log_t), -np.expm1(-np.exp(log_t))
    terms = -(t**2) * np.exp(-size * t) / gap * np.expm1(-size * np.log1p(mean * gap / size))
    return size**2 * np.trapezoid(terms, log_t, axis=0) - size * mean / (size + mean)


def two_counts_log_prior(means, size, ratio):
    """The matching prior for the log ratio of two means, with groups of one size.

    With w = mk/(m + k), both (k + m0)(k + m1) and π/√(w0 w1 (w0 + w1)) are constant along a
    characteristic. Where the means have that `ratio`, π is Jeffreys' prior for the size k.
    """

    def log_factor(pair):
        w0, w1 = (mean * size / (mean + size) for mean in pair)
        return np.log(w0 * w1 * (w0 + w1)) / 2

    b, c = size * (1 + ratio), size * (means[0] + means[1]) + means[0] * means[1]
    foot = np.multiply.outer([1, ratio], 2 * c / (b + np.sqrt(b**2 + 4 * ratio * c)))
    logs = np.linspace(-4, 14, 300)
    information = np.exp(
        np.interp(np.log(foot), logs, np.log(size_information(np.exp(logs), size)))
    )
    return np.log(information.sum(axis=0)) / 2 + log_factor(means) - log_factor(foot)


@slow
@pytest.mark.long
def test_the_negative_binomial_takes_jeffreys_prior_for_its_size():
    fit = mp.regress("y ~ group", COUNTS, "negative_binomial")
    y, slopes = np.reshape(COUNTS["y"], (2, 6)), np.arange(-5, 7, 0.04) + 0.02
    means = np.exp(np.linspace(-4, 7, 111)[:, None] + np.multiply.outer([0, 1], slopes)[:, None])
    density = 0
    for size in np.exp(np.arange(-3, 10, 0.25)):
        log_mass = stats.nbinom.logpmf(y.T[..., None, None], size, size / (size + means))
        log_prior = two_counts_log_prior(means, size, y[1].mean() / y[0].mean())
        density += np.exp(log_mass.sum(axis=(0, 1)) + log_prior).sum(axis=0)
    exact = density[slopes < 0].sum() / density.sum()
    assert fit.test("group", 0, "greater", "posterior").pvalue == pytest.approx(exact, abs=2e-4)


@slow
def test_two_samples_of_like_spread_give_behrens_distribution():
    """Either variance can then explain a far difference, so their posterior has two modes."""
    model, x = mp.models.behrens_fisher(), np.repeat([0, 1], 5)
    method, nulls = mp.Posterior(mp.ClosedForm(None)), np.array([-1.0, 0.0])
    for ratio in np.linspace(1, 1.1, 11):
        y = np.append(np.arange(-2, 3), 2.5 + ratio * np.arange(-2, 3))
        first, second = stats.t(4, 0, np.sqrt(0.5)), stats.t(4, 2.5, ratio * np.sqrt(0.5))
        means = first.ppf((np.arange(20_000) + 0.5) / 20_000)
        exact = second.cdf(nulls[:, None] + means).mean(axis=1)
        found = mp.fit(model, y, x).significance("delta", nulls, method)
        assert not found.status.any()
        np.testing.assert_allclose(found.statistic, stats.norm.isf(exact), atol=0.03)


@slow
@pytest.mark.long
def test_many_strata_put_the_posterior_far_from_the_estimate():
    pairs, y = 40, np.random.default_rng(2).normal(size=80)
    fit = mp.regress("y ~ C(pair)", {"y": y, "pair": np.repeat(np.arange(pairs), 2)}, "gaussian")
    squares = np.sum(np.diff(y.reshape(-1, 2)) ** 2) / 2
    exact = np.sqrt(squares / stats.chi2.isf([0.025, 0.975], pairs))
    np.testing.assert_allclose(list(fit.interval("sigma", method="auto")), exact, rtol=1e-4)


@slow
@pytest.mark.long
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
@pytest.mark.long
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
@pytest.mark.long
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
@pytest.mark.long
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
    with pytest.raises(mp.MpjaxError, match=next(iter(options))):
        mp.Posterior(**options)


def test_a_batch_along_the_last_axis_changes_no_value_or_derivative():
    def function(matrix, row):
        eta = jnp.sum(matrix * row, axis=1) + matrix @ row
        halved = jax.lax.fori_loop(0, 2, lambda _, value: value / 2, eta.reshape(2, 3))
        joined = jnp.concatenate([halved[0], matrix[0], eta[np.array([4, 1])]])
        sums = [jnp.sum(softplus(eta)), jnp.sum(matrix[:, 0])]
        return jnp.where(row[0] > 0, joined, 1.0) * jnp.max(eta), jnp.stack(sums), matrix.sum()

    @jax.jit
    def both_ways(matrix, rows):
        def with_gradient(mapped):
            values, pull_back = jax.vjp(mapped, matrix, rows)
            return mapped(matrix, rows), pull_back(values)

        ours = with_gradient(lambda *arguments: vmap_last(function, *arguments))
        return ours, with_gradient(jax.vmap(function, (None, 0)))

    rng = np.random.default_rng(0)
    # softplus has the right derivative at 0 only by its own rule.
    matrix, rows = rng.normal(size=(6, 3)), rng.normal(size=(9, 3)) * np.arange(9)[:, None]
    jax.tree.map(np.testing.assert_allclose, *both_ways(matrix, rows))


@slow
@pytest.mark.long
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


@slow
def test_many_coefficients_with_skewed_errors():
    """With a known scale and groups of two, each group's mean is the log of a gamma variable."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(8), 2)
    y = rng.exponential(size=16)
    # Each column after the first is a step up to the next group, so that all are correlated.
    x = 1.0 * (group[:, None] >= np.arange(8))
    fit = mp.fit(mp.models.regression("exponential", [f"b{j}" for j in range(8)]), y, x)
    totals, tails = np.bincount(group, y), np.array([0.01, 0.05, 0.3, 0.95, 0.99])
    for j in range(1, 8):
        nulls = np.log(totals[j] / totals[j - 1] * stats.f.ppf(tails, 4, 4))
        found = fit.significance(f"b{j}", nulls, "posterior").statistic
        np.testing.assert_allclose(found, stats.norm.isf(tails), atol=0.02)


@slow
@pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
@pytest.mark.parametrize("spread", [0.03, 0.0])
def test_crowded_counts_with_extra_spread(spread):
    """Huge counts are lognormal, for which Student's t is exact. Poisson ones give a bound."""
    _, law, (_, y, x) = normal_regression(6, 3)
    model = mp.models.regression("negative_binomial", ["b0", "b1", "b2"])
    fit = mp.fit(model, np.round(1e6 * np.exp(spread * y)), x)
    interval = fit.interval("b1", method="auto")
    assert interval.method == "posterior (extra spread)"
    if spread:
        tails = law.cdf(np.array([*interval]) / spread)
        np.testing.assert_allclose(tails, [0.025, 0.975], atol=2e-3)
    else:
        poissons = 1.96 * np.sqrt(np.linalg.inv(1e6 * x.T @ x)[1, 1])
        assert poissons < interval.high < 3 * poissons


@slow
def test_crowded_zero_inflated_counts_give_a_ratio_of_gammas():
    """Three counts are not 0, so the prior adds 1/3 to each. They are too large to be truncated."""
    fit = mp.regress(
        "y ~ x", {"y": [0, 41, 37, 0, 22], "x": [0, 0, 0, 1, 1]}, "zero_inflated_poisson"
    )
    interval, shapes = fit.interval("x", method="auto"), (22 + 1 / 3, 78 + 2 / 3)
    assert (interval.method, interval.status) == ("posterior (nonzero counts)", mp.Status.OK)
    tails = stats.betaprime(*shapes, scale=2).cdf(np.exp([*interval]))
    np.testing.assert_allclose(tails, [0.025, 0.975], atol=1e-3)


@slow
@pytest.mark.long
@pytest.mark.parametrize("family", ["negative_binomial", "beta_binomial"])
def test_crowded_counts_with_many_zeros_hold_their_level(family):
    """On designs like these, a flat prior gives sizes of 0.09 and 0.12."""
    rng, names = np.random.default_rng(5), [f"b{j}" for j in range(7)]
    x, truth = np.c_[np.ones(13), rng.normal(size=(13, 6))], dict.fromkeys(names, 0.1)
    if family == "beta_binomial":
        x, truth = {"design": x, "trials": np.full(13, 15)}, truth | {"b0": -0.7, "precision": 3}
    else:
        truth |= {"b0": 1.3, "size": 1}
    model = mp.models.regression(family, names)
    size = mp.simulate(model, truth, "b1", x=x, methods="auto", replications=1500).size()
    assert abs(size.value - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 1500)


def test_an_erratic_node_far_in_a_tail_does_not_make_the_posterior_improper():
    u = np.linspace(-4.4, 4.4, 23)
    values = stats.t(12).logpdf(np.sinh(u))
    values[0] = values[1] + 0.5
    found = jax.jit(curve.curve_through)(Axis(0.0, 1.0), u, values, values, 0)
    assert found.status == mp.Status.OK and found.seen[0] == u[1]
    score = jax.jit(curve.score_at)(found, 2.0)[0]
    assert score == pytest.approx(stats.norm.ppf(stats.t(12).sf(2.0)), abs=2e-3)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_an_indefinite_matrix_is_never_taken_for_a_covariance(size):
    noise = np.random.default_rng(size).uniform(-1, 1, (500, size, size))
    matrices = np.eye(size) + 2 / size * (1 - np.eye(size)) * (noise + noise.swapaxes(1, 2))
    definite = np.linalg.eigvalsh(matrices)[:, 0] > 0
    assert 0 < definite.sum() < 400
    np.testing.assert_array_equal(jax.jit(jax.vmap(inverse_root))(matrices).definite, definite)
