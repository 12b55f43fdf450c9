import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import mpjax as mp
from mpjax._jaxpr.frozen import freeze
from mpjax._study.tuning.descent import LBFGS, descend
from mpjax._study.tuning.family import Flattening
from mpjax._study.tuning.objective import Objective, loss
from mpjax._study.tuning.reweighting import Sample

RATIO, TRUTH = mp.models.exponential_ratio(), {"psi": 1.0, "lam": 1.0}


def power_of_lam(q):
    return mp.InitialCondition(at=1.0, log_density=lambda p: -q * jnp.log(p["lam"]))


@pytest.fixture(scope="module")
def tuned():
    return mp.tune(RATIO, [TRUTH], "psi", n=10, prior=power_of_lam, start=0.3, replications=400_000)


def test_the_exact_prior_of_the_exponential_ratio_comes_back(tuned):
    assert tuned.value == approx(1, abs=0.15)
    # Two-sided size moves by 0.04998 - 0.044322 as q goes from 0 to 1.
    assert 0.5 < tuned.se / (np.sqrt(0.05 * 0.95 / 400_000) / 0.00566) < 1.5
    before, after = map(tuned.study.size, ("before", "after"))
    assert before.value < 0.05 - 4 * before.se
    assert after.value == approx(0.05, abs=4 * np.sqrt(2) * after.se)


def test_the_result_plots_saves_and_loads(tuned, tmp_path):
    left, right = Figure().subplots(1, 2)
    assert (
        tuned.plot_descent(left).lines[0].get_ydata().tolist() == tuned.history.objective.tolist()
    )
    sizes = tuned.plot_size(right).lines[0].get_ydata()
    assert sizes[0] < 0.047 and sizes[-1] > 0.049
    tuned.save(tmp_path / "q.json")
    loaded = mp.load(tmp_path / "q.json", prior=power_of_lam)
    assert (loaded.value, loaded.se, repr(loaded)) == (tuned.value, tuned.se, repr(tuned))
    assert loaded.prior.log_density({"lam": np.e}) == approx(-tuned.value)
    with pytest.raises(mp.MpjaxError, match="prior="):
        _ = mp.load(tmp_path / "q.json").prior


@pytest.mark.exhaustive
@pytest.mark.long
def test_the_exact_prior_of_the_normal_mean_comes_back():
    def prior(q):
        return mp.ClosedForm(lambda p: -q * jnp.log(p["sigma"]))

    model, truth = mp.models.regression("gaussian", ["mu"]), {"mu": 0.0, "sigma": 1.0}
    tuned = mp.tune(model, truth, "mu", x=np.ones((5, 1)), prior=prior, start=0.3)
    assert tuned.value == approx(1, abs=0.15)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_network_with_its_own_objective_and_optimiser(tmp_path):
    def prior(net):
        return mp.ClosedForm(lambda p: net(jnp.log(p["lam"])) - jnp.log(p["psi"]))

    def unit_variance(z, weights):
        return jnp.sum((jnp.sum(weights * z**2, axis=1) - 1) ** 2)

    net = eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))
    options = {"objective": unit_variance, "optimizer": optax.adam(0.05), "steps": 25}
    with pytest.warns(mp.MpjaxWarning, match="before the objective settled"):
        tuned = mp.tune(
            RATIO, TRUTH, "psi", 3, prior=prior, start=net, replications=4000, **options
        )
    assert tuned.history.objective.min() < tuned.history.objective[0] / 20
    tuned.save(tmp_path / "net.json")
    assert mp.load(tmp_path / "net.json", like=net).value(0.5) == tuned.value(0.5) != net(0.5)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_family_that_cannot_reach_the_level_says_so():
    def prior(q):  # The power of lam stays above 5, where 1 is right.
        return mp.ClosedForm(lambda p: -(6 + jnp.sin(q)) * jnp.log(p["lam"]) - jnp.log(p["psi"]))

    with pytest.warns(mp.MpjaxWarning, match="Even at the tuned q"):
        mp.tune(RATIO, TRUTH, "psi", n=10, prior=prior, start=-1.0, replications=4000)


