"""Every cell of the table of what works with what: a result, or a refusal that names both."""

import itertools
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from pytest import approx
from scipy import stats

import mpjax as mp
from mpjax._model.compatibility import REFUSED, Feature

COLUMNS = [*map(Feature, ("a penalty", "censoring", "weights", "random effects", "a joint test"))]
NOT_ASKED = {Feature.JOINT_MODEL, Feature.RANDOM_EFFECTS}
"""A model of one's own has no formula to put a random term in."""
CELLS = [pair for pair in itertools.product(Feature, COLUMNS) if {*pair} != NOT_ASKED]
PAIRS = list({frozenset(pair): pair for pair in CELLS if pair[0] != pair[1]}.values())

RNG = np.random.default_rng(0)
X = np.tile([-1.5, -0.5, 0.5, 1.5], 6)
Y = 0.25 * X + np.repeat(RNG.normal(size=6), 4) + RNG.normal(size=24)
TABLE = {"y": np.minimum(Y, 1.2), "seen": Y < 1.2, "x": X, "g": np.repeat([*"abcdef"], 4)}
TABLE |= {"w": 1 + np.arange(24) // 20, "se": np.full(24, 0.5)}


class Own(mp.AbstractMethod):
    def statistic(self, fits):
        return fits.r


METHODS = {
    Feature.AUTO: "auto",
    Feature.MATCHING: "matching",
    Feature.POSTERIOR: "posterior",
    Feature.EXTENDED_POSTERIOR: "extended-posterior",
    Feature.RSTAR: "rstar",
    Feature.BOOTSTRAP: mp.Bootstrap(999),
    Feature.SIGNED_ROOT: "signed-root",
    Feature.WALD: "wald",
    Feature.OWN_METHOD: Own(),
}
DEPENDENT = mp.Model.gaussian(
    lambda p, x: p["a"] + p["x"] * x,
    lambda p, x: p["s"] ** 2 * (jnp.eye(24) + 0.5),
    {"a": mp.real, "x": mp.real, "s": mp.positive},
)
WITH_A_VARIANCE = mp.Model(
    lambda p, y, x: norm.logpdf(y, p["a"] + p["x"] * x, jnp.sqrt(0.25 + p["v"])),
    {"a": mp.real, "x": mp.real, "v": mp.nonnegative},
    mp.real,
    log_survival=lambda p, y, x: norm.logsf(y, p["a"] + p["x"] * x, jnp.sqrt(0.25 + p["v"])),
)


def fitted(features):
    options = {
        "penalty": "jeffreys" if Feature.PENALTY in features else None,
        "weights": TABLE["w"] if Feature.WEIGHTS in features else None,
    }
    censored, random = Feature.CENSORING in features, Feature.RANDOM_EFFECTS in features
    if features & {Feature.JOINT_MODEL, Feature.NONNEGATIVE} and not random:
        model = DEPENDENT if Feature.JOINT_MODEL in features else WITH_A_VARIANCE
        return mp.fit(model, TABLE["y"], X, event=TABLE["seen"] if censored else None, **options)
    random |= features == {Feature.EXTENDED_POSTERIOR, Feature.WEIGHTS}  # It needs a variance.
    formula = f"{'Surv(y, seen)' if censored else 'y'} ~ x{' + (1 | g)' * random}"
    if Feature.META_ANALYSIS in features:
        return mp.regress(formula, TABLE, "meta", se="se", **options)
    return mp.regress(formula, TABLE, "gaussian", **options)


def statistics(pair):
    """For the slope, on the normal scale: by the cell's method or else r; and Wald's."""
    fit, method = fitted({*pair}), METHODS.get(pair[0])
    if Feature.JOINT_TEST in pair:
        found = fit.joint_test(["x"], method=method or "likelihood-ratio")
    else:
        found = fit.test("x", method=method or "signed-root")
    return stats.norm.isf(found.pvalue / 2), abs(fit.params["x"] / fit.se["x"])


def is_refused(pair):
    return pair in REFUSED or pair[::-1] in REFUSED


def name(pair):
    return "-".join(feature.name.lower() for feature in pair)


def test_the_manual_shows_the_table_in_the_code():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    section = page.partition("## What works with what")[2].partition("\n## ")[0]
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"^\|.*", section, re.M))
    shown = {
        (Feature(row[0].strip()), Feature(column.strip())): cell.strip()
        for row in rows
        for column, cell in zip(header[1:], row[1:], strict=True)
        if cell.strip()
    }
    assert {*map(frozenset, shown)} == {*map(frozenset, PAIRS)} >= {*map(frozenset, REFUSED)}
    assert shown == {pair: "no" if is_refused(pair) else "yes" for pair in shown}


def cell(pair):
    """A method is refused by a fit, and a fit compiles."""
    needs_a_fit = pair[0] in METHODS or not is_refused(pair)
    return pytest.param(pair, id=name(pair), marks=[pytest.mark.exhaustive] * needs_a_fit)


@pytest.mark.parametrize("pair", [cell(pair) for pair in PAIRS if is_refused(pair)])
def test_a_refusal_names_both(pair):
    with pytest.raises(mp.MpjaxError, match="is not supported") as refusal:
        statistics(pair)
    assert all(feature.value in str(refusal.value) for feature in pair)


@pytest.mark.filterwarnings("ignore::mpjax.MpjaxWarning")
@pytest.mark.parametrize("pair", [cell(pair) for pair in PAIRS if not is_refused(pair)])
def test_any_other_pair_has_a_result(pair):
    """With 24 rows, every method is within a few tenths of Wald's statistic."""
    found, wald = statistics(pair)
    assert wald > 1 and found == approx(wald, rel=0.2)
