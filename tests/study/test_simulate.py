import jax
import jax.numpy as jnp
import numpy as np
import pytest
import textbook
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from ratio_study import counts, run
from scipy import stats

import mpjax as mp
from mpjax._study.bins import PER_TAIL, bin_of, rejections
from mpjax._study.engine import Segment
from mpjax._study.pairs import discordant, discordant_counts
from mpjax._study.rates import paired_difference
from mpjax._study.simulate import engines_for


def near(estimate, expected):
    return abs(estimate.value - expected) < 4 * estimate.se


def test_table_1_against_its_exact_values():
    flat = mp.InitialCondition(1.0, lambda p: -1.0)
    over_lam = mp.InitialCondition(1.0, lambda p: -jnp.log(p["lam"]))
    methods = {
        "R": "signed-root",
        "flat": mp.DiCiccioMartin(flat),
        "1/lam": mp.DiCiccioMartin(over_lam, "lr"),
    }
    study = run(300_000, methods=methods)
    exact = {"R": (0.052117, 0.052865), "flat": (0.045733, 0.044322), "1/lam": (0.049985, 0.04998)}
    for label, (one_sided, two_sided) in exact.items():
        assert near(study.size(label, alternative="less"), one_sided)
        assert near(study.size(label), two_sided)
    gap = study.difference("R", "flat")
    assert near(gap, 0.052865 - 0.044322) and gap.se < study.size("R").se / 2
    assert gap.value == approx(study.size("R").value - study.size("flat").value)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_prior_gives_the_same_statistic_beside_another_on_the_same_surface():
    """Equal routes share their paths. The shortcut's differs from the solution's only in class."""
    kinds = {"shortcut": mp.ForwardShortcut, "solution": mp.InitialCondition}
    methods = {name: mp.DiCiccioMartin(kind(0.0, lambda p: -1.0)) for name, kind in kinds.items()}
    x, y = np.linspace(0, 1, 10), np.array([0.0, 0, 1, 0, 0, 1, 1, 0, 1, 1])
    model, truth = mp.models.simple_logistic(), {"intercept": -1.0, "slope": 0.5}
    same = {"x": x, "generate": lambda key, p, x: jnp.asarray(y), "replications": 1}
    study = mp.simulate(model, truth, "slope", methods=methods, keep=True, **same)
    alone = [mp.fit(model, y, x).test("slope", 0.5, method=m).statistic for m in methods.values()]
    assert abs(alone[0] - alone[1]) > 0.01
    together = [study.replicates(label)["statistic"].item() for label in methods]
    assert together == approx(alone, abs=1e-6)


def test_power_coverage_and_length_against_the_f_pivot():
    study = run(20_000, nulls=[1.0], level=0.9, keep=True)
    low, high = stats.f.ppf([0.05, 0.95], 20, 20)
    assert near(study.power("matching", 1.0, alternative="greater"), stats.f.sf(high / 2, 20, 20))
    assert near(study.coverage(), 0.9)
    assert near(study.length(), 2 * stats.f.mean(20, 20) * (1 / low - 1 / high))
    assert study.coverage().value == approx(1 - study.size(alpha=0.1).value, abs=1e-12)

    kept = study.replicates()
    assert study.length().se == approx(stats.sem(kept.high - kept.low))
    assert study.size(alpha=0.025).value == np.mean(np.abs(kept.statistic) > stats.norm.isf(0.0125))
    assert set(study.table().measure) == {"size", "power", "coverage", "length"}
    assert study.to_csv().count("\n") == 1 + len(study.table())


def test_counts_do_not_depend_on_the_block():
    assert counts(run(5003, block=7)) == counts(run(5003)) != counts(run(5003, seed=1))


def test_another_seed_or_count_compiles_nothing(compiles):
    run(2000)
    compiles.clear()
    assert run(7, seed=5).replications == 7
    assert compiles == []


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_second_study_builds_no_series_again(compiles, monkeypatch):
    def study(**options):
        model = mp.models.regression("negative_binomial", ["Intercept", "x"])
        truth, x = (
            {"Intercept": 2.5, "x": 0.3, "size": 0.7},
            np.vander(np.linspace(-1, 1, 20), 2, True),
        )
        return mp.simulate(model, truth, "x", x=x, progress=False, **options)

    study(replications=10)
    compiles.clear()
    monkeypatch.setattr(
        "mpjax._likelihood.expectation.tabulation.table_over", lambda *_: pytest.fail("built")
    )
    assert study(replications=3000, seed=1).replications == 3000
    assert compiles == []


