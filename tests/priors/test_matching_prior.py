import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpjax as mp

RATIO = mp.models.exponential_ratio()
POINTS = {"psi": np.array([[0.3, 1.0], [2.0, 40.0]]), "lam": np.array([[1.0, 0.2], [7.0, 3.0]])}
DOSES = np.array([-1.0, 0.0, 1.0, 2.0])
SLOPES = {"intercept": np.array([0.3, -1.0]), "slope": np.array([0.8, -0.5])}


def power_of_lam(q):
    return mp.InitialCondition(at=1.0, log_density=lambda p: -q * jnp.log(p["lam"]))


def test_values_keep_the_shape_of_the_points_and_mark_bad_ones():
    prior = mp.MatchingPrior(RATIO, "psi", power_of_lam(1.0))
    assert_allclose(prior.log_density(POINTS), -np.log(POINTS["psi"] * POINTS["lam"]), atol=1e-8)
    trace = prior.trace({"psi": np.array([-1.0, np.nan, 2.0, 1.0]), "lam": 1.0})
    assert list(trace.status) == [mp.Status.OUTSIDE_DOMAIN] * 2 + [mp.Status.OK] * 2
    assert np.isnan(trace.log_density[:2]).all()


@pytest.mark.exhaustive
@pytest.mark.long
def test_jit_vmap_and_grad_together():
    def value(psi, q):
        return mp.MatchingPrior(RATIO, "psi", power_of_lam(q)).log_density({"psi": psi, "lam": 3.0})

    # psi = 1 lies on the surface, where the path has no length.
    psi = np.array([1.0, 4.0])
    in_psi, in_q = jax.jit(jax.vmap(jax.grad(value, (0, 1)), (0, None)))(psi, 0.5)
    assert_allclose(in_psi, -1 / psi, 1e-7)
    assert_allclose(in_q, -np.log(3.0), 1e-7)


def test_with_no_nuisance_it_is_jeffreys_prior():
    model = mp.Model(
        lambda p, y, x: jnp.log(jnp.where(y == 1, p["p"], 1 - p["p"])),
        {"p": mp.between(0, 1)},
        mp.finite(0, 1),
    )
    p = np.array([0.01, 0.5, 0.8])
    found = mp.MatchingPrior(model, "p", mp.InitialCondition(0.5, lambda p: 0.0)).log_density(
        {"p": p}
    )
    assert_allclose(found, -np.log(4 * p * (1 - p)) / 2, atol=1e-7)


@pytest.mark.exhaustive
def test_paths_keep_the_first_integral():
    prior = mp.MatchingPrior(mp.models.simple_logistic(), "slope", mp.InitialCondition(0.0), DOSES)
    trace = prior.trace(SLOPES, paths=True)
    eta = trace.path["intercept"][..., None] + trace.path["slope"][..., None] * DOSES
    assert np.ptp(jax.nn.sigmoid(eta).sum(axis=-1), axis=1).max() < 1e-6
    assert_allclose(trace.path["intercept"][:, -1], SLOPES["intercept"], atol=1e-7)
    assert_allclose(trace.path_log_density[:, -1], trace.log_density, atol=1e-7)


def test_residual_tells_the_solution_from_the_shortcut():
    def residual(kind):
        initial = kind(0.0, lambda p: -1.0)
        return mp.MatchingPrior(mp.models.simple_logistic(), "slope", initial, DOSES).residual(
            SLOPES
        )

    assert np.abs(residual(mp.InitialCondition)).max() < 1e-6
    assert np.abs(residual(mp.ForwardShortcut)).min() > 1e-3


def test_residual_of_a_closed_form():
    # div(v)/π for a flat prior is d(psi √2)/d psi.
    flat = mp.MatchingPrior(RATIO, "psi", mp.ClosedForm(lambda p: 0.0))
    assert_allclose(flat.residual(POINTS), np.sqrt(2), 1e-9)


def test_a_general_curve():
    # On psi = lam = xi, Z = -2 log xi is the restriction of 1/(psi lam).
    curve = mp.InitialCurve(lambda xi: {"psi": xi, "lam": xi}, lambda xi: -2 * jnp.log(xi))
    trace = mp.MatchingPrior(RATIO, "psi", curve).trace(POINTS)
    assert_allclose(trace.log_density, -np.log(POINTS["psi"] * POINTS["lam"]), atol=1e-7)
    assert_allclose(trace.foot["psi"], POINTS["lam"], 1e-7)


def test_a_tangent_curve_is_refused():
    with pytest.raises(mp.MpjaxError, match="tangent"):
        mp.MatchingPrior(RATIO, "psi", mp.InitialCurve(lambda xi: {"psi": xi, "lam": 2.0}))


def test_a_surface_outside_the_parameter_space_is_refused():
    with pytest.raises(mp.MpjaxError, match="outside the range of psi"):
        mp.MatchingPrior(RATIO, "psi", mp.InitialCondition(at=0.0))


@pytest.mark.parametrize("q", [2.0, 1.0, 2 / 11])
def test_power_family_has_finite_gradients_at_its_cusp(q):
    def z(q, xi):
        return mp.power_family(q, "a", -1.0)({"a": xi})

    assert z(q, 1.0) == pytest.approx(-np.log(2**q + 1))
    assert jax.grad(z, (0, 1))(q, -1.0) == (0, 0)


@pytest.mark.exhaustive
def test_a_path_carries_the_factor_for_a_dispersion():
    x = {"design": np.ones((4, 1)), "variance": np.array([0.1, 0.2, 0.5, 1.0])}
    model, estimate = mp.models.regression("meta", ["mean"]), {"mean": 0.0, "tau": 0.5}
    prior = mp.MatchingPrior(model, "mean", x=x, estimate=estimate)
    tau = np.array([0.2, 2.0])
    trace = prior.trace({"mean": np.ones(2), "tau": tau}, paths=True)
    # Only the mean moves, so Jeffreys' prior for tau holds all along each path.
    jeffreys = np.log(2 * np.sum((tau[:, None] / (x["variance"] + tau[:, None] ** 2)) ** 2, 1)) / 2
    assert_allclose(trace.path_log_density, np.repeat(jeffreys[:, None], 33, axis=1), atol=1e-7)
