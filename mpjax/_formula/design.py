"""From a formula and a table to the arrays of a regression."""

import dataclasses
import math
import typing
from typing import Any

import numpy as np

from .._errors import MpjaxError, unknown_name
from .._io.cells import Selection
from .._io.complete_rows import complete_rows, in_code_page_of
from .._io.factors import Factor
from .._io.table import Table
from .evaluation import Evaluator
from .formula import parse_formula
from .matrix import check_least_width, model_matrix
from .rank import check_rank
from .response import ResponseKind, read_response
from .syntax import columns_in, spelled
from .transforms import least_width


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A regression's data, with one entry of each array for each row kept.

    Attributes:
        terms: The names of the columns of `matrix`.
        y: The response: successes for binomial data, times for censored data.
        offset: Zeros if the formula has none.
        trials: Ones unless the response is grouped.
        observed: True where the event was seen, or None without censoring.
        censor_at: When observation of each row would have stopped, if known.
        event: The label of the level that counts as the event.
        rows: The source's numbers of the rows kept.
        dropped: The source's numbers of the rows with a missing value in a column used.
        notes: Choices made in reading the table, which the output should show.
    """

    terms: tuple[str, ...]
    matrix: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    trials: np.ndarray
    observed: np.ndarray | None
    censor_at: np.ndarray | None
    response_name: str
    event: str | None
    rows: np.ndarray
    dropped: np.ndarray
    notes: tuple[str, ...] = ()


def build_design(
    formula: str, table: Table, response: ResponseKind, *, event: Any = None
) -> Design:
    """Evaluate `formula` on the rows of `table` that are complete in the columns it uses."""
    if response not in typing.get_args(ResponseKind):
        raise unknown_name("kind of response", response, typing.get_args(ResponseKind))
    table = in_code_page_of(table, str(formula))
    parsed = parse_formula(formula, table)
    check_least_width(sum(math.prod(map(least_width, term)) for term in parsed.terms))
    outcomes, predictors = (
        columns_in(parsed.response),
        columns_in(*parsed.variables, *parsed.offsets),
    )
    if not outcomes:
        raise MpjaxError("The response uses no column. Put names like 2020 in backquotes.")
    complete, incomplete = complete_rows(table, outcomes, predictors)
    data = Evaluator(Selection(table, np.flatnonzero(complete)))
    count = int(complete.sum())

    outcome = read_response(parsed.response, response, event, data)
    values = {spelled(node): data.predictor(node) for node in parsed.variables}
    if len(values) < len(parsed.variables):
        raise MpjaxError("A column is named like another term of the formula. Rename the column.")
    # One level for each row is a saturated model, which only counts can support.
    if outcome.trials is None and response != "count":
        _refuse_identifiers(values, count)
    names, matrix = model_matrix(
        [tuple(map(spelled, term)) for term in parsed.terms], values, count
    )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise MpjaxError(
            f"{names[column]} overflows on {data.selection.place(row)}. Use larger units."
        )
    check_rank(names, matrix)
    offset = sum(map(data.numbers, parsed.offsets), np.zeros(count))
    return Design(
        terms=names,
        matrix=matrix,
        y=outcome.y,
        offset=offset,
        trials=np.ones(count) if outcome.trials is None else outcome.trials,
        observed=outcome.observed,
        censor_at=outcome.censor_at,
        response_name=outcome.name,
        event=outcome.event,
        rows=table.rows[complete],
        dropped=table.rows[incomplete],
        notes=tuple(dict.fromkeys([*table.notes, *parsed.notes, *data.selection.notes])),
    )


def _refuse_identifiers(values: dict[str, Any], rows: int) -> None:
    for name, value in values.items():
        if isinstance(value, Factor) and len(value.levels) == rows > 2:
            raise MpjaxError(
                f"{name} is a factor with a different level in each of the {rows:,} rows, like an "
                "ID. Remove it from the formula."
            )
