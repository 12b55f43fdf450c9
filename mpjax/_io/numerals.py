"""Numbers as people write them, with either decimal mark."""

import decimal
import numbers
import re
import unicodedata
from typing import Any

_GROUPING = {".": ", '’", ",": ". '’"}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{grouping}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}
_DASHES = str.maketrans("−–", "--")


def parse_number(cell: Any, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)
        return float(cell) if is_number else None
    text = cell.strip()
    if not text.isascii():
        # Full-width digits and no-break spaces are plain ones, but 10² is not 102.
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return None
    if match[1]:
        text = text.replace(match[1], "")
    return float(text.replace(",", "."))


def looks_numeric(cell: Any) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
