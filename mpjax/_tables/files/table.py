"""A table as it was read: named columns, and what is needed to interpret and point at a cell."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from .columns import Column, Columns, Unreadable
from .numerals import DecimalMarks, parse_number
from .options import option
from .text import MISSING_WORDS, tidy

_EMPTY_OBJECTS = ("None", "nan", "NaN", "NaT", "<NA>")


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Named columns, whose cells are interpreted only when a formula uses them.

    Attributes:
        names: Empty for a column without a name, such as row names.
        rows: A file's line numbers, a sheet's row numbers or a frame's positions from 0.
        header_row: Where the names are. It is 0 for a format that keeps them apart from its
            rows, and None for a frame.
        missing: The user's words for a missing value.
        code_pages: Those that the file may be in, starting with the one that it was read in.
        reopen: Reads the file again in another code page.
        summaries: The positions of rows that are no observations.
        doubts: For the position of a row that may be a summary, the question to ask if it is used.
        shift_doubt: The question to ask if the first cell of each line may not be a row name.
        merged: The columns in which a merged cell was repeated over its rows.
    """

    names: tuple[str, ...]
    columns: Columns
    rows: np.ndarray
    row_word: str = "row"
    header_row: int | None = None
    marks: DecimalMarks = dataclasses.field(default_factory=DecimalMarks)
    missing: tuple[str, ...] = ()
    code_pages: tuple[str, ...] = ()
    reopen: Callable[[str], "Table"] | None = None
    summaries: tuple[int, ...] = ()
    doubts: Mapping[int, str] = dataclasses.field(default_factory=dict)
    shift_doubt: str | None = None
    merged: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()

    def location(self, position: int) -> str:
        """Where the row at `position` is in the source, such as "line 7"."""
        counting = " (counting from 0)" if self.header_row is None else ""
        return f"{self.row_word} {self.rows[position]}{counting}"

    def matches(self, name: str) -> list[int]:
        """The columns with this name, or failing that with this name in another letter case."""
        name = tidy(name)
        exact = [index for index, each in enumerate(self.names) if each and each == name]
        return exact or [
            i for i, each in enumerate(self.names) if each and each.casefold() == name.casefold()
        ]

    def index(self, name: str) -> int:
        """The position of the one column that `name` can mean."""
        found = self.matches(name)
        if len(found) == 1:
            return found[0]
        spellings = list(dict.fromkeys(self.names[index] for index in found))
        if len(spellings) == 1:
            raise MpjaxError(
                f"{len(found)} columns are named {spellings[0]!r}. Rename all but one."
            )
        if spellings:
            raise MpjaxError(
                f"{name!r} may mean the column {' or '.join(map(repr, spellings))}. Write it as "
                "the table does."
            )
        unknown = unknown_name("column", tidy(name), filter(None, self.names))
        raise MpjaxError(f"{unknown}{self._reading_hint()}")

    def missing_cells(self, column: Column) -> np.ndarray:
        """A mask of the column's `cells` that stand for no value."""
        mark = self.marks.given or "."
        codes = [code for word in self.missing if (code := parse_number(word, mark)) is not None]
        if column.codes is None:
            empty = np.isnan(column.cells)
            return empty | np.isin(column.cells, codes) if codes else empty
        # The levels of a declared categorical are meant as they stand, even "NA".
        words = (MISSING_WORDS if column.levels is None else frozenset([""])).union(self.missing)

        def is_missing(cell: Any) -> bool:
            if isinstance(cell, Unreadable):
                return cell.looks_empty and "" in self.missing
            if tidy(cell) in words if isinstance(cell, str) else str(cell) in _EMPTY_OBJECTS:
                return True
            return bool(codes) and parse_number(cell, mark) in codes

        return np.fromiter(map(is_missing, column.cells), dtype=bool, count=len(column.cells))

    def missing_rows(self, column: Column) -> np.ndarray:
        mask = self.missing_cells(column)
        return mask if column.codes is None else mask.take(column.codes)

    def rows_with(self, indices: Sequence[int]) -> np.ndarray:
        """A mask of the observations that have a value in each of these columns."""
        mask = np.ones(len(self.rows), dtype=bool)
        mask[list(self.summaries)] = False
        for column in self.columns.many(indices):
            mask &= ~self.missing_rows(column)
        return mask

    def _reading_hint(self) -> str:
        if not self.header_row:
            return ""
        hint = (
            f" The names were read from {self.row_word} {self.header_row}; "
            f"{option('header_row')} chooses another."
        )
        if len(self.names) == 1 and self.row_word == "line":
            hint += f" If the file has several columns, give {option('delimiter')}."
        if self.code_pages and not "".join(self.names).isascii():
            hint += (
                f" The file was read as {self.code_pages[0]}; {option('encoding')} changes that."
            )
        return hint
