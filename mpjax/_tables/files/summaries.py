"""Rows that summarise other rows, such as totals and means: left out, or asked about."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ..._errors import MpjaxError
from .columns import Column
from .limits import SAMPLE_ROWS
from .numerals import looks_numeric
from .options import option
from .summary_labels import Labels
from .summary_numbers import STATISTICS, Figures, Match
from .summary_rule import verdicts
from .table import Table
from .text import listed

# The evidence comes from the first columns: at most this many, and fewer of a long table.
_MOST_COLUMNS, _FEWEST_COLUMNS, _MOST_CELLS = 40, 8, 4_000_000
_ROWS_LISTED = 50
_PLURALS = {
    "sd": "standard deviations",
    "se": "standard errors",
    "cv": "coefficients of variation",
    "min": "minima",
    "max": "maxima",
}


def leading_columns(table: Table) -> dict[int, Column]:
    most = max(_FEWEST_COLUMNS, min(_MOST_COLUMNS, _MOST_CELLS // len(table.rows)))
    indices = [j for j in range(min(most, len(table.names))) if j not in table.columns.ends]
    return dict(zip(indices, table.columns.many(indices), strict=True))


def with_summaries(table: Table, given: Iterable[int] | None) -> Table:
    """The table with its summary rows marked: those that are `given`, or else those found."""
    if given is not None:
        positions = _positions(table, given)
        note = f"Left out as summaries: {_places(table, positions)}."
        return dataclasses.replace(
            table, summaries=positions, notes=table.notes + (note,) * bool(positions)
        )
    with np.errstate(all="ignore"):
        proven, doubtful = verdicts(*_evidence(table))
    reasons = {
        row: why if isinstance(why, str) else f"holds the {_in_words(why)} of other rows"
        for row, why in doubtful.items()
    }
    notes = list(table.notes)
    if proven:
        kinds = [f"{table.rows[row]} ({_in_words(match)})" for row, match in proven.items()]
        notes.append(f"Left out as summaries of other rows: {_places(table, kinds)}.")
    if table.header_row is None and reasons:
        # A program made the frame, and may make thousands, so a doubt does not stop it.
        row, why = next(iter(reasons.items()))
        notes.append(
            f"{table.location(row).capitalize()} {why}, but was kept as an observation. "
            f"{option('summary_rows')} lists rows to leave out."
        )
        reasons = {}
    both = _as_option(table, sorted({*proven, *reasons}))
    doubts = {
        row: f"{table.location(row).capitalize()} {why}, so it may be a summary and not an "
        f"observation. If it is a summary, delete it or give {both}. If it is not, give "
        f"{_as_option(table, list(proven))}."
        for row, why in reasons.items()
    }
    return dataclasses.replace(table, summaries=tuple(proven), doubts=doubts, notes=tuple(notes))


def _as_option(table: Table, positions: list[int]) -> str:
    if len(positions) > _ROWS_LISTED:
        return f"all the summaries in {option('summary_rows')}"
    return option("summary_rows", table.rows[positions].tolist())


def _positions(table: Table, given: Iterable[int]) -> tuple[int, ...]:
    numbers = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for number in numbers:
        if isinstance(number, bool) or not hasattr(number, "__index__") or number not in table.rows:
            raise MpjaxError(
                f"{option('summary_rows')} has {number!r}, but the data are on {table.row_word}s "
                f"{table.rows[0]} to {table.rows[-1]}, and that is not one of them."
            )
    return tuple(np.flatnonzero(np.isin(table.rows, np.array(numbers, dtype=int))).tolist())


def _places(table: Table, items: Iterable[int | str]) -> str:
    shown = [item if isinstance(item, str) else table.rows[item] for item in items]
    counting = ", counting from 0" * (table.header_row is None)
    return f"{table.row_word}{'s' * (len(shown) > 1)} {listed(shown, _ROWS_LISTED)}{counting}"


def _in_words(match: Match) -> str:
    names = (name for name in STATISTICS if name in match.statistics)
    return " and ".join(_PLURALS.get(name, f"{name}s") for name in names)


def _evidence(table: Table) -> tuple[Figures, Labels]:
    labels, numeric = Labels(len(table.rows)), []
    for cells in table.columns.ends.values():
        labels.add_ends([cell.strip() for cell in cells])
    for index, column in leading_columns(table).items():
        name = table.names[index]
        if column.codes is None:
            values = column.cells
            if table.missing:
                values = np.where(table.missing_cells(column), np.nan, values)
        elif _is_mostly_numeric(table, column):
            missing = table.missing_cells(column)
            numbers = table.marks.read(column.cells.tolist()).values
            words = np.flatnonzero(np.isnan(numbers) & ~missing).tolist()
            labels.add_words(column.codes, {code: str(column.cells[code]) for code in words})
            values = np.where(missing, np.nan, numbers)[column.codes]
        else:
            texts = ["" if cell is None else str(cell).strip() for cell in column.cells.tolist()]
            labels.add_labels(column.codes, texts)
            continue
        labels.add_numbers(values, bool(name))
        # A column that numbers every row says nothing of any, though such numbers often add up.
        if name and np.isfinite(values).any() and not np.all(np.diff(values) == 1):
            numeric.append(values)
    values = np.array(numeric, dtype=np.float64).reshape(len(numeric), len(table.rows))
    np.copyto(values, np.nan, where=np.isinf(values))
    return Figures(values), labels


def _is_mostly_numeric(table: Table, column: Column) -> bool:
    rows = range(0, len(table.rows), 1 + len(table.rows) // SAMPLE_ROWS)
    sample = Column(np.fromiter(map(column.cell, rows), dtype=object), np.arange(len(rows)))
    filled = sample.cells[~table.missing_cells(sample)]
    return 2 * sum(map(looks_numeric, filled)) >= max(1, len(filled))
