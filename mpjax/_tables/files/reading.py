"""Tables from files, standard input and data frames. A file's first bytes tell its format."""

import dataclasses
import functools
import io
import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..._errors import MpjaxError
from ..._waiting import waiting
from . import limits
from .delimited import read_delimited
from .frames import from_frame
from .labelled import read_labelled
from .libraries import failures_explained
from .numerals import DecimalMarks, evident_marks
from .ods import ods_sheets
from .options import option
from .parquet import read_parquet
from .rds import read_rds
from .sheets import sheet_table
from .summaries import leading_columns, with_summaries
from .table import Table
from .text import tidy
from .unpacking import ZIP_MARK, read_bytes
from .xls import xls_sheets
from .xlsx import xlsx_sheets

__all__ = ["Table", "as_table", "read_table"]

_SIGNATURES = {
    "xlsx": re.escape(ZIP_MARK),
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00-\x1f]",
    "sav": rb"\$FL[23]@",
    "por": rb".{0,600}SPSSPORT",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "rds": rb"(RD[XA][23]\n)?(X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n\d{6}\n)",
}
_WORKBOOKS = {"xlsx": xlsx_sheets, "xls": xls_sheets, "ods": ods_sheets}


def read_table(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
    summary_rows: Iterable[int] | None = None,
) -> Table:
    """Read a file, or standard input for "-". What is not given is detected.

    `header_row`, `summary_rows` and a numbered `sheet` count from 1. `missing` adds to the usual
    spellings of a missing value.
    """
    words = _checked(decimal, missing)
    data = read_bytes(source)
    kind = _format_of(data)
    if sheet is not None and kind not in _WORKBOOKS:
        raise MpjaxError(f"{option('sheet')} is for workbooks, and this is none. Leave it out.")
    if kind is None:
        return _read_text(data, delimiter, decimal, header_row, words, summary_rows, encoding)
    if kind in _WORKBOOKS:
        with failures_explained(kind):
            table = sheet_table(_WORKBOOKS[kind](data), sheet, header_row)
    elif header_row is not None:
        raise MpjaxError(f"This file names its own columns, so leave {option('header_row')} out.")
    elif kind == "parquet":
        table = read_parquet(data)
    elif kind == "rds":
        table = read_rds(data, encoding)
    else:
        path = None if source == "-" else Path(source).expanduser()
        table = read_labelled(data, kind, encoding, path)
    return _interpreted(table, decimal, words, summary_rows)


@waiting("reading the table")
def as_table(
    data: Any,
    *,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    summary_rows: Iterable[int] | None = None,
    **file_options: Any,
) -> Table:
    """A table from a path, a pandas or polars frame, a dict of arrays or a table."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(
            data, decimal=decimal, missing=missing, summary_rows=summary_rows, **file_options
        )
    for name, value in file_options.items():
        if value is not None:
            raise MpjaxError(f"{option(name)} is for files, not data frames. Leave it out.")
    return _interpreted(from_frame(data), decimal, _checked(decimal, missing), summary_rows)


def _checked(decimal: str | None, missing: Any) -> tuple[str, ...]:
    """The words for a missing value."""
    if decimal not in (None, ".", ","):
        raise MpjaxError(f"{option('decimal')} takes '.' or ',', not {decimal!r}.")
    if missing is None:
        return ()
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    return tuple(tidy(str(word)) for word in (missing if several else [missing]))


def _format_of(data: bytes) -> str | None:
    kind = next((k for k, mark in _SIGNATURES.items() if re.match(mark, data, re.DOTALL)), None)
    if kind != "xlsx":
        return kind
    with failures_explained(kind), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(p.file_size for p in archive.infolist()), "The unpacked workbook")
        if "xl/workbook.bin" in archive.namelist():
            raise MpjaxError("The file is a binary (xlsb) workbook. Save it as xlsx or CSV.")
        return "ods" if "content.xml" in archive.namelist() else "xlsx"


def _read_text(
    data: bytes,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    missing: tuple[str, ...],
    summary_rows: Iterable[int] | None,
    encoding: str | None,
) -> Table:
    table = read_delimited(data, encoding, delimiter, decimal, header_row, missing)
    settings = (data, delimiter, decimal, header_row, missing, summary_rows)
    reopen = functools.partial(_read_text, *settings) if table.code_pages else None
    return with_summaries(dataclasses.replace(table, missing=missing, reopen=reopen), summary_rows)


def _interpreted(
    table: Table, decimal: str | None, missing: tuple[str, ...], summary_rows: Iterable[int] | None
) -> Table:
    """A source with typed cells may still hold numbers as text."""
    columns = (column for column in leading_columns(table).values() if column.codes is not None)
    texts = (column.cells[: limits.SAMPLE_ROWS].tolist() for column in columns)
    marks = DecimalMarks(decimal, evident_marks(texts))
    return with_summaries(dataclasses.replace(table, marks=marks, missing=missing), summary_rows)
