"""The sheets of an xlsx workbook. openpyxl streams the values, but not merges or formulas."""

import functools
import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from .layout import Record
from .limits import SAMPLE_ROWS, check_rows
from .sheets import NO_SAVED_VALUE, Merge, Sheet, put


def xlsx_sheets(data: bytes) -> dict[str, Sheet]:
    from openpyxl.reader.excel import ExcelReader

    reader: Any = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
    reader.read()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    book = reader.archive.read(reader.parser.workbook_part_name)
    uncalculated = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book))

    def sheet_of(worksheet: Any) -> Sheet:
        def xml() -> bytes:
            return reader.archive.read(parts[worksheet.title])

        return Sheet(functools.partial(_rows, worksheet, xml, uncalculated), lambda: _merges(xml()))

    return {worksheet.title: sheet_of(worksheet) for worksheet in reader.wb.worksheets}


def _rows(worksheet: Any, read_xml: Any, uncalculated: bool) -> Iterator[Record]:
    xml = read_xml()
    if xml.count(b"</row>") > SAMPLE_ROWS:
        # Counted here, too many rows are refused long before openpyxl would get to them.
        filled = re.finditer(rb"</(?:v|is)></c>(?:<c [^>]*/>)*</row>", xml)
        check_rows(sum(1 for _ in filled) - SAMPLE_ROWS)
    unsaved = _formulas_without_values(xml, uncalculated)
    del xml
    # Some programs write a wrong size, which would cut the table short.
    worksheet.reset_dimensions()
    for number, cells in enumerate(worksheet.iter_rows(values_only=True), start=1):
        if number in unsaved:
            cells = list(cells)
            for column in unsaved[number]:
                put(cells, column, NO_SAVED_VALUE)
        yield number, cells


def _merges(xml: bytes) -> Iterator[Merge]:
    from openpyxl.utils import range_boundaries

    for reference in re.findall(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml):
        corners: Any = range_boundaries(reference.decode())
        left, top, right, bottom = corners
        yield Merge(range(top, bottom + 1), range(left - 1, right))


def _formulas_without_values(xml: bytes, uncalculated: bool) -> dict[int, list[int]]:
    """For each row, the columns whose formula has no result that can be trusted."""
    from openpyxl.utils import coordinate_to_tuple

    if not re.search(rb"[<:]f[ >/]", xml):
        return {}
    empty: dict[int, list[int]] = {}
    zeros: dict[int, list[int]] = {}
    calculated, number = False, 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        namespace, column = row.tag.removesuffix("row"), 0
        number = int(row.get("r", number + 1))
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if cell.find(f"{namespace}f") is None:
                continue
            value = cell.findtext(f"{namespace}v")
            # An empty text is a result, as of =IF(A1>0, A1, "").
            if value is None or (not value and cell.get("t") != "str"):
                empty.setdefault(number, []).append(column - 1)
            elif value == "0":
                zeros.setdefault(number, []).append(column - 1)
            else:
                calculated = True
        row.clear()
    # XlsxWriter saves 0 for every formula, and asks for them to be calculated on opening.
    if uncalculated and not calculated:
        return {row: empty.get(row, []) + zeros.get(row, []) for row in empty | zeros}
    return empty
