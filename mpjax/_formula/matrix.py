"""The model matrix of evaluated terms, with checks on its size and rank."""

import collections
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import MpjaxError
from .._io.cells import Factor
from .._io.limits import MAX_MODEL_COLUMNS

Terms = Sequence[tuple[str, ...]]

# Of columns with length 1. Rounding gives about 1e-16, and a cubic in calendar years 1e-9.
_SINGULAR = 1e-12


def model_matrix(
    terms: Terms, values: Mapping[str, Any], rows: int
) -> tuple[tuple[str, ...], np.ndarray]:
    """The column names and the matrix. `values` holds each factor that `terms` name."""
    _check_size(terms, values, rows)
    with np.errstate(over="ignore", invalid="ignore"):
        if all(isinstance(value, np.ndarray) for value in values.values()):
            names = [":".join(term) or "Intercept" for term in terms]
            columns = [math.prod((values[f] for f in term), start=np.ones(rows)) for term in terms]
            matrix = np.column_stack(columns)
        else:
            names, matrix = _encode(terms, values, rows)
    for name, count in collections.Counter(names).items():
        if count > 1:
            raise MpjaxError(f"Two model columns would be named {name!r}. Rename the data column.")
    return tuple(names), matrix


def _encode(terms: Terms, values: Mapping[str, Any], rows: int) -> tuple[list[str], np.ndarray]:
    """Leave contrasts and names to formulaic, which only looks values up and evaluates nothing."""
    import pandas as pd
    from formulaic import SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.types import Factor as Symbol
    from formulaic.parser.types import Term
    from formulaic.transforms import C

    def encodable(value: Any) -> Any:
        if not isinstance(value, Factor):
            return value
        labels = pd.Categorical.from_codes(value.codes, pd.Index(value.levels, dtype=object))
        return C(pd.Series(labels), value.contrasts)

    if "1" in values:
        raise MpjaxError("A column named '1' would be taken for the intercept. Rename it.")
    intercept = [Symbol("1", eval_method="literal")]
    formula = SimpleFormula(
        [Term([Symbol(name, eval_method="lookup") for name in term] or intercept) for term in terms]
    )
    try:
        matrix: Any = formula.get_model_matrix(
            pd.DataFrame(index=range(rows)),
            context={name: encodable(value) for name, value in values.items()},
            output="numpy",
            na_action="ignore",
        )
    except (FormulaicError, ValueError, TypeError) as error:
        raise MpjaxError(f"Cannot code the factors: {error} Check their contrasts.") from error
    return list(matrix.model_spec.column_names), np.array(matrix, dtype=np.float64, order="C")


def _check_size(terms: Terms, values: Mapping[str, Any], rows: int) -> None:
    levels = {name: len(v.levels) for name, v in values.items() if isinstance(v, Factor)}
    for name, count in levels.items():
        if count == 1:
            raise MpjaxError(
                f"{name} has the one level {values[name].levels[0]!r} in the rows used, so it has "
                "no effect to estimate. Remove it from the formula."
            )
    width = _count_columns(terms, values, levels)
    if width <= min(rows, MAX_MODEL_COLUMNS):
        return
    limit = f"the limit is {MAX_MODEL_COLUMNS}"
    if width <= MAX_MODEL_COLUMNS:
        limit = f"there are only {rows} complete rows"
    remedy = "Remove terms."
    largest = max(levels, key=levels.__getitem__, default=None)
    if largest is not None and levels[largest] > min(rows, MAX_MODEL_COLUMNS) / 2:
        remedy = (
            f"{largest} is a factor with {levels[largest]:,} levels. If it is an ID, remove it "
            "from the formula; otherwise merge levels."
        )
    raise MpjaxError(f"The model needs at least {width:,} columns, and {limit}. {remedy}")


def _count_columns(terms: Terms, values: Mapping[str, Any], levels: Mapping[str, int]) -> int:
    """The matrix's width, or a lower bound on it that is already past the limit."""
    blocks: dict[frozenset[str], int] = {}
    for term in terms:
        factors = [name for name in term if name in levels]
        numeric = [name for name in term if name not in levels]
        width = math.prod(len(values[name]) for name in numeric if isinstance(values[name], dict))
        if (cells := width * math.prod(levels[name] for name in factors)) > MAX_MODEL_COLUMNS:
            return cells
        # A term spans the contrasts of every subset of its factors, and terms share those blocks.
        for size in range(len(factors) + 1):
            for subset in itertools.combinations(factors, size):
                contrasts = math.prod(levels[name] - 1 for name in subset)
                blocks[frozenset((*numeric, *subset))] = width * contrasts
    return sum(blocks.values())


def check_rank(names: Sequence[str], matrix: np.ndarray) -> None:
    """Name the first column that earlier ones determine, whatever the columns' units."""
    largest = np.abs(matrix).max(axis=0)
    if not largest.all():
        raise MpjaxError(
            f"The model column {names[int(np.argmin(largest))]!r} is 0 in every row used, so its "
            "coefficient cannot be estimated. Remove the term, or merge levels if it is a "
            "combination that never occurs."
        )
    scaled = matrix / largest
    triangle = np.asarray(np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r"))
    if np.linalg.svd(triangle, compute_uv=False)[-1] > _SINGULAR:
        return
    for last in range(1, len(names)):
        _, singular, directions = np.linalg.svd(triangle[: last + 1, : last + 1])
        if singular[-1] <= _SINGULAR:
            others = [repr(names[j]) for j in range(last) if abs(directions[-1, j]) > 1e-8]
            raise MpjaxError(
                f"The model columns are collinear: {names[last]!r} is a linear function of "
                f"{', '.join(others)} in the rows used, so their effects cannot be told apart. "
                "Remove one of them, or center a variable that is far from 0 for its spread."
            )
