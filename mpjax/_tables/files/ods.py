"""The sheets of an OpenDocument spreadsheet.

This reads the XML itself, because python-calamine gives no merged cells for this format, and
gives errors and unsaved formulas as empty cells, which would pass for missing values.
"""

import functools
import io
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from . import limits
from .layout import Record
from .sheets import NO_SAVED_VALUE, Merge, Sheet

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
# A repeated cell takes no room in the file, so it counts for the pointer that it takes in memory.
_BYTES_PER_CELL = 8


def ods_sheets(data: bytes) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    rows: list[Record] = []
    merges: list[Merge] = []
    number, size = 1, 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                cells = _cells(element, number, merges)
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                if cells:
                    size += repeats * len(cells) * _BYTES_PER_CELL
                    limits.check_rows(len(rows) + repeats - limits.SAMPLE_ROWS)
                    limits.check_bytes(size, "The unpacked workbook")
                    rows.extend((number + offset, cells) for offset in range(repeats))
                number += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                sheet = Sheet(functools.partial(iter, rows), functools.partial(iter, merges))
                sheets[element.get(f"{_TABLE}name", "")] = sheet
                rows, merges, number = [], [], 1
    return sheets


def _cells(row: ElementTree.Element, number: int, merges: list[Merge]) -> list[Any]:
    """The row up to its last value. Its merged cells are added to `merges`."""
    cells: list[Any] = []
    column = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        # A covered cell may keep a value from before the merge, which nobody sees.
        value = _value(cell) if cell.tag == f"{_TABLE}table-cell" else None
        if value is not None:
            limits.check_columns(column + repeats)
            cells += [None] * (column - len(cells)) + [value] * repeats
            down = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
            across = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
            for left in range(column, column + repeats) if down * across > 1 else ():
                merges.append(Merge(range(number, number + down), range(left, left + across)))
        column += repeats
    return cells


def _value(cell: ElementTree.Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join("".join(_pieces(paragraph)) for paragraph in paragraphs)
    if cell.get(f"{_CALC}value-type") == "error":
        return shown if shown.startswith("#") else "#VALUE!"
    if kind in ("float", "percentage", "currency") and cell.get(f"{_OFFICE}value"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").lower() == "true"
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", shown).replace("T", " ")
    if f"{_TABLE}formula" in cell.attrib and kind != "string" and not paragraphs:
        return NO_SAVED_VALUE
    return cell.get(f"{_OFFICE}string-value") or shown or None


def _pieces(element: ElementTree.Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        if child.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
            yield " "
        else:
            yield from _pieces(child)
        yield child.tail or ""
