"""Which character stands between the cells of a text file."""

import collections
import csv
import io
import itertools
import re

from ..._errors import MpjaxError
from .limits import SAMPLE_ROWS
from .numerals import looks_numeric
from .options import option
from .records import long_cells_allowed

# In order of preference: commas also occur inside numbers and names, the others seldom do.
_DELIMITERS = ("\t", ";", "|", ",")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_BYTES = 1_000_000
_CELLS_COMPARED = 50


def choose_delimiter(text: bytes, given: str | None) -> tuple[bytes, str | None]:
    """The text without Excel's "sep=" line, and the delimiter, or None for a single column."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
        given = given or declared[1].decode()
    if given is None:
        lines = text[:_SAMPLE_BYTES].decode(errors="ignore").split("\n", SAMPLE_ROWS)
        return text, _detect(lines[:SAMPLE_ROWS])
    delimiter = _SPELLED.get(str(given).lower(), str(given))
    if len(delimiter) != 1 or delimiter in '"\n\r\0':
        raise MpjaxError(
            f"{option('delimiter')} takes one character, 'tab' or 'space', not {given!r}."
        )
    return text, delimiter


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    with long_cells_allowed():
        return [cells for cells in reader if "".join(cells).strip()]


def _agreement(records: list[list[str]]) -> int:
    """How many records have one width. The header may be a cell short of it."""
    widths = collections.Counter(len(cells) for cells in records if len(cells) > 1)
    return max((count + (width - 1 in widths) for width, count in widths.items()), default=0)


def _numbers(records: list[list[str]]) -> int:
    cells = (itertools.islice(cells, _CELLS_COMPARED) for cells in records[-_CELLS_COMPARED:])
    return sum(map(looks_numeric, itertools.chain.from_iterable(cells)))


def _detect(lines: list[str]) -> str | None:
    """The delimiter that gives the most records one width."""
    filled = [line.strip() for line in lines if line.strip()]
    if not filled:
        return None
    best, records = None, [[line] for line in filled]
    decimal_commas_only = not any(delimiter in filled[0] for delimiter in _DELIMITERS) and all(
        looks_numeric(line) or not re.search(r"[,;|\t]", line) for line in filled[1:]
    )
    for delimiter in () if decimal_commas_only else _DELIMITERS:
        present = any(delimiter in line for line in filled)
        if present and _agreement(split := _split(lines, delimiter)) > _agreement(records):
            best, records = delimiter, split
    # The lines inside a quoted cell are prose, and their spaces are no evidence.
    is_even = _agreement(records) >= max(3, len(records) - 1)
    if is_even and any("\n" in cell for cells in records for cell in cells):
        return best
    return " " if _is_spaced(filled, best, records) else best


def _is_spaced(lines: list[str], rival: str | None, by_rival: list[list[str]]) -> bool:
    """Whether spaces part the cells. They also pad other delimiters, and stand inside labels."""
    lower = lines[len(lines) // 2 :]
    if rival == "\t" and _aligned_with_tabs(lines):
        return True
    if 2 * sum(bool(re.search(r"[,;|]\s|\s[,;|]|\t", line)) for line in lower) > len(lower):
        return False
    if 2 * sum(" " in line for line in lower) <= len(lower):
        return False
    by_spaces = _split(lines, " ")
    if 2 * _agreement(by_rival) <= len(lines):
        return _numbers(by_spaces) > _numbers([[line] for line in lines]) or len(lines) == 1
    # Decimal commas give the rows one width too, but not the header.
    return _agreement(by_spaces) > _agreement(by_rival) and (
        _numbers(by_spaces) >= _numbers(by_rival) and rival == ","
    )


def _aligned_with_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs line the columns up, and do not stand for empty cells."""
    runs = {len(re.findall(r"\t+", line)) for line in lines}
    uneven = len({line.count("\t") for line in lines}) > 1
    return len(runs) == 1 and uneven and not any(" " in line for line in lines)
