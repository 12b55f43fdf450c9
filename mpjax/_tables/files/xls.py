"""The sheets of an xls workbook, through xlrd."""

import functools
import io
from collections.abc import Iterator
from typing import Any

from .columns import Unreadable
from .layout import Record
from .options import option
from .sheets import Merge, Sheet


def xls_sheets(data: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {
        sheet.name: Sheet(functools.partial(_rows, sheet), functools.partial(_merges, sheet))
        for sheet in book.sheets()
    }


def _rows(sheet: Any) -> Iterator[Record]:
    for index in range(sheet.nrows):
        yield index + 1, [_value(cell, sheet.book.datemode) for cell in sheet.row(index)]


def _merges(sheet: Any) -> Iterator[Merge]:
    for top, bottom, left, right in sheet.merged_cells:
        yield Merge(range(top + 1, bottom + 1), range(left, right))


def _value(cell: Any, date_mode: Any) -> Any:
    import xlrd

    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return None
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, date_mode)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.value == "":
        # This format saves a formula that was never calculated as one whose result is empty.
        return Unreadable(
            "a formula with an empty value, which may never have been calculated. Save the "
            f"workbook as xlsx, or give {option('missing', '')} if such cells are missing values",
            looks_empty=True,
        )
    return cell.value
