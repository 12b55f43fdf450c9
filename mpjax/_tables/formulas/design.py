"""From a formula and a table to the arrays of a regression."""

import dataclasses
import math
import typing
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.cells import Selection
from ..files.complete_rows import complete_rows, in_code_page_of, refuse_merged
from ..files.factors import Factor
from ..files.table import Table
from .coding import Coding
from .empty_cells import aliases_of
from .evaluation import Evaluator, observed
from .factor_functions import FACTOR_FUNCTIONS
from .formula import parse_formula
from .intervals import censoring_type, without_ends
from .matrix import check_width, model_columns, model_matrix
from .random_terms import evaluated
from .rank import check_rank
from .response import Response, ResponseKind, read_response
from .row_functions import ROW_FUNCTIONS
from .syntax import columns_in
from .terms import RandomTerm
from .transforms import TRANSFORMS, least_width
from .variances import Precision
from .weights import read_weights


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Design(Response):
    """A regression's data, with one entry of each array for each row kept.

    Attributes:
        terms: The names of the columns of `matrix`.
        offset: Zeros if the formula has none.
        trials: Ones unless the response is grouped.
        random: The random effects.
        variance: Each study's own, in a meta-analysis.
        weights: How often each row was observed, or None for once.
        coding: How the terms became columns.
        rows: The source's numbers of the rows kept.
        dropped: The source's numbers of the rows with a missing value in a column used.
        notes: Choices made in reading the table, which the output should show.
    """

    terms: tuple[str, ...]
    matrix: np.ndarray
    offset: np.ndarray
    trials: np.ndarray = dataclasses.field()  # Without Response's default of None.
    rows: np.ndarray
    dropped: np.ndarray
    coding: Coding
    notes: tuple[str, ...]
    random: tuple[RandomTerm, ...]
    variance: np.ndarray | None
    weights: np.ndarray | None

    def count(self, rows: np.ndarray | bool = True) -> int:
        """How many observations the rows of a mask stand for."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return int(np.sum(weights, where=rows))


def build_design(
    formula: str,
    table: Table,
    response: ResponseKind,
    *,
    event: Any = None,
    weights: Any = None,
    levels: Any = None,
    precision: Precision | None = None,
) -> Design:
    """Evaluate `formula` on the rows of `table` that are complete in the columns it uses."""
    if response not in typing.get_args(ResponseKind):
        raise unknown_name("kind of response", response, typing.get_args(ResponseKind))
    table = in_code_page_of(table, str(formula))
    counts, of_weights = read_weights(table, weights)
    reserved = of_weights + (precision.columns(table) if precision else [])
    parsed = parse_formula(formula, table, reserved)
    check_width(sum(math.prod(map(least_width, term)) for term in parsed.terms), {})
    outcomes = columns_in(parsed.response)
    in_bars = [variable for bar in parsed.random for variable in bar.variables]
    predictors = columns_in(*parsed.variables, *parsed.offsets, *in_bars)
    if not outcomes:
        raise MpjaxError("The response uses no column. Put names like 2020 in backquotes.")
    has_ends = censoring_type(parsed.response) == "interval2"
    refuse_merged(table, outcomes if has_ends else outcomes[:1])
    complete, incomplete = complete_rows(table, outcomes * (not has_ends) + of_weights, predictors)
    if has_ends:
        unseen = complete & without_ends(parsed.response, table)
        complete, incomplete = complete & ~unseen, incomplete | unseen
    kept = observed(complete, counts)
    if not (count := len(kept)):
        raise MpjaxError("No row is left: each lacks a value, or has the weight 0.")
    data = Evaluator(Selection(table, kept), counts, FACTOR_FUNCTIONS | TRANSFORMS | ROW_FUNCTIONS)

    outcome = read_response(parsed.response, response, event, data, levels)
    values = data.predictors(parsed.variables)
    if len(values) < len(parsed.variables):
        raise MpjaxError("A column is named like another term of the formula. Rename the column.")
    # One level for each row is a saturated model, which only counts can support.
    if outcome.trials is None and response != "count":
        _refuse_identifiers(values, count if data.weights is None else int(data.weights.sum()))
    products = model_columns(parsed.terms, values, count)
    names, matrix = tuple(product.name for product in products), model_matrix(products, count)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise MpjaxError(
            f"{names[column]} overflows on {data.selection.location(row)}. Use larger units."
        )
    aliases = aliases_of(products, matrix, values)
    if aliases.names:
        matrix = matrix[:, [name not in aliases.names for name in names]]
        products = [product for product in products if product.name not in aliases.names]
        names = tuple(product.name for product in products)
    check_rank(names, matrix)
    if response == "ordinal":
        if () not in parsed.terms:
            raise MpjaxError("The cuts are an ordinal model's intercepts. Remove the 0 or -1.")
        products, names, matrix = products[1:], names[1:], matrix[:, 1:]
    if outcome.trials is None:
        outcome = dataclasses.replace(outcome, trials=np.ones(count))
    return Design(
        **vars(outcome),
        terms=names,
        matrix=matrix,
        offset=sum(map(data.numbers, parsed.offsets), np.zeros(count)),
        rows=table.rows[kept],
        dropped=table.rows[incomplete],
        coding=Coding(parsed, data, {product.name: product.term for product in products}, aliases),
        random=tuple(term for bar in parsed.random for term in evaluated(bar, data)),
        variance=precision and precision.variances(table, kept),
        weights=data.weights,
        notes=tuple(
            dict.fromkeys([*table.notes, *parsed.notes, *data.selection.notes, *aliases.notes])
        ),
    )


def _refuse_identifiers(values: dict[str, Any], rows: int) -> None:
    for name, value in values.items():
        if isinstance(value, Factor) and len(value.levels) == rows > 2:
            raise MpjaxError(
                f"{name} is a factor with a different level in each of the {rows:,} rows, like an "
                "ID. Remove it from the formula."
            )