@pytest.mark.parametrize(
    ("measure", "worst", "tail"), [("size", False, "lr"), ("distribution", True, "bn")]
)
def test_the_gradient_agrees_with_finite_differences(measure, worst, tail):
    rng, q = np.random.default_rng(0), np.array([0.7])
    r, feet = rng.normal(size=(2, 500)), rng.normal(size=(2, 500, 1))
    feet[0, 0] = -1.0  # The cusp.
    sample = Sample(r, 0.1 * r, feet, feet + 0.3 * r[..., None], feet, r < 3)
    values = freeze("Z", lambda q, f, _: mp.power_family(q[0], "a", -1.0)({"a": f[0]}), q, q, q)
    goal = Objective(values, 0.05, measure, "two-sided", worst, tail)
    both = jax.jit(jax.value_and_grad(lambda at: loss(goal, at, sample)))
    difference = float(both(q + 1e-6)[0] - both(q - 1e-6)[0]) / 2e-6
    assert float(both(q)[1][0]) == approx(difference, rel=1e-5)


@pytest.mark.parametrize("at", [0.0, 2.0])
def test_q_cannot_matter_in_a_canonical_glm(at):
    def prior(q):
        return mp.InitialCondition(at, mp.power_family(q, "intercept", -1.0))

    model, truth = mp.models.simple_logistic(), {"intercept": -1.0, "slope": 0.5}
    with pytest.raises(mp.MpjaxError, match="canonical GLM"):
        mp.tune(model, truth, "slope", x=np.linspace(0, 1, 30), prior=prior, start=2)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (lambda q: mp.InitialCondition(1.0, lambda p: q), "cannot matter"),
        (lambda q: mp.InitialCondition(q, lambda p: 0.0), "not at="),
        (lambda q: mp.SecondOrder(), "log_density"),
        (power_of_lam(1.0), "must be a function"),
    ],
)
def test_a_family_that_cannot_be_tuned(prior, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.tune(RATIO, TRUTH, "psi", n=10, prior=prior, start=0.3)


def test_a_gradient_that_is_not_finite_is_refused():
    q, flat, feet = np.zeros(1), np.ones((1, 64)), np.ones((1, 64, 1))
    values = freeze("Z", lambda q, foot, _: jnp.sqrt(q[0] ** 2) * foot[0], q, q, q)
    goal = Objective(values, 0.05, "size", "two-sided", False, "bn")
    with pytest.raises(mp.MpjaxError, match="gradient is not finite"):
        descend(goal, q, Sample(flat, flat, feet, 2 * feet, feet, flat > 0), LBFGS, 5)


def test_any_pytree_flattens_and_comes_back():
    flat = Flattening({"b": [1, 2.5], "a": np.eye(2)})
    back = flat.tree(2 * flat.vector)
    assert back["b"] == [2.0, 5.0] and np.array_equal(back["a"], 2 * np.eye(2))


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_posterior_finds_the_prior_that_gives_students_t(tmp_path):
    """Under sigma^-q, five values give a t on 3 + q degrees of freedom, which is exact at q = 1."""

    def prior(q):
        return mp.ClosedForm(lambda p: -q * jnp.log(p["sigma"]))

    model, truth = mp.models.regression("gaussian", ["mu"]), {"mu": 0.0, "sigma": 1.0}
    options = {"prior": prior, "start": 0.6, "method": "posterior", "replications": 20_000}
    tuned = mp.tune(model, truth, "mu", x=np.ones((5, 1)), **options)
    assert tuned.se < 0.1
    assert tuned.value == approx(1, abs=4 * tuned.se)
    degrees = 3.6
    before = 2 * stats.t.sf(stats.t.isf(0.025, degrees) * np.sqrt(4 / degrees), 4)
    found = tuned.study.size("before")
    assert found.value == approx(before, abs=4 * found.se)
    tuned.save(tmp_path / "q.json")
    assert isinstance(mp.load(tmp_path / "q.json", prior=prior).method, mp.Posterior)