def test_a_sweep_over_truths_compiles_nothing_anew(compiles):
    alone = run(2000)
    compiles.clear()
    sweep = run(2000, truth=[{"psi": psi, "lam": 1.0} for psi in (0.5, 2.0)])
    assert compiles == []
    assert counts(sweep.select(psi=2.0)) == counts(alone)
    with pytest.raises(mp.MpjaxError, match="select"):
        sweep.size()


def test_a_sweep_over_n_compiles_once_and_keeps_each_studys_counts(compiles):
    alone = run(2000)
    run(10, n=[9, 64])
    compiles.clear()
    sweep = run(2000, n=[5, 10, 20, 64], truth=[{"psi": 2.0, "lam": lam} for lam in (1.0, 3.0)])
    assert compiles == []
    assert counts(sweep.select(n=10, lam=1.0)) == counts(alone)
    ax = sweep.plot(ax=Figure().subplots(), measure="rmse")
    assert ax.get_xlabel() == "n" and ax.lines[0].get_xdata().tolist() == [5, 10, 20, 64]
    assert [text.get_text() for text in ax.get_legend().get_texts()][1] == "estimate, lam = 3"
    frame = sweep.table(measures=["size", "bias"])
    assert len(frame) == 8 * 4 and not frame.isna().any(axis=None)
    with pytest.raises(mp.MpjaxError, match="no power"):
        sweep.plot(measure="power")


@pytest.mark.exhaustive
@pytest.mark.long
def test_padding_changes_no_replicate_with_drawn_covariates_and_censoring():
    def study(n):
        return mp.simulate(
            mp.models.regression("weibull", ["a", "b"]),
            {"a": 0.0, "b": 0.5, "sigma": 0.5},
            "b",
            n,
            lambda key, n: jnp.column_stack([jnp.ones(n), jax.random.normal(key, (n,))]),
            "signed-root",
            300,
            censor_at=lambda key, n: 1 + jax.random.exponential(key, (n,)),
            keep=True,
        ).select(n=11)

    padded, alone = (study(n).replicates().to_numpy() for n in ([11, 30], 11))
    assert padded == approx(alone, abs=1e-7)


def test_bias_and_rmse_against_the_f_pivot():
    """The estimate is psi times an F(20, 20)."""
    study, law = run(20_000, keep=True), stats.f(20, 20, scale=2.0)
    assert near(study.bias(), law.mean() - 2)
    assert near(study.rmse(), np.sqrt(law.var() + (law.mean() - 2) ** 2))
    errors = study.replicates().estimate - 2
    assert study.bias().se == approx(stats.sem(errors))
    assert study.rmse().se == approx(stats.sem(errors**2) / (2 * study.rmse().value))


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_a_paired_difference_is_that_of_the_replicates(alternative):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(5000, 1, 1)) + 0.3 * rng.normal(size=(5000, 1, 3))
    failed = rng.uniform(size=z.shape) < 0.1
    counts = discordant_counts(np.asarray(jax.jit(bin_of)(z)), failed)[0]
    signed = {"less": -z, "greater": z, "two-sided": abs(z)}[alternative][:, 0]
    both = ~(failed[:, 0, 2] | failed[:, 0, 0])
    for alpha in (0.005, 0.025, 0.05, 0.73):
        rejects = stats.norm.sf(signed) * (1 + (alternative == "two-sided")) < alpha
        gaps = (1.0 * rejects[:, 2] - rejects[:, 0])[both]
        found = paired_difference(*discordant(counts, 3, (2, 0), alpha, alternative), 5000)
        assert (found.value, found.se) == approx((gaps.mean(), stats.sem(gaps)))
        assert found.failed == np.sum(~both)


def test_a_study_runs_until_its_standard_error_is_met(tmp_path):
    whole = run(1000, se=0.002)
    errors = whole.table().se
    assert errors.max() <= 0.002 < errors.max() * np.sqrt(1.3)
    run(3333, checkpoint=tmp_path / "study.json")
    assert counts(run(1000, se=0.002, checkpoint=tmp_path / "study.json")) == counts(whole)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_model_with_no_sampler_and_a_sweep_over_n():
    """Wald's statistic is then a multiple of Student's t."""
    study = mp.simulate(
        textbook.normal, {"mu": 1e4, "sigma": 0.01}, "mu", [4, 8], None, "wald", 30_000
    )
    for n in (4, 8):
        exact = 2 * stats.t.sf(1.959964 * np.sqrt((n - 1) / n), n - 1)
        assert near(study.select(n=n).size(), exact)


