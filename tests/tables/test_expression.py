import math

import numpy as np
import pytest

from mpjax._errors import MpjaxError
from mpjax._tables.formulas.expression import parse_interest

VALUES = {
    "Intercept": -6.0,
    "age": 0.25,
    "g[T.b]": 2.0,
    "g[T.c-d]": 7.0,
    "age:g[T.b]": 11.0,
    "log(dose)": 13.0,
    "I(age ** 2)": 17.0,
    "log(`body weight`)": 19.0,
    "e": 23.0,
    "2020": 29.0,
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-Intercept/age", 24),
        ("exp(10*age)", math.exp(2.5)),
        ("`g[T.b]` - `g[T.c-d]`", -5),
        ("g[T.b]-g[T.c-d]", -5),
        ("age + age:g[T.b]", 11.25),
        ("log(dose) * log(2)", 13 * math.log(2)),
        ("np.log(age)", math.log(0.25)),
        ("2 * I(age^2)", 34),
        ("1 + log(`body weight`)", 20),
        ("-age^2 + 2^-1", 0.4375),
        ("1e2 * e", 2300),
        ("2020 + `2020`", 2049),
        ("expit(Intercept + 24 * age)", 0.5),
    ],
)
def test_values(text, expected):
    assert parse_interest(text, VALUES)(VALUES, np) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 * agee", "Did you mean 'age'"),
        ("g[T.z]", r"Unknown term 'g\[T.z\]'"),
        ("print(age)", "Unknown function 'print'"),
        ("age.real", "Unknown term"),
        ("age +", "Cannot read"),
        ("2 age", "Cannot read"),
        ("age > 1", "Cannot read"),
        ("", "Cannot read"),
        ("3", "uses no term"),
        ("age * 9^9^9", "not a finite number"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(MpjaxError, match=message):
        parse_interest(text, VALUES)


def test_equal_texts_give_equal_functions():
    assert len({parse_interest(text, VALUES) for text in ("2*age", "2 * age", "3*age")}) == 2


def test_an_interaction_may_be_named_in_any_order():
    assert parse_interest("b:a[T.x]", ["a[T.x]", "b", "a[T.x]:b"])({"a[T.x]:b": 2.0}, np) == 2.0
