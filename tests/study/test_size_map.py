"""Size maps, against sizes that can be computed exactly."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from ratio_study import SETTINGS
from scipy import stats

import mpjax as mp
from mpjax._api.cli import main
from mpjax._api.regions import around_the_fit
from mpjax._arguments import ALTERNATIVES
from mpjax._study.maps.search import Search, every_goal

RATIO = {k: SETTINGS[k] for k in ("model", "interest", "n", "methods", "progress")}
WIDE = {"psi": mp.between(0.1, 10), "lam": mp.between(0.01, 100)}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def ends(sizes, label=None, alternative="two-sided"):
    return sizes.lowest(label, alternative), sizes.highest(label, alternative)


def search(exact, ranges, seed, se=0.001):
    """With binomial counts from the exact size, in place of a simulation."""
    rng = np.random.default_rng(seed)

    def count(units, replicates, stage):
        counts = np.zeros((len(units), 1, 35), dtype=int)
        counts[:, 0, 0], counts[:, 0, 3] = rng.binomial(replicates, exact(units)), replicates
        return counts

    found = Search(count, ranges, 0.05, se, rng)
    return found.measure(found.explore(every_goal(1, [0]))).extremes


def test_a_flat_size_has_no_upward_bias():
    found = [search(lambda u: np.full(len(u), 0.05), 1, seed, 0.002) for seed in range(30)]
    highest = [c[0] / c[3] for each in found for goal, (_, c) in each.items() if goal.sign > 0]
    assert np.mean(highest) == approx(0.05, abs=4 * 0.002 / np.sqrt(30))


def test_a_peak_is_found_among_six_ranges():
    def exact(u):
        bump = np.exp(-(((u[:, 0] - 0.3) / 0.25) ** 2) - ((u[:, 3] - 0.8) / 0.3) ** 2)
        return 0.05 + 0.02 * bump - 0.01 * u[:, 1] * u[:, 5]

    for goal, (unit, _) in search(exact, 6, 0).items():
        assert exact(unit[None])[0] == approx(0.07 if goal.sign > 0 else 0.04, abs=0.002)


@pytest.fixture(scope="module")
def ratio():
    return mp.size_map(region=WIDE, **RATIO, se=0.002)


def test_a_pivots_size_is_flat(ratio):
    for alternative in ALTERNATIVES:
        for size in ends(ratio, None, alternative):
            assert size.value == approx(0.04998, abs=4 * size.se) and size.se < 0.0022
            assert 0.1 <= size.truth["psi"] <= 10 and size.failed_share == 0
    assert "matching holds its level." in repr(ratio)


def test_a_map_plots_saves_and_loads(ratio, tmp_path):
    first, second, heat, _ = ratio.plot().figure.axes
    assert (first.get_xlabel(), second.get_xlabel(), heat.get_title()) == ("psi", "lam", "matching")
    assert first.lines[0].get_ydata() == approx(0.05, abs=0.006)
    ratio.save(tmp_path / "map.json")
    loaded = mp.load(tmp_path / "map.json")
    assert loaded.table().equals(ratio.table()) and repr(loaded) == repr(ratio)
    assert loaded.highest() == ratio.highest()
    assert ratio.to_csv().count("\n") == 7


def test_an_interrupted_map_resumes_to_the_same_result(ratio, tmp_path, monkeypatch):
    options = {"region": WIDE, **RATIO, "se": 0.002, "checkpoint": tmp_path / "map.json"}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Search, "measure", interrupt)
        mp.size_map(**options)
    with pytest.raises(mp.MpjaxError, match="checkpoint of size_map"):
        mp.load(options["checkpoint"])
    assert mp.size_map(**options).table().equals(ratio.table())
    monkeypatch.setattr("mpjax._study.engine.Engine.run", lambda *_: pytest.fail("ran again"))
    assert mp.size_map(**options).table().equals(ratio.table())
    with pytest.raises(mp.MpjaxError, match="size map was"):
        mp.size_map(**options | {"region": WIDE | {"psi": 1.0}})


class PooledT(mp.AbstractMethod):
    """For 4 and 12 observations."""

    def statistic(self, fits):
        pooled = (4 * fits.best["sd0"] ** 2 + 12 * fits.best["sd1"] ** 2) / 14
        t = (fits.estimate - fits.null) / jnp.sqrt(pooled * (1 / 4 + 1 / 12))
        return t * stats.norm.isf(0.025) / stats.t.isf(0.025, 14)


def pooled_size(sd1):
    """Given its share of the two chi-squares' sum, which is beta, the statistic is a t."""

    def given(share):
        pooled = (share + (1 - share) * sd1**2) * (1 / 4 + 1 / 12)
        return 2 * stats.t.sf(stats.t.isf(0.025, 14) * np.sqrt(pooled / (1 / 4 + sd1**2 / 12)), 14)

    return stats.beta(3 / 2, 11 / 2).expect(given)


@pytest.mark.exhaustive
@pytest.mark.long
def test_the_pooled_t_under_unequal_variances():
    region = {"delta": 0.0, "mean": 0.0, "sd0": 1.0, "sd1": mp.between(0.2, 5)}
    design = {"x": np.repeat([0, 1], [4, 12]), "methods": PooledT(), "se": 0.002}
    sizes = mp.size_map(mp.models.behrens_fisher(), region, "delta", **design)
    for size, sd1 in zip(ends(sizes), (5, 0.2), strict=True):
        assert size.value == approx(pooled_size(sd1), abs=4 * size.se) and size.se < 0.0022
    assert "PooledT rejects too often (0.2" in repr(sizes) and "sd1 = 0.2)" in repr(sizes)


