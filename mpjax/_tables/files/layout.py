"""Where the table is among a file's records: titles above, the header, units, and notes below."""

import bisect
import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from ..._errors import MpjaxError
from .limits import SAMPLE_ROWS, check_rows
from .numerals import looks_numeric
from .options import option
from .text import MISSING_WORDS, label_of

# A row's number in its source, and its cells.
Record = tuple[int, Sequence[Any]]

# The layout shows in the first cells of a row, and a very wide sample would be slow.
_SAMPLE_CELLS = 60
_UNIT = re.compile(
    r"[(\[][^\d.].*[)\]]|%|°[CF]|years?|days?|min|h|mmHg|[kcdmµμn]?(?:[gmlLs]|mol)(?:/\w+)?"
)


@dataclasses.dataclass(frozen=True)
class Layout:
    """`header` and `body` are positions among the records."""

    names: tuple[str, ...]
    header: int
    body: range
    notes: tuple[str, ...]


def is_filled(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(cell.strip())
    return cell is not None and not getattr(cell, "looks_empty", False)


def find_layout(records: Sequence[Record], header_row: int | None, row_word: str) -> Layout:
    """`row_word` is "line" for text and "row" for a sheet."""
    if not records:
        raise MpjaxError("The file is empty. It needs a row of column names, then rows of data.")
    if header_row is None:
        header = _find_header(_sample(records, 0), row_word)
    else:
        header = _position_of(records, header_row, row_word)
    number, cells = records[header]
    names = tuple(label_of(cell) if is_filled(cell) else "" for cell in cells)
    start, stop, notes = header + 1, len(records), []
    if _holds_units(_sample(records, start), names):
        notes.append(f"Skipped {row_word} {records[start][0]}, which holds units.")
        start += 1
    while stop - start > 1 and len(records) - stop < SAMPLE_ROWS:
        if sum(map(bool, names)) < 2 or not _is_footnote(records, stop - 1):
            break
        stop -= 1
    notes += [
        f"Skipped {row_word} {records[i][0]}, which holds a note."
        for i in range(stop, len(records))
    ]
    if start == stop:
        raise MpjaxError(f"There are no data below the column names on {row_word} {number}.")
    check_rows(stop - start)
    return Layout(names, header, range(start, stop), tuple(notes))


def usually_numeric(rows: Sequence[Sequence[Any]]) -> set[int]:
    return _usual([_positions(cells, numeric=True) for cells in rows])


def _sample(records: Sequence[Record], start: int) -> list[Record]:
    chosen = (records[i] for i in range(start, min(len(records), start + SAMPLE_ROWS)))
    return [(number, cells[:_SAMPLE_CELLS]) for number, cells in chosen]


def _position_of(records: Sequence[Record], header_row: int, row_word: str) -> int:
    if hasattr(header_row, "__index__"):
        position = bisect.bisect_left(records, header_row, key=lambda record: record[0])
        if position < len(records) and records[position][0] == header_row:
            return position
    raise MpjaxError(
        f"{option('header_row')} is {header_row!r}, but that {row_word} is empty or past the end. "
        "Counting starts at 1."
    )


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
    usual, of_numbers = _usual(filled[lower:]), _usual(numeric[lower:])
    wide = [i for i, row in enumerate(filled) if 2 * len(row & usual) > len(usual)] or [0]
    of_data = (i for i in wide if 2 * len(numeric[i] & of_numbers) > len(of_numbers))
    first_data = next(of_data, wide[0])
    above = [i for i in wide if i < first_data]
    if above:
        block = above[-1]
        while block > 0 and sample[block - 1][0] == sample[block][0] - 1:
            block -= 1
        width = len(sample[first_data][1])

        def merit(i: int) -> tuple[bool, bool, int]:
            cells = sample[i][1]
            # A row of data with missing values can be as full as a header over row names.
            is_data = bool(numeric[i] & of_numbers) or any(
                str(cells[j]).strip() in MISSING_WORDS for j in filled[i] & of_numbers
            )
            is_data = is_data and i > above[0]
            short_of_row_names = len(cells) == width - 1 == len(filled[i])
            return not is_data, max(filled[i]) < width, len(filled[i] & usual) + short_of_row_names

        return max((i for i in above if i >= block), key=merit)
    words_above = first_data > 0 and not numeric[first_data - 1]
    if words_above and len(filled[first_data - 1]) >= len(filled[first_data]) - 1:
        return first_data - 1
    # Years may name the columns, beside the empty corner over row names.
    has_corner = 0 in usual - of_numbers - filled[first_data]
    if has_corner or numeric[first_data] != filled[first_data]:
        return first_data
    if words_above:
        return first_data - 1
    raise MpjaxError(
        f"The table starts on {row_word} {sample[first_data][0]} with numbers, not column names. "
        f"Add a row of names, or point to it with {option('header_row')}."
    )


def _holds_units(body: list[Record], names: Sequence[str]) -> bool:
    """Whether the first row has only units, such as "(kg)", or its column's merged name."""
    if len(body) < 2:
        return False
    cells = {index: str(body[0][1][index]).strip() for index in _positions(body[0][1])}
    units = {index for index, cell in cells.items() if _UNIT.fullmatch(cell)}
    if any(cell not in ("-", *names[i : i + 1]) for i, cell in cells.items() if i not in units):
        return False
    return bool(units and units & usually_numeric([row for _, row in body[1:]]))


def _is_footnote(records: Sequence[Record], position: int) -> bool:
    """A lone text, set off by an empty row or plainly not a value of its column."""
    number, cells = records[position]
    texts = [cell for cell in cells if is_filled(cell)]
    if len(texts) != 1 or not isinstance(text := texts[0], str) or looks_numeric(text):
        return False
    set_off = number > records[position - 1][0] + 1
    return set_off or text.startswith(("#", "*", "```")) or ": " in text or len(text.split()) > 3
