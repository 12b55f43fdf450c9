"""Where the table is among a file's records: titles above, the header, totals and notes below."""

import collections
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import MpjaxError
from .limits import check_rows
from .numerals import looks_numeric, parse_number
from .table import Column, Table, quoted, tidy

# A row's number in its source, and its cells.
Record = tuple[int, Sequence[Any]]

_SAMPLE_RECORDS = 200
_UNIT = re.compile(
    r"[(\[][^\d.].*[)\]]|%|°[CF]|years?|days?|min|h|mmHg|[kcdmµμn]?(?:[gmlLs]|mol)(?:/\w+)?"
)
_SUMMARY_LABEL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|median|"
    r"mittelwert|moyenne|sd|std\.? ?dev|stdev|合計|合计|итого)[.:]?",
    re.IGNORECASE,
)


def is_filled(cell: Any) -> bool:
    return cell is not None and not (isinstance(cell, str) and not cell.strip())


def arrange(records: list[Record], header_row: int | None, row_word: str) -> Table:
    """The table in `records`. `row_word` is "line" for text and "row" for a sheet."""
    if not records:
        raise MpjaxError("The file is empty. It needs a row of column names, then rows of data.")
    if header_row is None:
        start = _find_header(records[:_SAMPLE_RECORDS], row_word)
    else:
        start = next((i for i, (number, _) in enumerate(records) if number == header_row), None)
        if start is None:
            raise MpjaxError(
                f"--header-row is {header_row!r}, but that {row_word} is empty or past the end. "
                "Counting starts at 1."
            )
    header_number, header = records[start]
    names = [tidy(str(cell)) if is_filled(cell) else "" for cell in header]
    body = records[start + 1 :]
    notes = _remove_units(body, row_word) + _remove_footer(body, sum(map(bool, names)), row_word)
    if not body:
        raise MpjaxError(f"There are no data below the column names on {row_word} {header_number}.")
    check_rows(len(body))
    if row_word == "line":
        _check_widths(body, names, header_number)
    columns = []
    for index, name in enumerate(names):
        if name:
            cells = [row[index] if index < len(row) else None for _, row in body]
            columns.append(Column(name, np.array(cells, dtype=object)))
    rows = np.array([number for number, _ in body])
    return Table(tuple(columns), rows, row_word, header_number, notes=notes)


def _positions(cells: Sequence[Any], *, numeric: bool = False) -> set[int]:
    test = looks_numeric if numeric else is_filled
    return {index for index, cell in enumerate(cells) if test(cell)}


def _usual(positions: list[set[int]]) -> set[int]:
    counts = collections.Counter(index for row in positions for index in row)
    return {index for index, count in counts.items() if 2 * count >= len(positions)}


def _find_header(sample: list[Record], row_word: str) -> int:
    """The fullest row of the last block of text above the first row of numbers."""
    filled = [_positions(cells) for _, cells in sample]
    numeric = [_positions(cells, numeric=True) for _, cells in sample]
    # The lower half is free of titles, however short the table.
    lower = len(sample) // 2
    usual, usually_numeric = _usual(filled[lower:]), _usual(numeric[lower:])
    wide = [i for i, row in enumerate(filled) if 2 * len(row & usual) > len(usual)] or [0]
    first_data = next(
        (i for i in wide if 2 * len(numeric[i] & usually_numeric) > len(usually_numeric)), wide[0]
    )
    above = [i for i in wide if i < first_data]
    if above:
        block = above[-1]
        while block > 0 and sample[block - 1][0] == sample[block][0] - 1:
            block -= 1
        return max((i for i in above if i >= block), key=lambda i: len(filled[i] & usual))
    if numeric[first_data] != filled[first_data]:
        return first_data
    if first_data > 0 and not numeric[first_data - 1]:
        return first_data - 1
    raise MpjaxError(
        f"The table starts on {row_word} {sample[first_data][0]} with numbers, not column names. "
        "Add a row of names, or point to it with --header-row."
    )


