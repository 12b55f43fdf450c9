"""From delimited text to numbered records."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator

from .._errors import MpjaxError
from .layout import Record
from .limits import check_rows

# In order of preference: commas also occur inside numbers and names, the others seldom do.
_DELIMITERS = ("\t", ";", "|", ",")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# A character that decoded text never holds, so that each line is one field.
_NO_DELIMITER = "\0"
_SAMPLE_RECORDS = 200


def split_records(text: str, delimiter: str | None) -> tuple[list[Record], str | None]:
    """The records that are not blank, and the delimiter (None for a single column)."""
    text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect_delimiter(text[:1_000_000])
    delimiter = _SPELLED.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise MpjaxError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}.")
    if delimiter == " ":
        text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text).replace("\t", " ")
    records: list[Record] = []
    for record in _records(text, delimiter):
        records.append(record)
        check_rows(len(records) - _SAMPLE_RECORDS)
    if '"' in text:
        _check_quotes(records, delimiter)
    return records, None if delimiter == _NO_DELIMITER else delimiter


def _records(text: str, delimiter: str) -> Iterator[Record]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise MpjaxError(
            f"Line {line} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def _detect_delimiter(text: str) -> str:
    """The delimiter that gives the most records one width."""
    lines = [line.strip() for line in text.split("\n", _SAMPLE_RECORDS)[:_SAMPLE_RECORDS]]
    lines = [line for line in lines if line]
    one_column_of_decimal_commas = (
        lines
        and not any(delimiter in lines[0] for delimiter in _DELIMITERS)
        and all(re.fullmatch(r"[-+]?[\d.]+(,\d+)?|[^,;|\t]*", line) for line in lines[1:])
    )
    if one_column_of_decimal_commas:
        return _NO_DELIMITER

    def agreement(delimiter: str) -> int:
        try:
            sample = list(itertools.islice(_records(text, delimiter), _SAMPLE_RECORDS))
        except MpjaxError:
            return int(delimiter in text)
        widths = collections.Counter(len(cells) for _, cells in sample if len(cells) > 1)
        return max(widths.values(), default=0)

    return max((_NO_DELIMITER, *_DELIMITERS), key=agreement)


def _check_quotes(records: list[Record], delimiter: str) -> None:
    """A stray quote swallows the rows after it into one cell, and they would vanish unseen."""
    widths = collections.Counter(len(cells) for _, cells in records[:_SAMPLE_RECORDS])
    per_row = max(widths, key=widths.__getitem__, default=1) - 1
    for line, cells in records:
        for cell in cells:
            if "\n" not in cell:
                continue
            later = cell.partition("\n")[2]
            if cell.count(delimiter) >= per_row and re.search(r"\d", later):
                raise MpjaxError(
                    f"A quote on line {line} is not closed on that line, and takes in what looks "
                    "like the next rows. Remove the quote, or the line break inside it."
                )
