"""Lines with one cell more than the header: row names, as R writes them, or something else."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from .numerals import looks_numeric

_IDENTIFIER = re.compile(
    r"(.*[_ .])?id|no\.?|nr\.?|#|obs\w*|row\w*|index|case|subject|patient|sample|name", re.I
)
_REMARK = re.compile(r"(note|notiz|comment|kommentar|remar[kq]|bemerk|anmerk|observac)\w*", re.I)


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What the first lines say: `likely` to have row names, and whether that is `certain`."""

    likely: bool
    certain: bool = False


def weigh_row_names(
    names: Sequence[str], rows: Sequence[Sequence[str]], written: Sequence[str], complete: bool
) -> Evidence:
    """`written` holds the lines as they stand, and `complete` says that there are no more."""
    first = [cells[0].strip() for cells in rows]
    if not all(first) or len(set(first)) < len(first):
        return Evidence(False)
    ends_empty = not any(cells[-1].strip() for cells in rows)
    # R quotes row names, even if they are numbers, and does not quote numbers otherwise.
    quoted = all(line.startswith('"') for line in written)
    if quoted and not (ends_empty and not written[0].endswith('""')):
        return Evidence(True, True)
    numbers = [int(cell) for cell in first if re.fullmatch(r"0|[1-9]\d{0,8}", cell, re.ASCII)]
    counted = bool(numbers) and sorted(numbers) == list(
        range(min(numbers), min(numbers) + len(first))
    )
    counted = counted and min(numbers) <= 1
    rising = len(numbers) == len(first) and all(a < b for a, b in itertools.pairwise(numbers))
    shuffled = len(numbers) == len(first) and not complete
    words = sum(not looks_numeric(cell) for cell in first)
    # A few rows, such as totals, may be named where the others are numbered.
    numbered = words > 0 and len(numbers) + words == len(first)
    if not (counted or rising or shuffled or numbered):
        return Evidence(False)
    # If the first name is that of an identifier, the column under it should look like one.
    measured = any(looks_numeric(c[1]) and re.search(r"[.,]\d*[1-9]", c[1]) for c in rows)
    named_identifier = bool(_IDENTIFIER.fullmatch(names[0]))
    if ends_empty:
        # A delimiter at the end of each line would look just the same.
        if named_identifier and measured:
            return Evidence(False)
        return Evidence(True, not named_identifier and bool(_REMARK.fullmatch(names[-1])))
    return Evidence(True, not (named_identifier and measured))