def test_failures_are_counted_by_cause():
    """Four points with a fair coin are separated in 8 of their 16 patterns."""
    with pytest.warns(mp.MpjaxWarning, match="no_finite_mle"):
        study = mp.simulate(
            mp.models.simple_logistic(),
            {"intercept": 0.0, "slope": 0.0},
            "slope",
            4,
            lambda key, n: jax.random.uniform(key, (n,)),
            {"$_a$": None},
            4000,
        )
    size = study.size()
    assert size.failures["no_finite_mle"] == approx(2000, abs=4 * np.sqrt(1000))
    assert size.bounds[1] - size.bounds[0] == approx(size.failed / 4000)
    assert "no_finite_mle" in repr(study)
    assert (study.table().failed == size.failed).all()
    ax = study.plot(ax=Figure().subplots())
    assert ax.get_legend().get_texts()[1].get_text().startswith(r"\$_a\$ (")


def test_calibration_simulates_at_the_fit():
    fit = mp.fit(mp.models.exponential_ratio(), np.random.default_rng(0).exponential(size=(10, 2)))
    study = fit.calibration("psi", "matching", 50_000)
    assert study.settings["settings"][0]["truth"] == approx(fit.params)
    assert near(study.size(), 0.04998)


Z = stats.norm.rvs(scale=2, size=5000, random_state=0)


@pytest.fixture(scope="module")
def histogram():
    return np.bincount(jax.jit(bin_of)(np.append(Z, [np.inf, -np.inf])), minlength=2 * PER_TAIL)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(1e-9, 0.9999), st.sampled_from(["less", "greater", "two-sided"]))
def test_the_histogram_gives_the_count_at_any_level(histogram, alpha, alternative):
    z = np.append(Z, [np.inf, -np.inf])
    p = {
        "less": stats.norm.cdf(z),
        "greater": stats.norm.sf(z),
        "two-sided": 2 * stats.norm.sf(abs(z)),
    }
    count, doubt = rejections(histogram, alpha, alternative)
    assert abs(count - np.sum(p[alternative] < alpha)) <= 2 * doubt


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"n": None}, "Give n"),
        ({"truth": {"psi": 1.0}}, "no value for the parameter 'lam'"),
        ({"truth": {"psi": -1.0, "lam": 1.0}}, "outside its range"),
        ({"nulls": [0.0]}, "outside the range"),
        ({"methods": {}}, "one or more"),
        ({"methods": [mp.SecondOrder()]}, "That is a prior"),
        ({"x": np.zeros(3)}, "Mismatched"),
        ({"x": lambda key, n: np.random.default_rng(int(key)).normal(size=n)}, r"x\(key, n\)"),
        ({"seed": -1}, "seed"),
        ({"client": "localhost"}, "Client"),
    ],
)
def test_bad_input_names_the_cause(changes, cause):
    with pytest.raises(mp.MpjaxError, match=cause):
        run(10, **changes)


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_sampler_that_cannot_be_one_kernel_runs_in_batches_to_the_same_counts():
    def study(pick):
        model = mp.Model(
            lambda p, y, x: -jnp.log(p["mean"]) - y / p["mean"],
            {"mean": mp.positive},
            mp.positive,
            sample=lambda key, p, x: 2 * p["mean"] * pick(jax.random.exponential(key, (2,))),
        )
        design = {"model": model, "truth": {"mean": 1.0}, "interest": "mean", "n": 5}
        (engine,) = engines_for(
            **design, x=None, methods=(mp.SignedRoot(),), observation=None, seed=0, block=None
        )
        (tally,) = engine.run([Segment(engine.request.truths[0], 0, 2000)]).tallies
        return engine.batching.size, tally.sums["histogram"].tolist()

    (one, in_turn), (many, in_batches) = study(jnp.min), study(lambda pair: jnp.sort(pair)[0])
    assert one == 1 < many and in_turn == in_batches


@pytest.mark.exhaustive
@pytest.mark.long
def test_an_interest_may_be_an_expression_as_in_a_fit():
    model, truth = mp.models.exponential_ratio(), {"psi": 2.0, "lam": 1.0}
    same = {"n": 5, "methods": "signed-root", "replications": 20, "keep": True}
    named, written = (mp.simulate(model, truth, each, **same) for each in ("psi", "log(psi)"))
    assert written.replicates().statistic.to_numpy() == pytest.approx(named.replicates().statistic)
