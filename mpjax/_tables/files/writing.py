"""Results as CSV that a spreadsheet can open without taking a label for a formula."""

import csv
import io
import math
import numbers
import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..._errors import MpjaxError

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(rows: Iterable[Mapping[Any, Any]], path: str | os.PathLike[str] | None) -> str | None:
    """Write rows that have the same keys to `path`, or return the text if there is no path."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise MpjaxError(f"path must be a file's path, not {path!r}.")
    rows = list(rows)
    buffer = io.StringIO()
    # Every text is quoted, or a spreadsheet that splits at semicolons could start a cell inside it.
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([map(_cell, row) for row in rows[:1]])
    writer.writerows(map(_cell, row.values()) for row in rows)
    text = buffer.getvalue()
    if path is None:
        return text
    try:
        # Excel reads UTF-8 only after a byte-order mark.
        Path(path).expanduser().write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
    except OSError as error:
        raise MpjaxError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from error
    return None


def _cell(value: Any) -> Any:
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else float(value)
    text = "" if value is None else str(value)
    start = unicodedata.normalize("NFKC", text).lstrip()
    return f"'{text}" if start.startswith(_FORMULA_STARTS) or text[:1] in ("\t", "\r") else text
