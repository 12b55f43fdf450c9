"""Any of diffrax's solvers follows the characteristics."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from ratio_study import run

import mpjax as mp

RATIO = mp.models.exponential_ratio()
PAIRS = np.random.default_rng(0).exponential(size=(10, 2))
exhaustive = pytest.mark.exhaustive


def curved(p):
    return -(jnp.log(p["lam"]) ** 2)


def exact_log_prior(psi, lam):
    """The parameters are orthogonal, so lam stays as it is along a characteristic."""
    return -np.log(psi) - np.log(lam) ** 2


INITIAL = mp.InitialCondition(1.0, curved)
LOGISTIC = mp.Model(
    lambda p, y, x: y * (p["a"] + p["b"] * x) - jnp.logaddexp(0, p["a"] + p["b"] * x),
    {"a": mp.real, "b": mp.real},
    mp.finite(0, 1),
)
DOSES = np.array([-1.0, 0.0, 1.0, 3.0])


def canonical(a, b):
    """|I| I_aa is the square of a matching prior for the slope."""
    chance = 1 / (1 + jnp.exp(-a - b * DOSES))
    moments = [jnp.sum(chance * (1 - chance) * DOSES**k) for k in range(3)]
    return jnp.log((moments[0] * moments[2] - moments[1] ** 2) * moments[0]) / 2


@pytest.mark.parametrize(
    "solver",
    [
        diffrax.Dopri8(),
        pytest.param(diffrax.Kvaerno5(), marks=exhaustive),
        pytest.param(diffrax.KenCarp4(), marks=exhaustive),
        pytest.param(diffrax.Heun(), marks=exhaustive),
        pytest.param(diffrax.HalfSolver(diffrax.Bosh3()), marks=exhaustive),
    ],
    ids=lambda solver: type(solver).__name__,
)
@pytest.mark.long
def test_a_curved_characteristic(solver):
    initial = mp.InitialCondition(0.0, lambda p: canonical(p["a"], 0.0))
    points = {"a": np.array([0.3, -1.0]), "b": np.array([0.8, -1.5])}
    found = mp.MatchingPrior(LOGISTIC, "b", initial, DOSES, solver=solver).log_density(points)
    assert_allclose(found, jax.vmap(canonical)(*points.values()), atol=1e-5)


@exhaustive
@pytest.mark.long
def test_a_derivative_comes_from_the_same_solver():
    def value(psi):
        prior = mp.MatchingPrior(RATIO, "psi", INITIAL, solver=diffrax.Dopri8())
        return prior.log_density({"psi": psi, "lam": 3.0})

    assert_allclose(jax.value_and_grad(value)(4.0), [exact_log_prior(4.0, 3.0), -1 / 4], 1e-7)


@exhaustive
@pytest.mark.parametrize("kind", [mp.DiCiccioMartin, mp.Posterior])
@pytest.mark.long
def test_a_method_takes_a_solver(kind):
    fit = mp.fit(RATIO, PAIRS)
    formula = mp.ClosedForm(lambda p: curved(p) - jnp.log(p["psi"]))
    found = fit.test("psi", 3.0, method=kind(INITIAL, solver=diffrax.Kvaerno5()))
    assert "Kvaerno5" in found.method
    assert_allclose(found.statistic, fit.test("psi", 3.0, method=kind(formula)).statistic, 1e-5)


@exhaustive
def test_the_solver_is_part_of_a_studys_identity(tmp_path):
    def study(count, solver):
        methods = {"ours": mp.DiCiccioMartin(INITIAL, solver=solver)}
        return run(count, methods=methods, checkpoint=tmp_path / "study.json")

    study(100, diffrax.Dopri8())
    assert study(200, diffrax.Dopri8()).replications == 200
    with pytest.raises(mp.MpjaxError, match="Dopri8"):
        study(300, None)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ("dopri8", "must be one of"),
        (diffrax.Dopri8, "must be one of"),
        (diffrax.EulerHeun(), "stochastic"),
    ],
)
def test_a_bad_solver(solver, cause):
    for make in (mp.DiCiccioMartin, mp.Posterior):
        with pytest.raises(mp.MpjaxError, match=cause):
            make(solver=solver)


def test_methods_are_equal_if_their_solvers_are():
    one, same, other = (
        mp.DiCiccioMartin(solver=kind()) for kind in (diffrax.Dopri8, diffrax.Dopri8, diffrax.Heun)
    )
    assert one == same != other
    assert hash(one) == hash(same)