def _check_widths(body: list[Record], names: list[str], header_number: int) -> None:
    """A delimiter too many or too few moves values into the wrong columns."""
    usual_width = collections.Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    last_named = max((index for index, name in enumerate(names) if name), default=0)
    # Empty remarks at the end of a line are often left off; after a shift they would be noticed.
    numeric = _usual([_positions(cells, numeric=True) for _, cells in body[:_SAMPLE_RECORDS]])
    shortest = min(max(numeric, default=0), last_named) + 1
    for line, cells in body:
        too_long = len(cells) > len(names) and (
            len(cells) != usual_width or any(map(is_filled, cells[len(names) :]))
        )
        if too_long or len(cells) < shortest:
            raise MpjaxError(
                f"Line {line} has {len(cells)} cells, but the header on line {header_number} has "
                f"{len(names)}. Correct the line (a value that holds the delimiter needs quotes), "
                "or give --delimiter or --header-row."
            )


def _remove_units(body: list[Record], row_word: str) -> tuple[str, ...]:
    """Take a row of units, such as "(kg)", from under the header."""
    if len(body) < 2:
        return ()
    number, cells = body[0]
    filled = {index for index in _positions(cells) if str(cells[index]).strip() != "-"}
    numeric = _usual([_positions(row, numeric=True) for _, row in body[1:_SAMPLE_RECORDS]])
    units = {index for index in filled if _UNIT.fullmatch(str(cells[index]).strip())}
    if units != filled or not units & numeric:
        return ()
    del body[0]
    return (f"Skipped {row_word} {number}, which holds units.",)


def _remove_footer(body: list[Record], width: int, row_word: str) -> tuple[str, ...]:
    """Take footnotes and totals off the end of `body`, and say which rows went."""
    notes = []
    while len(body) > 1 and len(notes) < _SAMPLE_RECORDS:
        number, cells = body[-1]
        texts = [cell for cell in cells if is_filled(cell)]
        if width > 1 and len(texts) == 1 and _is_footnote(body, texts[0]):
            kind = "a note"
        elif _is_total(body, row_word):
            kind = "totals"
        else:
            break
        notes.append(f"Skipped {row_word} {number}, which holds {kind}.")
        body.pop()
    return tuple(reversed(notes))


def _is_footnote(body: list[Record], text: Any) -> bool:
    """A lone text, set off by an empty row or plainly not a value of its column."""
    if not isinstance(text, str) or looks_numeric(text):
        return False
    set_off = body[-1][0] > body[-2][0] + 1
    return set_off or text.startswith(("#", "*", "```")) or ": " in text or len(text.split()) > 3


def _is_total(body: list[Record], row_word: str) -> bool:
    """Whether the last row is labelled as a total and adds up. Half the evidence is an error."""
    number, cells = body[-1]
    labels = [c for c in cells if isinstance(c, str) and _SUMMARY_LABEL.fullmatch(c.strip())]
    numeric = _positions(cells, numeric=True)
    sums = sum(_is_sum_of_column(body, index) for index in numeric)
    if labels and sums:
        return True
    # "Total" or "average" may be a level, and then it occurs in other rows too.
    lone_label = bool(labels) and not any(labels[0] in row for _, row in body[:-1])
    has_gaps = len(_positions(cells)) < len(_positions(body[-2][1]))
    if lone_label or sums >= 3 or (sums == len(numeric) and sums + has_gaps >= 2):
        why = f"is labelled {quoted(labels[0])}" if labels else "holds the sums of the rows above"
        raise MpjaxError(
            f"{row_word.capitalize()} {number} {why}, so it looks like a summary and not an "
            "observation. Delete it; if it is an observation, move it up from the end."
        )
    return False


def _is_sum_of_column(body: list[Record], index: int) -> bool:
    cell = body[-1][1][index]
    for mark in ".,":
        total = parse_number(cell, mark)
        if not total:
            continue
        column = (row[index] for _, row in body[:-1] if index < len(row))
        # A long column need not be parsed to see that its last value is an ordinary one.
        if len(body) > _SAMPLE_RECORDS:
            sample = (row[index] for _, row in body[:_SAMPLE_RECORDS] if index < len(row))
            values = [parse_number(each, mark) or 0.0 for each in sample]
            if min(values, default=0) >= 0 and sum(values) > abs(total) * 1.001:
                continue
        parts = [value for each in column if (value := parse_number(each, mark))]
        if len(parts) >= 3 and math.isclose(sum(parts), total, rel_tol=1e-5):
            return True
    return False
