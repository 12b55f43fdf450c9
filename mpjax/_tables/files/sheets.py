"""A table from a workbook of any format: the choice of sheet, and merged cells."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from .columns import Column, Columns, Unreadable, column_of
from .layout import Record, find_layout, is_filled
from .limits import SAMPLE_ROWS, check_rows
from .numerals import looks_numeric
from .options import option
from .table import Table
from .text import listed

NO_SAVED_VALUE = Unreadable(
    "a formula whose value was never saved. Open the workbook in a spreadsheet program, "
    "recalculate it and save it"
)
_MERGED_SIDEWAYS = Unreadable(
    "a cell that is merged with the one to its left. Unmerge them, and give each its own value",
    looks_empty=True,
)


@dataclasses.dataclass(frozen=True)
class Merge:
    """Rows count from 1, as a spreadsheet shows them, and columns from 0."""

    rows: range
    columns: range


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` goes through the numbered rows. `merges` is called after it has gone through all."""

    rows: Callable[[], Iterable[Record]]
    merges: Callable[[], Iterable[Merge]]


def sheet_table(
    sheets: Mapping[str, Sheet], sheet: str | int | None, header_row: int | None
) -> Table:
    title = _only_table(sheets) if sheet is None else _named(list(sheets), sheet)
    records: list[tuple[int, list[Any]]] = []
    for number, cells in _filled_rows(sheets[title]):
        records.append((number, list(cells)))
        check_rows(len(records) - SAMPLE_ROWS)
    repeated = _fill_merges(dict(records), sheets[title].merges())
    layout = find_layout(records, header_row, "row")
    body = records[layout.body.start : layout.body.stop]
    # Columns without a name may hold the labels of summary rows.
    names = layout.names
    repeated = {(row, j) for row, j in repeated if row > body[0][0] and j < len(names)}
    merged = frozenset(j for _, j in repeated)
    notes = list(layout.notes)
    if sheet is None and len(sheets) > 1:
        notes.insert(0, f"Read sheet {title!r}; {option('sheet')} chooses another.")
    if named := [repr(names[j]) for j in sorted(merged) if names[j]]:
        notes.append(f"Merged cells in {listed(named)} count for each row that they span.")

    def load(indices: list[int]) -> list[Column]:
        return [column_of([row[j] if j < len(row) else None for _, row in body]) for j in indices]

    return Table(
        names,
        Columns(load, len(body)),
        np.array([number for number, _ in body]),
        header_row=records[layout.header][0],
        merged=merged,
        notes=tuple(notes),
    )


def put(cells: list[Any], column: int, value: Any) -> None:
    cells.extend([None] * (column + 1 - len(cells)))
    cells[column] = value


def _filled_rows(sheet: Sheet) -> Iterable[Record]:
    for number, cells in sheet.rows():
        last = next((j for j in reversed(range(len(cells))) if cells[j] is not None), -1)
        if any(map(is_filled, cells[: last + 1])):
            yield number, cells[: last + 1]


def _fill_merges(rows: dict[int, list[Any]], merges: Iterable[Merge]) -> set[tuple[int, int]]:
    """Repeat merged cells downwards, and return where. Empty rows do not become observations."""
    repeated, last_row = set(), max(rows, default=0)
    width = max(map(len, rows.values()), default=0)
    for merge in merges:
        top, left = rows.get(merge.rows.start, []), merge.columns.start
        if left >= len(top) or not is_filled(top[left]):
            continue
        for number in range(merge.rows.start, min(merge.rows.stop, last_row + 1)):
            if number not in rows:
                continue
            if number > merge.rows.start:
                put(rows[number], left, top[left])
                repeated.add((number, left))
            for column in range(left + 1, min(merge.columns.stop, width)):
                put(rows[number], column, _MERGED_SIDEWAYS)
    return repeated


def _named(titles: list[str], sheet: str | int) -> str:
    if sheet in titles:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    alike = [title for title in titles if title.casefold() == str(sheet).casefold()]
    if len(alike) == 1:
        return alike[0]
    raise unknown_name("sheet", sheet, titles)


def _only_table(sheets: Mapping[str, Sheet]) -> str:
    if len(sheets) == 1:
        return next(iter(sheets))
    samples = {
        title: [cells for _, cells in itertools.islice(_filled_rows(sheet), SAMPLE_ROWS)]
        for title, sheet in sheets.items()
    }
    filled = [title for title, rows in samples.items() if rows]
    candidates = [title for title in filled if _could_be_table(samples[title])] or filled
    if len(candidates) > 1:
        raise MpjaxError(
            f"The workbook has data on several sheets: {', '.join(map(repr, candidates))}. "
            f"Choose one with {option('sheet')}."
        )
    return (candidates or list(sheets))[0]


def _could_be_table(rows: list[Any]) -> bool:
    """False for a sheet of notes: lines of text in a single column."""
    return sum(sum(map(is_filled, row)) > 1 or any(map(looks_numeric, row)) for row in rows) > 1
