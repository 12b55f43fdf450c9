"""Numbers as people write them, and which of "." and "," is the decimal mark."""

import dataclasses
import decimal
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .limits import SAMPLE_ROWS
from .text import MISSING_WORDS

OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DASHES = str.maketrans("−–", "--")
_CUSTOMARY_MARK = {",": ".", ";": ","}
# Of decimals with three places one in 1,000 is whole, so this share of whole numbers is odd.
_ODD_SHARE_OF_WHOLE_NUMBERS = 0.2


def _plain(text: str) -> str:
    text = text.strip()
    # Full-width digits and no-break spaces are plain ones, but 10² is not 102.
    if text.isascii() or any(unicodedata.category(character) == "No" for character in text):
        return text
    return unicodedata.normalize("NFKC", text).translate(_DASHES)


def parse_number(cell: Any, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        is_number = isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)
        return float(cell) if is_number else None
    match = _PATTERNS[mark].fullmatch(_plain(cell))
    if match is None:
        return None
    return float((match[0].replace(match[1], "") if match[1] else match[0]).replace(",", "."))


def looks_numeric(cell: Any) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def _parse_all(cells: Sequence[Any], mark: str) -> np.ndarray:
    return np.array([parse_number(cell, mark) for cell in cells], dtype=np.float64)


def evident_marks(columns: Iterable[Sequence[Any]]) -> frozenset[str]:
    """The decimal marks that some column of numbers can only be read with."""
    found = set()
    for cells in columns:
        texts = [cell for cell in cells[:SAMPLE_ROWS] if isinstance(cell, str)]
        texts = [text for text in texts if text.strip() not in MISSING_WORDS]
        numeric = [text for text in texts if looks_numeric(text)]
        marks = [m for m in ".," if all(parse_number(text, m) is not None for text in numeric)]
        if len(marks) == 1 and 2 * len(numeric) > len(texts):
            found.add(marks[0])
    return frozenset(found)


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """Cells as numbers, NaN where one is none. `doubtful` is a cell that has two readings."""

    values: np.ndarray
    mark: str
    doubtful: int | None = None


@dataclasses.dataclass(frozen=True)
class DecimalMarks:
    """What is known of a table's decimal mark: the user's word, its columns and its delimiter."""

    given: str | None = None
    evident: frozenset[str] = frozenset()
    delimiter: str | None = None

    def read(self, cells: Sequence[Any]) -> Reading:
        """The reading of a column's distinct cells."""
        if self.given:
            return Reading(_parse_all(cells, self.given), self.given)
        marked = {i: c for i, c in enumerate(cells) if isinstance(c, str) and "." in c}
        commas = {i: c for i, c in enumerate(cells) if isinstance(c, str) and "," in c}
        marked |= commas
        twofold = {i: m[1] for i, c in marked.items() if (m := _TWO_READINGS.fullmatch(_plain(c)))}
        telling = [cell for index, cell in marked.items() if index not in twofold]
        votes = {m: np.isfinite(_parse_all(telling[:SAMPLE_ROWS], m)).sum() for m in ".,"}
        if any(votes.values()) or not twofold:
            mark = max(votes, key=votes.__getitem__)
            grouped = [index for index, sign in twofold.items() if sign != mark]
            # Among 1.5 and 2.25, a lone 1,234 may be a slip; beside 1,234.5 it is not.
            settled = not grouped or any(OTHER_MARK[mark] in cell for cell in telling)
            return Reading(_parse_all(cells, mark), mark, None if settled else grouped[0])
        first, written = next(iter(twofold.items()))
        values = _parse_all(cells, written)
        mark = None
        if len(set(twofold.values())) == 1:
            mark = self._from_context(written, _signs_of_thousands(values, list(twofold)))
        if mark == written:
            return Reading(values, written)
        # Where it is in doubt, a check of sums needs the reading that keeps 673 below 1,123.
        other = OTHER_MARK[written]
        return Reading(_parse_all(cells, other), other, None if mark else first)

    def _from_context(self, written: str, signs: int) -> str | None:
        """The decimal mark of a column in which every mark is followed by three digits."""
        other, customary = OTHER_MARK[written], _CUSTOMARY_MARK.get(self.delimiter or "")
        if self.evident == {written}:
            return written if signs < 2 else None
        if self.evident == {other}:
            return other if signs or other == customary else None
        if signs:
            return None
        if self.evident:
            return written if written == customary else None
        return "." if written == "." and self.delimiter in (",", " ", None) else None


def _signs_of_thousands(as_decimals: np.ndarray, marked: list[int]) -> int:
    """How strongly the unmarked numbers, such as 673 beside 1,123, speak for thousands: 0 to 2."""
    decimals, whole = np.abs(as_decimals[marked]), np.abs(np.delete(as_decimals, marked))
    whole = whole[whole > 0]
    if not whole.size or whole.max() >= 1000 or np.any(whole % 1):
        return 0
    if whole.min() > decimals.max() and decimals.size > 1:
        return 2
    # A program that writes 673 for 673.000 would also write 2.5 for 2.500.
    padded = np.any(np.round(decimals * 1000) % 10 == 0)
    many = whole.size > max(1, _ODD_SHARE_OF_WHOLE_NUMBERS * as_decimals.size)
    return int(padded or many or whole.max() > 2 * decimals.max())
