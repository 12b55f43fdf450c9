"""Tables from Stata, SPSS and SAS files, through pyreadstat."""

import dataclasses
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from . import limits
from .columns import Column, column_of, objects
from .frames import stored_table
from .libraries import failures_explained, optional_library
from .table import Table
from .text import label_of

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
# SPSS and SAS can compress their rows. Unpacked, a number takes this many bytes.
_BYTES_PER_NUMBER = 8


def read_labelled(data: bytes, kind: str, encoding: str | None, path: Path | None) -> Table:
    """Declared missing values are missing. SAS's value labels come from a catalog beside `path`."""
    program = _PROGRAMS[kind]
    library = optional_library("pyreadstat", program)
    given = {"encoding": encoding} if encoding and kind != "por" else {}

    def read(**options: Any) -> tuple[dict[str, Any], Any]:
        with failures_explained(program):
            reader = getattr(library, f"read_{kind}")
            return reader(io.BytesIO(data), output_format="dict", **given, **options)

    _, about = read(metadataonly=True)
    names, count = list(about.column_names), about.number_rows
    limits.check_columns(len(names))
    if names and (count is None or count <= 0):
        # Some formats do not say how many rows they have.
        count = len(read(usecols=names[:1], row_limit=limits.MAX_ROWS + 1)[0][names[0]])
    count = count or 0
    limits.check_rows(count)
    if kind in ("sav", "sas7bdat"):
        widths = (about.variable_storage_width.get(name) or _BYTES_PER_NUMBER for name in names)
        limits.check_bytes(count * sum(widths), "The unpacked file")
    labels, notes = about.variable_value_labels, ()
    if program == "SAS" and (catalog := _catalog_beside(path)):
        with failures_explained("SAS catalog"):
            formats = library.read_sas7bcat(str(catalog), **given)[1].value_labels
        labels = {name: formats.get(each) for name, each in about.variable_to_label.items()}
        notes = (f"Value labels were read from {catalog.name!r}.",)

    def load(indices: list[int]) -> list[Column]:
        if len(indices) > 1 and count * len(indices) > limits.MAX_ROWS:
            return [load([index])[0] for index in indices]
        wanted = [names[index] for index in indices]
        cells, _ = read(usecols=wanted)
        return [with_value_labels(column_of(list(cells[n])), labels.get(n)) for n in wanted]

    return dataclasses.replace(stored_table(names, load, count), notes=notes)


def _catalog_beside(path: Path | None) -> Path | None:
    if path is None:
        return None
    paths = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((each for each in paths if each.is_file()), None)


def with_value_labels(column: Column, labels: Mapping[Any, str] | None) -> Column:
    """Numbers keep their labels beside them. Text codes are replaced, in the order of the codes."""
    if not labels:
        return column
    texts = [label_of(label) for label in labels.values()]
    # Two codes with one label stay two levels.
    unique = {
        code: text if text and texts.count(text) == 1 else f"{text} ({label_of(code)})".strip()
        for code, text in zip(labels, texts, strict=True)
    }
    if column.codes is None:
        numeric = {float(code): text for code, text in unique.items() if not isinstance(code, str)}
        return dataclasses.replace(column, value_labels=numeric or None)
    codes = sorted(cell for cell in column.cells if isinstance(cell, str))
    cells = objects([unique.get(cell, cell) for cell in column.cells])
    return Column(cells, column.codes, tuple(unique.get(code, code) for code in codes))
