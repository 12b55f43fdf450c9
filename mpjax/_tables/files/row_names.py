"""Lines with one cell more than the header: row names, as R writes them, or something else."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from typing import Literal

from .layout import Layout
from .numerals import looks_numeric
from .records import Records

_IDENTIFIER = re.compile(
    r"(.*[_ .])?id|no\.?|nr\.?|#|obs\w*|row\w*|index|case|subject|patient|sample|name", re.I
)
_REMARK = re.compile(r"(note|notiz|comment|kommentar|remar[kq]|bemerk|anmerk|observac)\w*", re.I)


def with_row_names(
    records: Records, layout: Layout, sample: list[list[str]]
) -> tuple[Layout, str | None]:
    """The layout with a first column of row names if there is one, and any doubt about that."""
    names, body = layout.names, layout.body
    longer = records.widths[body.start : body.stop] == len(names) + 1
    chosen = [i for i, cells in enumerate(sample) if len(cells) == len(names) + 1]
    if 2 * longer.sum() <= len(body) or not chosen:
        return layout, None
    rows, written = [sample[i] for i in chosen], [records.written(body[i]) for i in chosen]
    answer = _are_row_names(names, rows, written, complete=len(sample) == len(body))
    if answer == "no":
        return layout, None
    doubt = (
        f"The lines have {len(names) + 1} cells, but the header on line "
        f"{records.lines[layout.header]} has {len(names)}. The first cell of each line may be a "
        f"row name, or belong under {names[0]!r}. Add a name to the header: at its start for row "
        "names, or else at its end."
    )
    note = "The header is one cell short, so the first cell of each line was taken as a row name."
    shifted = dataclasses.replace(layout, names=("", *names), notes=(note, *layout.notes))
    return shifted, doubt if answer == "maybe" else None


def _are_row_names(
    names: Sequence[str], rows: Sequence[Sequence[str]], written: Sequence[str], complete: bool
) -> Literal["yes", "maybe", "no"]:
    """`written` holds the lines as they stand, and `complete` says that there are no more."""
    first = [cells[0].strip() for cells in rows]
    if not all(first) or len(set(first)) < len(first):
        return "no"
    ends_empty = not any(cells[-1].strip() for cells in rows)
    # R quotes row names, even if they are numbers, and does not quote numbers otherwise.
    quoted = all(line.startswith('"') for line in written)
    if quoted and not (ends_empty and not written[0].endswith('""')):
        return "yes"
    numbers = [int(cell) for cell in first if re.fullmatch(r"0|[1-9]\d{0,8}", cell, re.ASCII)]
    whole = len(numbers) == len(first)
    counted = sorted(numbers) in (list(range(len(first))), list(range(1, len(first) + 1)))
    rising = whole and all(a < b for a, b in itertools.pairwise(numbers))
    shuffled = whole and not complete
    words = sum(not looks_numeric(cell) for cell in first)
    # A few rows, such as totals, may be named where the others are numbered.
    numbered = words > 0 and len(numbers) + words == len(first)
    if not (counted or rising or shuffled or numbered):
        return "no"
    # If the first name is that of an identifier, the column under it should look like one.
    measured = any(looks_numeric(c[1]) and re.search(r"[.,]\d*[1-9]", c[1]) for c in rows)
    named_identifier = bool(_IDENTIFIER.fullmatch(names[0]))
    if not ends_empty:
        return "maybe" if named_identifier and measured else "yes"
    # A delimiter at the end of each line would look just the same.
    if named_identifier:
        return "no" if measured else "maybe"
    return "yes" if _REMARK.fullmatch(names[-1]) else "maybe"
