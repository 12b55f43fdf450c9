import itertools
from pathlib import Path

import numpy as np
import pytest

from mpjax._api.separation import find_separation
from mpjax._tables.files.reading import read_table
from mpjax._tables.formulas.design import build_design

ENDOMETRIAL = Path(__file__).parents[3] / "shared" / "data" / "endometrial.csv"


def line(x):
    return np.column_stack([np.ones(len(x)), x])


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 2000), (1, 1.7e9)])
def test_one_predictor_in_any_units(unit, origin):
    matrix = line(origin + unit * np.array([1, 2, 3, 3, 4, 5]))
    assert find_separation(matrix, [-1, 1, -1, -1, 1, 1]) is None
    quasi = find_separation(matrix, [-1, -1, -1, 1, 1, 1])
    assert (quasi.rows.tolist(), quasi.complete) == ([1, 1, 0, 0, 1, 1], False)
    assert quasi.direction.tolist() == [-1, 1]
    complete = find_separation(matrix, [1, 1, -1, -1, -1, -1])
    assert (complete.complete, complete.direction.tolist()) == (True, [1, -1])


def test_outliers_and_narrow_gaps():
    assert find_separation(line([1, 2, 3, 4, 1e10]), [-1, 1, -1, 1, 1]) is None
    assert find_separation(line([0, 1 + 1e-9, 1, 2]), [-1, -1, 1, 1]) is None
    assert find_separation(line([0, 1, 1 + 1e-9, 2]), [-1, -1, 1, 1]).complete
    doses = find_separation(line([1e-6, 1e-5, 1e-4, 1, 1e6]), [-1, -1, 1, 1, 1])
    assert (doses.complete, doses.direction.tolist()) == (True, [-1, 1])


def test_an_intercept_can_be_undetermined():
    found = find_separation(line([-2, -1, 1, 2]), [-1, -1, 1, 1])
    np.testing.assert_equal(found.direction, [np.nan, 1])


def test_a_group_of_zero_counts():
    matrix = line([0, 0, 1, 1])
    assert find_separation(matrix, [0, -1, 0, -1]) is None
    assert find_separation(matrix, [0, -1, -1, -1]).direction.tolist() == [0, -1]
    assert find_separation(matrix, [-1, -1, 0, 0]).direction.tolist() == [-1, 1]


def test_against_enumeration_of_integer_directions():
    # Edges of the cone are cross products of rows, so with entries in -1..1 this grid holds them.
    grid = np.array(list(itertools.product(range(-2, 3), repeat=3)))
    random = np.random.default_rng(0)
    for _ in range(150):
        matrix = np.column_stack([np.ones(6), random.integers(-1, 2, (6, 2))])
        side = random.choice([-1, 0, 1], 6, p=[0.45, 0.1, 0.45])
        predictor = grid @ matrix.T
        allowed = np.where(side == 0, predictor == 0, predictor * side >= 0).all(axis=1)
        rows = (predictor[allowed] != 0).any(axis=0)
        found = find_separation(matrix * 10.0 ** random.integers(-6, 7, 3), side)
        if not rows.any():
            assert found is None
            continue
        rises, falls = (grid[allowed] > 0).any(axis=0), (grid[allowed] < 0).any(axis=0)
        np.testing.assert_equal(found.rows, rows)
        np.testing.assert_equal(found.direction, np.where(rises & falls, np.nan, 1 * rises - falls))


def test_many_rows():
    x = np.linspace(1, 2, 20_000)
    side = np.where(x > 1.4, 1, -1)
    assert find_separation(line(x), side).direction.tolist() == [-1, 1]
    side[7] = 1
    assert find_separation(line(x), side) is None


@pytest.mark.skipif(not ENDOMETRIAL.exists(), reason="../shared/data/endometrial.csv is absent")
def test_endometrial():
    design = build_design("HG ~ NV + PI + EH", read_table(ENDOMETRIAL), "binary")
    found = find_separation(design.matrix, 2 * design.y - 1)
    assert found.direction.tolist() == [0, 1, 0, 0]
    np.testing.assert_equal(found.rows, design.matrix[:, 1] == 1)


def test_a_quadratic_in_calendar_years_is_separated_like_one_in_small_numbers():
    random = np.random.default_rng(1)
    for _ in range(25):
        group, x = random.integers(0, 3, 14), random.integers(0, 8, 14)
        side = random.choice([-1, 0, 1], 14, p=[0.6, 0.1, 0.3])
        small, years = (
            find_separation(np.column_stack([line(t), t * t, group == 1, group == 2]), side)
            for t in (x, x + 2010)
        )
        assert (small is None) == (years is None)
        if small is not None:
            np.testing.assert_equal(years.rows, small.rows)
            np.testing.assert_equal(years.direction[2:], small.direction[2:])
