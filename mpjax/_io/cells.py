"""What a column's cells mean: missing values, numbers or the labels of a factor."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import MpjaxError
from .numerals import looks_numeric, parse_number
from .table import Column, Table, quoted, tidy

_MISSING = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null"]
)
# Pairs of (no event, event), in any letter case.
ANSWERS = (("false", "true"), ("no", "yes"), ("n", "y"), ("0", "1"))
_DECORATED_NUMBER = re.compile(r"[-+<>=~≤≥$€£¥( ]*[.,]?\d[\d.,' ]*\D*")
_DATE_OR_TIME = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d+:\d\d(:[\d.]+)?|\d+ days?.*"
)
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#+)")
_EVIDENCE_ROWS = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Factor:
    """Each row's position in `levels`, all of which occur, and formulaic's contrasts if any."""

    codes: np.ndarray
    levels: tuple[Any, ...]
    contrasts: Any = None


def label_key(label: Any) -> str:
    """What is left of a label when case, width and a closing full stop are set aside."""
    return unicodedata.normalize("NFKC", tidy(str(label))).casefold().rstrip(".")


def factor_of(values: Sequence[Any], order: Sequence[Any] | None = None) -> Factor:
    present = set(values)
    levels = sorted(present) if order is None else [v for v in dict.fromkeys(order) if v in present]
    code = {level: index for index, level in enumerate(levels)}
    return Factor(np.array([code[value] for value in values]), tuple(levels))


def factor_of_numbers(values: np.ndarray) -> Factor:
    if values.dtype == bool:
        return factor_of(values.tolist())
    return factor_of([int(value) if value.is_integer() else value for value in values.tolist()])


def find_missing(table: Table, column: Column) -> np.ndarray:
    """A mask of the rows in which the column has no value."""
    mark = table.decimal or "."
    codes = [code for word in table.missing if (code := parse_number(word, mark)) is not None]
    if column.cells.dtype != object:
        return np.isnan(column.cells) | np.isin(column.cells, codes)
    # The levels of a declared categorical are meant as they stand, even "NA".
    words = _MISSING.union(table.missing) if column.levels is None else {""}

    def is_missing(cell: Any) -> bool:
        if isinstance(cell, str):
            if tidy(cell) in words:
                return True
        elif cell is None or str(cell) in ("nan", "NaN", "NaT", "<NA>"):
            return True
        return bool(codes) and parse_number(cell, mark) in codes

    return np.fromiter(map(is_missing, column.cells), dtype=bool, count=len(column.cells))


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """The rows of a table that an analysis keeps, as positions in the table."""

    table: Table
    kept: np.ndarray

    def place(self, row: int | np.integer) -> str:
        return self.table.place(int(self.kept[row]))

    def values(self, index: int, *, as_factor: bool = False) -> np.ndarray | Factor:
        """A column as floats, booleans or a factor. `as_factor` accepts any cell as a label."""
        column = self.table.columns[index]
        if column.cells.dtype != object:
            return self._finite(column, column.cells[self.kept])
        cells = column.cells[self.kept].tolist()
        if column.levels is not None:
            labels = [_label(cell) for cell in cells]
            if not as_factor:
                labels = self._one_spelling(column, labels)
            return factor_of(labels, [_label(level) for level in column.levels])
        if all(label_key(cell) in ANSWERS[0] for cell in cells):
            return np.array([label_key(cell) == "true" for cell in cells])
        numbers = self._numbers(column, cells, as_factor)
        if numbers is not None:
            return self._finite(column, numbers)
        labels = [_label(cell) for cell in cells]
        self._check_encoding(column, labels)
        if not as_factor:
            self._check_plain_labels(column, labels)
            labels = self._one_spelling(column, labels)
        return factor_of(labels)

    def _cell(self, column: Column, row: int | np.integer) -> str:
        cell = column.cells[self.kept[row]]
        return f"Column {column.name!r} has {quoted(cell)} on {self.place(row)}"

    def _finite(self, column: Column, values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            raise MpjaxError(
                f"{self._cell(column, np.argmin(np.isfinite(values)))}, which is not finite. "
                "Correct it or mark it as missing."
            )
        return values

    def _numbers(self, column: Column, cells: list[Any], as_factor: bool) -> np.ndarray | None:
        """The cells as numbers, or None if they are labels."""
        marks = self.table.decimal or ".,"
        if all(isinstance(cell, str) and "." not in cell and "," not in cell for cell in cells):
            marks = marks[0]
        readings = {
            mark: np.array([parse_number(cell, mark) for cell in cells], dtype=np.float64)
            for mark in marks
        }
        whole = {mark: values for mark, values in readings.items() if not np.isnan(values).any()}
        if as_factor and (not whole or _merges_labels(cells, next(iter(whole.values())))):
            return None
        if not whole:
            best = min(readings.values(), key=lambda values: np.isnan(values).sum())
            if np.isnan(best).all() and not any(map(looks_numeric, set(map(str, cells)))):
                return None
            raise self._stray_cell(column, cells, best)
        mark, values = next(iter(whole.items()))
        if len(marks) == 1:
            return values
        # NaN marks a cell that only one decimal mark can read; these cells have two readings.
        twofold = np.abs(readings["."] - readings[","]) > 0
        if not twofold.any():
            return values
        row = int(np.argmax(twofold))
        if len(whole) == 2:
            settled = self._mark_from_context(written="." if "." in cells[row] else ",")
        else:
            grouping = "," if mark == "." else "."
            doubtful = [i for i in np.flatnonzero(twofold) if grouping in cells[i]]
            # Among 1.5 and 2.25, a lone 1,234 may be a slip; beside 1,234.5 it is not.
            proven = any(grouping in str(cells[i]) for i in np.flatnonzero(~twofold))
            settled, row = (mark, row) if proven or not doubtful else (None, doubtful[0])
        if settled is not None:
            return whole[settled]
        raise MpjaxError(
            f"{self._cell(column, row)}, which may mean {readings['.'][row]:g} or "
            f"{readings[','][row]:g}. Name the decimal mark with --decimal . or --decimal ,"
        )

    def _mark_from_context(self, written: str) -> str | None:
        """The decimal mark of a column such as 1.234, going by the rest of the table."""
        shown = {mark for column in self.table.columns if (mark := _evident_mark(column))}
        customary = {",": ".", ";": ","}.get(self.table.delimiter or "")
        if written in shown:
            return written if len(shown) == 1 or written == customary else None
        if shown:
            return customary if shown == {customary} else None
        if written == "." and self.table.delimiter in (None, " "):
            return "."
        return written if written == customary else None

    def _stray_cell(self, column: Column, cells: list[Any], values: np.ndarray) -> MpjaxError:
        stray = np.isnan(values)
        row = int(np.argmax(stray))
        if looks_numeric(cells[row]):
            return MpjaxError(
                f"{self._cell(column, row)}, whose decimal mark is not the one in use. Write all "
                "numbers with the same mark, and name it with --decimal."
            )
        if stray.mean() > 0.5 and not stray.all():
            problem = f"{self._cell(column, np.argmin(stray))}, a number, but text such as "
            problem += f"{quoted(cells[row])} on {self.place(row)}"
        else:
            problem = f"{self._cell(column, row)}, which is not a number"
        return MpjaxError(
            f"{problem}. Correct the cell or delete the row, declare a missing value with "
            f"--missing, or write {_as_factor(column)} if the column is a factor."
        )

    def _check_encoding(self, column: Column, labels: list[str]) -> None:
        guess = self.table.guessed_encoding
        row = next((i for i, label in enumerate(labels) if not label.isascii()), None)
        if guess and row is not None:
            raise MpjaxError(
                f"The file is not UTF-8, and does not say which code page it uses. "
                f"{self._cell(column, row)} if it is {guess}. If that is right, give "
                f"--encoding {guess}; otherwise name the right one."
            )

    def _check_plain_labels(self, column: Column, labels: list[str]) -> None:
        """Refuse labels that were probably meant as quantities."""
        distinct = list(dict.fromkeys(labels))
        for label in distinct:
            if _SPREADSHEET_ERROR.fullmatch(label):
                raise MpjaxError(
                    f"{self._cell(column, labels.index(label))}, a spreadsheet error. Correct it, "
                    "or declare it with --missing."
                )
        for pattern, kind in (
            (_DATE_OR_TIME, "a date or time. Convert the column to numbers, such as days"),
            (_DECORATED_NUMBER, "a number with a unit or sign. Leave only the numbers"),
        ):
            matching = [label for label in distinct if pattern.fullmatch(label)]
            if len(matching) > 0.75 * len(distinct):
                raise MpjaxError(
                    f"{self._cell(column, labels.index(matching[0]))}, which looks like {kind}, "
                    f"or write {_as_factor(column)} if the column is a factor."
                )

    def _one_spelling(self, column: Column, labels: list[Any]) -> list[Any]:
        """Merge spellings of yes and no. Other near-duplicates may be meant, as in AA and Aa."""
        counts = collections.Counter(labels)
        keys = {label: label_key(label) for label in counts}
        commonest: dict[str, Any] = {}
        for label, _ in counts.most_common():
            commonest.setdefault(keys[label], label)
        if len(commonest) == len(counts):
            return labels
        if any(commonest.keys() <= set(pair) for pair in ANSWERS):
            return [commonest[keys[label]] for label in labels]
        row = next(i for i, label in enumerate(labels) if commonest[keys[label]] != label)
        other = commonest[keys[labels[row]]]
        raise MpjaxError(
            f"{self._cell(column, row)} but {quoted(other)} on {self.place(labels.index(other))}. "
            f"Spell them alike, or write {_as_factor(column)} if they are different levels."
        )


def _label(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else tidy(str(cell))


def _as_factor(column: Column) -> str:
    return f"C({column.name})" if column.name.isidentifier() else f"C(`{column.name}`)"


def _merges_labels(cells: list[Any], values: np.ndarray) -> bool:
    """Whether codes such as 1.1 and 1.10 would become one level if read as numbers."""
    spellings = {re.sub(r"[.,]0*$", "", _label(cell)) for cell in cells}
    return len(spellings) > len(np.unique(values))


def _evident_mark(column: Column) -> str | None:
    """The decimal mark, if only one makes numbers of the column's text."""
    cells = [cell for cell in column.cells[:_EVIDENCE_ROWS] if isinstance(cell, str)]
    cells = [cell for cell in cells if cell.strip() not in _MISSING]
    marks = [m for m in ".," if all(parse_number(cell, m) is not None for cell in cells)]
    return marks[0] if len(marks) == 1 else None
