"""Users' text: its plain form, how spellings are compared, and how messages show it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

MISSING_WORDS = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"]
)


def tidy(text: str) -> str:
    """Text without padding or invisible marks, with one spelling of each accent and space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    if "\x1b" in text:
        text = re.sub(r"\x1b(\[[\d;]*m)?", "", text)
    return " ".join(text.split())


def label_of(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else tidy(str(cell))


def label_key(label: Any) -> str:
    """What is left of a label when case, width and a closing full stop are set aside."""
    return unicodedata.normalize("NFKC", tidy(str(label))).casefold().rstrip(".")


def quoted(cell: Any) -> str:
    """A cell as messages show it: short, and with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Sequence[Any], most: int = 10) -> str:
    more = len(items) - most
    return ", ".join(map(str, items[:most])) + (f" and {more:,} more" if more > 0 else "")


def in_formula(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"
