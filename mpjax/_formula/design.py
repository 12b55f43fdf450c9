"""From a formula and a table to the arrays of a regression."""

import ast
import dataclasses
import typing
from typing import Any

import numpy as np

from .._errors import MpjaxError, unknown_name
from .._io.cells import Factor, Selection, find_missing
from .._io.table import Table
from .evaluation import Evaluator
from .formula import parse_formula, spelled
from .matrix import check_rank, model_matrix
from .response import ResponseKind, read_response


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
    parsed = parse_formula(formula, table)
    if table.guessed_encoding and not all(table.names[i].isascii() for i in parsed.columns):
        # The formula spells an accented name just as it was decoded, which confirms the guess.
        table = dataclasses.replace(table, guessed_encoding=None)
    complete = _complete_rows(table, parsed.columns)
    data = Evaluator(Selection(table, np.flatnonzero(complete)))
    count = int(complete.sum())

    outcome = read_response(_tree(parsed.response), response, event, data)
    values = {spelled(code, table): data.predictor(_tree(code)) for code in parsed.factors}
    if len(values) < len(parsed.factors):
        raise MpjaxError("A column is named like another term of the formula. Rename the column.")
    # One level for each row is a saturated model, which only counts can support.
    if outcome.trials is None and response != "count":
        _refuse_identifiers(values, count)
    terms = [tuple(spelled(code, table) for code in term) for term in parsed.terms]
    names, matrix = model_matrix(terms, values, count)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise MpjaxError(
            f"{names[column]} overflows on {data.selection.place(row)}. Use larger units."
        )
    check_rank(names, matrix)
    return Design(
        terms=names,
        matrix=matrix,
        y=outcome.y,
        offset=sum((data.numbers(_tree(code)) for code in parsed.offsets), np.zeros(count)),
        trials=np.ones(count) if outcome.trials is None else outcome.trials,
        observed=outcome.observed,
        censor_at=outcome.censor_at,
        response_name=outcome.name,
        event=outcome.event,
        rows=table.rows[complete],
        dropped=table.rows[~complete],
        notes=table.notes,
    )


def _tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _complete_rows(table: Table, used: list[int]) -> np.ndarray:
    if not used:
        raise MpjaxError("The formula uses no column. Put names like 2020 in backquotes.")
    missing = {table.names[index]: find_missing(table, table.columns[index]) for index in used}
    complete = ~np.any(list(missing.values()), axis=0)
    if not complete.any():
        worst = max(missing, key=lambda name: missing[name].sum())
        raise MpjaxError(
            f"No row is complete: {worst!r} is missing in {missing[worst].sum()} of "
            f"{len(complete)} rows. Fill it in or remove it from the formula."
        )
    return complete


def _refuse_identifiers(values: dict[str, Any], rows: int) -> None:
    for name, value in values.items():
        if isinstance(value, Factor) and len(value.levels) == rows > 2:
            raise MpjaxError(
                f"{name} is a factor with a different level in each of the {rows:,} rows, like an "
                "ID. Remove it from the formula."
            )
