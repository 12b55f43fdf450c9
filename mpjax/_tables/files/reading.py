"""Tables from files, standard input and data frames. A file's first bytes tell its format."""

import dataclasses
import functools
import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

from ..._errors import MpjaxError
from ..._waiting import waiting
from . import limits
from .decoding import decode
from .delimited import read_delimited
from .frames import from_frame
from .labelled import read_labelled
from .libraries import failures_explained
from .numerals import DecimalMarks, evident_marks
from .ods import ods_sheets
from .options import Options, option
from .parquet import read_parquet
from .rds import read_rds
from .sheets import sheet_table
from .summaries import leading_columns, with_summaries
from .table import Table
from .unpacking import ZIP_MARK, read_bytes
from .xls import xls_sheets
from .xlsx import xlsx_sheets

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


def read_table(source: str | os.PathLike[str], **given: Any) -> Table:
    """Read a file, or standard input for "-", with the given `Options`."""
    options = Options(**given)
    data = read_bytes(source)
    kind = _format_of(data)
    if options.sheet is not None and kind not in _WORKBOOKS:
        raise MpjaxError(f"{option('sheet')} is for workbooks, and this is none. Leave it out.")
    if kind is None:
        return _read_text(data, options, options.encoding)
    if kind in _WORKBOOKS:
        with failures_explained(kind):
            table = sheet_table(_WORKBOOKS[kind](data), options.sheet, options.header_row)
    elif options.header_row is not None:
        raise MpjaxError(f"This file names its own columns, so leave {option('header_row')} out.")
    elif kind == "parquet":
        table = read_parquet(data)
    elif kind == "rds":
        table = read_rds(data, options.encoding)
    else:
        path = None if source == "-" else Path(source).expanduser()
        table = read_labelled(data, kind, options.encoding, path)
    return _interpreted(table, options)


@waiting("reading the table")
def as_table(data: Any, **given: Any) -> Table:
    """A table from a path, a pandas or polars frame, a dict of arrays or a table."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data, **given)
    for name, value in given.items():
        if value is not None and name not in ("decimal", "missing", "summary_rows"):
            raise MpjaxError(f"{option(name)} is for files, not data frames. Leave it out.")
    return _interpreted(from_frame(data), Options(**given))


def _format_of(data: bytes) -> str | None:
    kind = next((k for k, mark in _SIGNATURES.items() if re.match(mark, data, re.DOTALL)), None)
    if kind != "xlsx":
        return kind
    with failures_explained(kind), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(p.file_size for p in archive.infolist()), "The unpacked workbook")
        if "xl/workbook.bin" in archive.namelist():
            raise MpjaxError("The file is a binary (xlsb) workbook. Save it as xlsx or CSV.")
        return "ods" if "content.xml" in archive.namelist() else "xlsx"


def _read_text(data: bytes, options: Options, encoding: str | None) -> Table:
    table = read_delimited(decode(data, encoding), options)
    if table.code_pages:
        table = dataclasses.replace(table, reopen=functools.partial(_read_text, data, options))
    return with_summaries(table, options.summary_rows)


def _interpreted(table: Table, options: Options) -> Table:
    """A source with typed cells may still hold numbers as text."""
    columns = (column for column in leading_columns(table).values() if column.codes is not None)
    texts = (column.cells[: limits.SAMPLE_ROWS].tolist() for column in columns)
    marks = DecimalMarks(options.decimal, evident_marks(texts))
    table = dataclasses.replace(table, marks=marks, missing=options.missing)
    return with_summaries(table, options.summary_rows)
