"""From an xlsx workbook to numbered records."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .._errors import MpjaxError, unknown_name
from .layout import Record, is_filled
from .limits import check_bytes, check_rows
from .numerals import looks_numeric

_SAMPLE_RECORDS = 200


def read_sheet(data: bytes, sheet: str | int | None) -> tuple[list[Record], tuple[str, ...]]:
    """The rows that are not blank, and a note if the sheet was chosen among several."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), "The unpacked workbook")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not bear on the values.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {each.title: each for each in book.worksheets}
            title = _only_table(sheets) if sheet is None else _named(list(sheets), sheet)
            records: list[Record] = []
            for record in _records(sheets[title]):
                records.append(record)
                check_rows(len(records) - _SAMPLE_RECORDS)
    except MpjaxError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything in openpyxl.
        raise MpjaxError(
            f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    chosen = sheet is None and len(sheets) > 1
    return records, (f"Read sheet {title!r}; --sheet chooses another.",) if chosen else ()


def _records(sheet: Any) -> Iterator[Record]:
    # Some programs write a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        if any(map(is_filled, cells)):
            yield number, cells


def _named(titles: list[str], sheet: str | int) -> str:
    if sheet in titles:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise unknown_name("sheet", sheet, titles)


def _only_table(sheets: dict[str, Any]) -> str:
    samples = {
        title: [cells for _, cells in itertools.islice(_records(sheet), _SAMPLE_RECORDS)]
        for title, sheet in sheets.items()
    }
    filled = [title for title, rows in samples.items() if rows]
    candidates = [title for title in filled if _could_be_table(samples[title])] or filled
    if len(candidates) > 1:
        raise MpjaxError(
            f"The workbook has data on several sheets: {', '.join(map(repr, candidates))}. "
            "Choose one with --sheet."
        )
    return (candidates or list(sheets))[0]


def _could_be_table(rows: list[Any]) -> bool:
    """False for a sheet of notes: lines of text in a single column."""
    return sum(sum(map(is_filled, row)) > 1 or any(map(looks_numeric, row)) for row in rows) > 1