def wald_size(p, n=30):
    """Among the samples with a finite estimate."""
    events = np.arange(1, n)[:, None]
    share, chances = events / n, stats.binom.pmf(events, n, p)
    rejects = np.abs(share - p) > stats.norm.isf(0.025) * np.sqrt(share * (1 - share) / n)
    return np.sum(chances * rejects, axis=0) / chances.sum(axis=0)


def test_the_teeth_of_walds_interval_for_a_proportion():
    model = mp.Model(
        lambda p, y, x: y * jnp.log(p["p"]) + (1 - y) * jnp.log1p(-p["p"]),
        {"p": mp.between(0, 1)},
        mp.finite(0, 1),
        sample=lambda key, p, x: 1.0 * (jax.random.uniform(key) < p["p"]),
    )
    with pytest.warns(mp.MpjaxWarning, match="no result"):
        sizes = mp.size_map(model, {"p": mp.between(0.05, 0.5)}, "p", 30, None, "wald", se=0.002)
    everywhere = wald_size(np.linspace(0.05, 0.5, 20_001))
    for size, extreme in zip(ends(sizes), (everywhere.min(), everywhere.max()), strict=True):
        assert size.value == approx(wald_size(size.truth["p"])[0], abs=4 * size.se)
        assert size.value == approx(extreme, abs=4 * 0.002)
        assert size.failed_share == approx((1 - size.truth["p"]) ** 30, abs=0.02)


def test_a_verdict_needs_enough_replicates():
    sizes = mp.size_map(region=WIDE, **RATIO, alpha=0.001, se=0.001)
    assert "holds its level" not in repr(sizes)


def test_a_default_region_holds_no_truth_that_the_data_rule_out():
    """With a covariate far from 0, the marginal limits' corners have means of e^±240."""
    years, counts = np.arange(2005, 2021), [3, 2, 5, 4, 6, 3, 7, 5, 4, 8, 6, 9, 5, 10, 7, 8]
    region = around_the_fit(
        mp.regress("y ~ year", {"y": counts, "year": years}, "poisson").solution
    )
    ends = [(each.low, each.high) for each in region.values()]
    means = np.exp([a + b * years.mean() for a in ends[0] for b in ends[1]])
    assert 1 < means.min() < 3 and 10 < means.max() < 30


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ({"psi": mp.between(1, 2)}, "no value or range for the parameter 'lam'"),
        (WIDE | {"lamb": 1.0}, "lamb"),
        (WIDE | {"lam": mp.between(0, 2)}, "reaches outside"),
        (WIDE | {"lam": -1.0}, "outside its range"),
        (WIDE | {"lam": mp.positive}, "two finite ends"),
        (WIDE | {"lam": (1, 2)}, r"between\(low, high\)"),
        ({"psi": 1.0, "lam": 1.0}, "no range"),
        ([1.0, 1.0], "must be a dict"),
    ],
)
def test_a_bad_region_is_refused_before_anything_compiles(region, cause, compiles):
    with pytest.raises(mp.MpjaxError, match=cause):
        mp.size_map(region=region, **RATIO)
    assert compiles == []


def test_a_reversed_range_and_a_seventh_are_refused():
    with pytest.raises(mp.MpjaxError, match="low < high"):
        mp.between(2, 1)
    model = mp.Model(
        lambda p, y, x: -((y - p["b"] @ x) ** 2), {"b": mp.vector(mp.real, 7)}, mp.real
    )
    with pytest.raises(mp.MpjaxError, match="7 ranges"):
        mp.size_map(model, {"b": mp.between(0, 1)}, "b[0]", x=np.eye(7))


@pytest.mark.exhaustive
@pytest.mark.long
def test_a_fits_map_runs_between_its_limits_and_from_a_variance_of_zero(tmp_path, capsys):
    """With equal variances, Wald's statistic is a multiple of Student's t unless tau is 0."""
    (path := tmp_path / "trials.csv").write_text("y,v\n0.1,0.1\n2.5,0.1\n-1.2,0.1\n0.9,0.1\n")
    arguments = ["fit", str(path), "y ~ 1", "--family", "meta", "--variance", "v", "--json"]
    assert main([*arguments, "--method", "wald", "--size-map", "--replications", "5000"]) == 0
    rows = json.loads(capsys.readouterr().out)["size_map"]["Intercept"]
    low, high = (r for r in rows if (r["method"], r["alternative"]) == ("wald", "two-sided"))
    assert low["true_tau"] == 0 and low["value"] < 0.05
    assert high["value"] == approx(2 * stats.t.sf(1.96 * np.sqrt(3 / 4), 3), abs=4 * high["se"])


@pytest.mark.exhaustive
def test_a_map_draws_covariates_and_responses_and_censors_them():
    """The responses ignore `scale`, so where that is not 0 the test of its true value has power."""
    sizes = mp.size_map(
        mp.models.regression("exponential", ["scale", "b"]),
        {"scale": mp.between(0, 1), "b": 0.0},
        "scale",
        n=60,
        x=lambda key, n: jnp.column_stack([jnp.ones(n), jax.random.normal(key, (n,))]),
        methods="signed-root",
        generate=lambda key, p, x: jax.random.exponential(key, (60,)),
        censor_at=2.0,
        se=0.01,
    )
    lowest, highest = sizes.lowest("signed-root"), sizes.highest("signed-root")
    assert lowest.truth["scale"] < 0.05 and abs(lowest.value - 0.05) < 3 * lowest.se
    assert highest.value > 0.99
