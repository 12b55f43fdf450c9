"""Tables from files, standard input and data frames."""

import dataclasses
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._errors import MpjaxError
from . import limits
from .decoding import decode
from .delimited import split_records
from .frames import from_frame
from .layout import arrange
from .table import Table, tidy
from .workbook import read_sheet

__all__ = ["Table", "as_table", "read_table"]

_ZIP_MARK = b"PK\x03\x04"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def read_table(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
) -> Table:
    """Read a CSV, TSV or xlsx file, or standard input for "-". What is not given is detected.

    `header_row` and a numbered `sheet` count from 1. `missing` adds to the usual spellings of a
    missing value.
    """
    if decimal not in (None, ".", ","):
        raise MpjaxError(f"--decimal takes '.' or ',', not {decimal!r}.")
    data = _read_bytes(source)
    if data.startswith(_OLD_EXCEL_MARK):
        raise MpjaxError(
            "The file is an old .xls workbook, or has a password. Save it as xlsx or CSV."
        )
    guess, notes = None, ()
    if data.startswith(_ZIP_MARK):
        records, notes = read_sheet(data, sheet)
        table, delimiter = arrange(records, header_row, "row"), None
    else:
        if sheet is not None:
            raise MpjaxError("--sheet is for xlsx workbooks, and this file is text. Leave it out.")
        text, guess = decode(data, encoding)
        records, delimiter = split_records(text, delimiter)
        table = arrange(records, header_row, "line")
    words = [missing] if isinstance(missing, str) else missing
    return dataclasses.replace(
        table,
        delimiter=delimiter,
        decimal=decimal,
        missing=tuple(tidy(str(word)) for word in words),
        guessed_encoding=guess,
        notes=notes + table.notes,
    )


def as_table(data: Any) -> Table:
    """A table from a pandas or polars frame, a dict of arrays, a path or a table."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    return from_frame(data)


def _read_bytes(source: str | os.PathLike[str]) -> bytes:
    try:
        if source == "-":
            data = sys.stdin.buffer.read(limits.MAX_FILE_BYTES + 1)
        else:
            path = Path(source).expanduser()
            limits.check_bytes(path.stat().st_size, "The file")
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise MpjaxError(
            f"Cannot read {os.fspath(source)!r}: {error.strerror}. Check the path."
        ) from None
    limits.check_bytes(len(data), "The input")
    return data
