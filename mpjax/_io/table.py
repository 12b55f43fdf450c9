"""A table as it was read. Cells stay uninterpreted until a formula uses their column."""

import dataclasses
import re
import unicodedata
from typing import Any

import numpy as np

from .._errors import MpjaxError, unknown_name


def tidy(text: str) -> str:
    """Text without padding or invisible marks, with one spelling of each accent and space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    if "\x1b" in text:
        text = re.sub(r"\x1b(\[[\d;]*m)?", "", text)
    return " ".join(text.split())


def quoted(cell: Any) -> str:
    """A cell as messages show it: short, and with control characters escaped."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Cells as float64, or as objects. `levels` is the order of a declared categorical."""

    name: str
    cells: np.ndarray
    levels: tuple[Any, ...] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Named columns, with what is needed to read their cells and to point at one in a message.

    `rows` holds a file's line numbers, a sheet's row numbers or a frame's positions from 0.
    `delimiter` is None unless the source is text with several columns.
    """

    columns: tuple[Column, ...]
    rows: np.ndarray
    row_word: str = "row"
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    guessed_encoding: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    def place(self, position: int) -> str:
        """Where the row at `position` is in the source, such as "line 7"."""
        counting = " (counting from 0)" if self.header_row is None else ""
        return f"{self.row_word} {self.rows[position]}{counting}"

    def index(self, name: str) -> int:
        """The position of the one column with this name."""
        name = tidy(name)
        found = [i for i, column in enumerate(self.columns) if column.name == name]
        if len(found) > 1:
            raise MpjaxError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if not found:
            raise MpjaxError(f"{unknown_name('column', name, self.names)}{self._reading_hint()}")
        return found[0]

    def _reading_hint(self) -> str:
        if self.header_row is None:
            return ""
        hint = (
            f" The names were read from {self.row_word} {self.header_row}; "
            "--header-row chooses another."
        )
        if len(self.columns) == 1 and self.row_word == "line":
            hint += " If the file has several columns, give --delimiter."
        if self.guessed_encoding and not "".join(self.names).isascii():
            hint += f" The file was read as {self.guessed_encoding}; --encoding changes that."
        return hint
