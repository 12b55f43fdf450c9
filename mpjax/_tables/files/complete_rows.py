"""Which rows an analysis keeps, with the questions that depend on the columns it uses."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._errors import MpjaxError
from .decoding import CODE_PAGES, respelled
from .limits import SAMPLE_ROWS
from .numerals import looks_numeric
from .options import option
from .table import Table
from .text import tidy

# Below this share of empty cells, labels that are followed by gaps may be chance.
_GAPS_OF_MERGED_CELLS = 0.4


def in_code_page_of(table: Table, text: str) -> Table:
    """The table in the code page under which `text` spells an accented name of its columns."""
    accented = [name for name in table.names if not name.isascii()]
    if not table.reopen or not accented or text.isascii():
        return table
    spelled = tidy(text).casefold()

    def letters_matched(page: str) -> int:
        names = (respelled(name, table.code_pages[0], page) or "" for name in accented)
        return sum(len(name) for name in names if tidy(name).casefold() in spelled)

    matched = {page: letters_matched(page) for page in (*table.code_pages, *CODE_PAGES)}
    fitting = [page for page, count in matched.items() if 0 < count == max(matched.values())]
    if not fitting:
        return table
    likely = [page for page in fitting if page in table.code_pages] or fitting[:1]
    reopened = table if likely[0] == table.code_pages[0] else table.reopen(likely[0])
    return dataclasses.replace(reopened, code_pages=tuple(likely))


def refuse_merged(table: Table, response: Sequence[int]) -> None:
    """`response` are the columns that together hold one observation."""
    if response and table.merged.issuperset(response):
        raise MpjaxError(
            f"The response {table.names[response[0]]!r} has cells that are merged over several "
            "rows, so one observation would count several times. Give each observation one row."
        )


def complete_rows(
    table: Table, response: Sequence[int], predictors: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the observations that have a value in all these columns, and of the others."""
    # A response does not count up from 1, so under its name such a column holds row names.
    if table.shift_doubt and not (1 in response and _counts_rows(table)):
        raise MpjaxError(table.shift_doubt)
    used = list(dict.fromkeys([*response, *predictors]))
    observations = table.rows_with([])
    complete, counts = observations.copy(), {}
    for index, column in zip(used, table.columns.many(used), strict=True):
        missing = table.missing_rows(column) & observations
        complete &= ~missing
        counts[table.names[index]] = int(missing.sum())
        if index in predictors and table.header_row and missing.any() and "" not in table.missing:
            _refuse_labels_written_once(table, index, np.flatnonzero(observations), missing)
    for row, question in table.doubts.items():
        if complete[row]:
            raise MpjaxError(question)
    if not complete.any():
        worst = max(counts, key=counts.__getitem__)
        raise MpjaxError(
            f"No row is complete: {worst!r} is missing in {counts[worst]} of "
            f"{observations.sum()} rows. Fill it in or remove it from the formula."
        )
    return complete, observations & ~complete


def _counts_rows(table: Table) -> bool:
    column = table.columns[0]
    rows = range(min(len(table.rows), SAMPLE_ROWS))
    return len(rows) > 3 and all(str(column.cell(row)).strip() == str(row + 1) for row in rows)


def _refuse_labels_written_once(
    table: Table, index: int, observations: np.ndarray, missing: np.ndarray
) -> None:
    """Merged cells leave this pattern when they are saved as text, and so do pivot tables."""
    column, gaps = table.columns[index], missing[observations]
    if column.codes is None or gaps[0] or gaps.mean() < _GAPS_OF_MERGED_CELLS:
        return
    starts = np.flatnonzero(~gaps)
    codes, gap = column.codes[observations[starts]], observations[np.argmax(gaps)]
    is_empty = not str(column.cell(gap) or "").strip()
    if not is_empty or len(codes) < 2 or looks_numeric(column.cell(observations[0])):
        return
    if np.all(codes[1:] != codes[:-1]) and 2 * np.sum(np.diff(starts) > 1) >= len(starts) - 1:
        raise MpjaxError(
            f"Column {table.names[index]!r} is empty on {table.location(gap)} and after each "
            "change of label, as when merged cells are saved as text. Fill the labels down, or "
            f"give {option('missing', '')} if the empty cells are missing values."
        )
