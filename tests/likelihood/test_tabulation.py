"""The tabulated information, against closed forms and against the nodes that it stands for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bound import quickly
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from scipy import special, stats

import mpjax as mp
from mpjax._jaxpr.log_gamma import log_gamma
from mpjax._jaxpr.minimum_cut import minimum_cut
from mpjax._likelihood.expectation import tabulation
from mpjax._likelihood.expectation.one_row import OneRow
from mpjax._likelihood.expectation.tabulated import tabulated
from mpjax._likelihood.expectation.tabulation import tabulate, with_table
from mpjax._model.data import make_rows
from mpjax._priors.interest import bind_interest
from mpjax._priors.matching_equation import System, field

X = np.linspace(0.2, 2, 9)
DESIGN = np.column_stack([np.ones(len(X)), X])
LINE = {"a": mp.real, "b": mp.real}
NORMAL = mp.Model(
    lambda p, y, x: jstats.norm.logpdf(y, p["a"] + p["b"] * x, p["s"]),
    LINE | {"s": mp.positive},
    mp.real,
)


def bound(model, point, x=X, backed=False):
    rows = make_rows(model.definition, x)
    likelihood = model.definition.bind(rows)
    return with_table(likelihood, tabulate(likelihood, rows, np.array(point)), backed=backed), rows


def check(model, point, exact, x=X):
    """The information and its slope, a few standard errors from each point of the table."""
    likelihood, rows = bound(model, point, x)
    rng = np.random.default_rng(0)
    size = np.shape(point)[-1]
    direction, steps = rng.normal(size=size), 1e-5 * np.eye(size)

    def found(at):
        result = tabulated(likelihood, at, rows)
        return result.information, result.slope(direction), result.error

    points = np.resize(point, (6, size)) + rng.uniform(-0.5, 0.5, (6, size))
    for at, information, slope, error in zip(
        points, *quickly(jax.vmap(found), points), strict=True
    ):
        scale = np.abs(exact(at)).max()
        assert error < 1e-6
        assert_allclose(information, exact(at), atol=1e-7 * scale)
        changes = [(exact(at + step) - exact(at - step)) @ direction / 2e-5 for step in steps]
        assert_allclose(slope, np.transpose(changes), atol=1e-6 * scale)
    return likelihood.table


def test_a_count_model_is_curved_in_both_its_numbers():
    def exact(point):
        mean, k, y = np.exp(DESIGN @ point[:2]), np.exp(point[2]), np.arange(3000.0)[:, None]
        score = special.digamma(y + k) - special.digamma(k) - np.log1p(mean / k)
        score += (mean - y) / (k + mean)
        matrix = np.zeros((3, 3))
        matrix[:2, :2] = DESIGN.T @ (DESIGN * (mean * k / (mean + k))[:, None])
        matrix[2, 2] = k**2 * np.sum(stats.nbinom.pmf(y, k, k / (k + mean)) * score**2)
        return matrix

    check(mp.models.regression("negative_binomial", ["a", "b"]), [1.0, 0.3, 1.0], exact, DESIGN)


def test_two_predictors_are_a_location_and_a_log_scale():
    def density(p, y, x):
        return jstats.logistic.logpdf(y, p["a"] + p["b"] * x, jnp.exp(p["c"] + p["d"] * x))

    def exact(point):
        matrix = np.zeros((4, 4))
        matrix[:2, :2] = DESIGN.T @ (DESIGN * np.exp(-2 * DESIGN @ point[2:])[:, None]) / 3
        matrix[2:, 2:] = DESIGN.T @ DESIGN * (np.pi**2 + 3) / 9
        return matrix

    model = mp.Model(density, LINE | {"c": mp.real, "d": mp.real}, mp.real)
    assert sorted(check(model, [300.0, 1.0, 0.0, 0.5], exact).coefficients.shape[:-1]) == [1, 2]


def test_a_nonlinear_mean_that_must_be_positive():
    def exact(point):
        top, half = point
        slopes = np.column_stack([X / (half + X), -top * X / (half + X) ** 2])
        return slopes.T @ (slopes * ((half + X) / (top * X))[:, None] ** 2)

    def density(p, y, x):
        mean = p["a"] * x / (p["b"] + x)
        return -jnp.log(mean) - y / mean

    far_apart = [[4.0, 1.0], [1.0, 50.0], [1e7, 1.0]]
    assert check(mp.Model(density, LINE, mp.positive), far_apart, exact).axes == (mp.positive,)


WAVY = mp.Model(
    lambda p, y, x: jstats.norm.logpdf(y, p["m"], 1 + jnp.sin(p["m"] / 2) / 9),
    {"m": mp.real},
    mp.real,
)


def table_of_wavy(points):
    rows = make_rows(WAVY.definition, None, n=len(X))
    return tabulate(WAVY.definition.bind(rows), rows, np.array(points))


def test_a_region_too_wide_for_any_series_is_given_up_at_once(monkeypatch):
    calls, original = [], OneRow.information_in
    monkeypatch.setattr(OneRow, "information_in", lambda *a: calls.append(1) or original(*a))
    assert table_of_wavy([[-300.0], [300.0]]) is None
    # For each rounding of the region: the survey, the checks, a line, and the same without margins.
    assert len(calls) <= 2 * 4
    table = table_of_wavy([[-3.0], [3.0]])
    assert table.centre - table.half_widths < -4 and table.centre + table.half_widths > 4


def test_like_data_share_a_table_that_does_not_depend_on_which_came_first(monkeypatch):
    build = tabulation.table_over
    shared = table_of_wavy([0.1])
    monkeypatch.setattr(tabulation, "table_over", lambda *_: pytest.fail("built again"))
    assert table_of_wavy([-0.6]) == shared
    monkeypatch.setattr(tabulation, "_remembered_table", lambda pair: build(*pair))
    assert table_of_wavy([-0.6]) == shared


def test_no_number_stands_for_a_covariate_that_meets_the_response():
    def density(p, y, trials):
        return jstats.binom.logpmf(y, trials, p["chance"])

    model = mp.Model(density, {"chance": mp.between(0, 1)}, mp.counts)
    assert minimum_cut(model.definition.bind(make_rows(model.definition, X)).density) is None


@pytest.mark.exhaustive
def test_an_unnormalised_density_gets_no_table():
    model = mp.Model(lambda p, y, x: -((y - p["a"] - p["b"] * x) ** 2), LINE, mp.real)
    assert bound(model, [0.0, 1.0])[0].table is None


@pytest.mark.exhaustive
def test_points_outside_the_table_turn_to_the_nodes():
    likelihood, rows = bound(NORMAL, [0.0, 1.0, 0.0], backed=True)
    likelihood = likelihood.replace(resolution=2)
    system = System(likelihood, rows, bind_interest(NORMAL.definition.parameters, "b").interest)
    points = np.array([[0.0, 1.0, log_s] for log_s in (0.3, 12.0, -1.0, -12.0)])
    errors = quickly(jax.vmap(lambda at: tabulated(likelihood, at, rows).error), points)
    assert list(errors == 1) == [False, True, False, True]
    norms = quickly(jax.vmap(lambda at: field(system, at).norm), points)
    se = np.sqrt(np.linalg.inv(DESIGN.T @ DESIGN)[1, 1])
    assert_allclose(norms, se * np.exp(points[:, 2]), rtol=1e-7)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_null_outside_the_table_is_tested_by_the_nodes():
    y = 1e7 + X + np.random.default_rng(0).normal(size=len(X))
    ours = mp.fit(NORMAL, y, X).test("a", method="matching")
    closed_form = mp.fit(mp.models.regression("gaussian", ["a", "b"]), y, DESIGN).test("a")
    assert ours.statistic == pytest.approx(closed_form.statistic, abs=1e-5)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_derivatives_of_log_gamma(order):
    x = np.concatenate([np.geomspace(1e-30, 1e30, 300), -np.linspace(0.013, 30.7, 97)])
    derivative = log_gamma
    for _ in range(order):
        derivative = jax.grad(derivative)
    assert_allclose(jax.vmap(derivative)(x), special.polygamma(order - 1, x), rtol=1e-13)
