"""What a column's cells mean in the rows that an analysis keeps: numbers, truths or a factor."""

import collections
import dataclasses
import re
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from .columns import Column, Unreadable
from .decoding import respelled
from .factors import ANSWERS, Factor, factor_of, factor_of_numbers, may_differ, spellings
from .numerals import Reading, looks_numeric, parse_number
from .options import option
from .table import Table
from .text import in_formula, label_key, label_of, listed, quoted, tidy

_DECORATED_NUMBER = re.compile(r"[-+<>=~≤≥$€£¥( ]*[.,]?\d[\d.,' ]*\D*")
_DATE_OR_TIME = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d+:\d\d(:[\d.]+)?|\d+ days?.*"
)
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|#+)")
_PLACEHOLDER = re.compile(r"[-‐–—−_]+|[?？]+|\.{2,}|…|/|(?i:n\.a\.?|n/a|#n/a|null|nan)|na")
_DITTO = re.compile(r"[\"〃″“”]|''|(?i:ditto)")
# Share of a column's labels that must look like dates or quantities for it to be taken as such.
_MOST = 0.75
_CONTRASTS_OF_R = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")


@dataclasses.dataclass(frozen=True, eq=False)
class Selection:
    """The rows that an analysis keeps, as positions in the table, and its notes on reading them."""

    table: Table
    kept: np.ndarray
    notes: list[str] = dataclasses.field(default_factory=list)

    def location(self, row: int | np.integer) -> str:
        return self.table.location(int(self.kept[row]))

    def values(
        self, index: int, *, as_factor: bool = False, caseless: bool = False
    ) -> np.ndarray | Factor:
        """A column as floats, booleans or a factor.

        `as_factor` accepts any cell as a label. `caseless` leaves letter case to the caller.
        """
        column = self.table.columns[index]
        if as_factor and column.codes is None and np.any(column.cells[self.kept] % 1):
            column = self.table.columns.as_written(index)
        if column.codes is None:
            return self._stored_numbers(self.table.names[index], column, as_factor)
        codes = column.codes[self.kept].astype(np.intp)
        used = np.bincount(codes, minlength=len(column.cells)) > 0
        codes = codes if used.all() else (np.cumsum(used) - 1)[codes]
        column = dataclasses.replace(column, cells=column.cells[used], codes=codes)
        return _Cells(self, self.table.names[index], column, codes).read(as_factor, caseless)

    def _stored_numbers(self, name: str, column: Column, as_factor: bool) -> np.ndarray | Factor:
        values = column.cells[self.kept].astype(np.float64, copy=False)
        if not np.isfinite(values).all():
            row = np.argmin(np.isfinite(values))
            raise _not_finite(name, values[row], self.location(row))
        labels = column.value_labels
        if not labels or not (labelled := np.isin(values, list(labels))).any():
            return values
        if as_factor or labelled.all():
            stored = factor_of_numbers(values)
            levels = tuple(labels.get(level, str(level)) for level in stored.levels)
            return Factor(stored.codes, levels, numbers=tuple(map(float, stored.levels)))
        shown = [f"{value:g} is {labels[value]!r}" for value in np.unique(values[labelled])]
        self.notes.append(
            f"Column {name!r} is read as numbers, since only some have labels: "
            f"{listed(shown)}. {option('missing')} marks a code as missing."
        )
        return values


def _not_finite(name: str, cell: Any, location: str) -> MpjaxError:
    return MpjaxError(
        f"Column {name!r} has {quoted(cell)} on {location}, which is not finite. Correct it or "
        "mark it as missing."
    )


@dataclasses.dataclass(frozen=True, eq=False)
class _Cells:
    """A column of text or mixed cells, all of which occur in the rows kept."""

    selection: Selection
    name: str
    column: Column
    codes: np.ndarray

    def read(self, as_factor: bool, caseless: bool) -> np.ndarray | Factor:
        cells, declared = self.column.cells.tolist(), self.column.levels
        for code, cell in enumerate(cells):
            if isinstance(cell, Unreadable):
                raise MpjaxError(
                    f"Column {self.name!r} has, on {self._location(code)}, {cell.cause}."
                )
        if declared is None:
            if all(label_key(cell) in ANSWERS[0] for cell in cells):
                return np.array([label_key(cell) == "true" for cell in cells])[self.codes]
            if (numbers := self._numbers(cells, as_factor)) is not None:
                return numbers[self.codes]
        labels = [label_of(cell) for cell in cells]
        order = None if declared is None else [label_of(level) for level in declared]
        self._check_code_page(cells)
        # A program made a frame's labels, so a doubt about them does not stop it.
        is_frame = self.selection.table.header_row is None
        self._check_placeholders(labels, as_factor or declared is not None or is_frame)
        if declared is None and not as_factor:
            self._check_quantities(labels)
        merged = labels if caseless else self._one_spelling(labels, as_factor)
        if merged != labels:
            renamed = dict(zip(labels, merged, strict=True))
            # Which spelling happens to be the commonest must not decide the base level.
            order = [renamed.get(x, x) for x in order] if order else sorted(merged, key=label_key)
        factor = factor_of(self.codes, merged, order)
        ranks = factor.ranks if declared is not None else None
        own = {"ordered": self.column.ordered, "contrasts": self._contrasts(factor)}
        return dataclasses.replace(factor, ranks=ranks, **own)

    def _contrasts(self, factor: Factor) -> Any:
        """Those that were set in R. As there, they are dropped if a level does not occur."""
        if (stored := self.column.contrasts) is None:
            return None
        from formulaic.transforms.contrasts import ContrastsRegistry

        if len(factor.levels) != len(self.column.levels or ()):
            reason = "some of its levels do not occur in the rows used"
        elif not isinstance(stored, str):
            return ContrastsRegistry.custom({name: list(each) for name, each in stored.items()})
        elif stored in _CONTRASTS_OF_R:
            return getattr(ContrastsRegistry, stored.removeprefix("contr."))()
        else:
            reason = f"{stored} is not one of R's own"
        self.selection.notes.append(
            f"The contrasts set on {self.name!r} are not used, as {reason}. C() sets others."
        )
        return None

    def _first(self, codes: Any) -> int:
        """Which of the cells `codes` comes first in the table."""
        return int(self.codes[np.argmax(np.isin(self.codes, codes))])

    def _location(self, code: int) -> str:
        return self.selection.location(np.argmax(self.codes == code))

    def _cell(self, code: int) -> str:
        shown = quoted(self.column.cells[code])
        return f"Column {self.name!r} has {shown} on {self._location(code)}"

    @property
    def _as_factor(self) -> str:
        return f"C({in_formula(self.name)})"

    def _numbers(self, cells: list[Any], as_factor: bool) -> np.ndarray | None:
        """The cells as numbers, or None if they are labels."""
        reading = self.selection.table.marks.read(cells)
        values = reading.values
        if as_factor and (np.isnan(values).any() or _merges_labels(cells, values)):
            return None
        if np.isnan(values).any():
            if np.isnan(values).all() and not any(map(looks_numeric, cells)):
                return None
            raise self._stray_cell(cells, reading)
        if reading.doubtful is not None:
            readings = [f"{parse_number(cells[reading.doubtful], mark):g}" for mark in ".,"]
            raise MpjaxError(
                f"{self._cell(reading.doubtful)}, which may mean {' or '.join(readings)}. Name the "
                f"decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
            )
        if np.isinf(values).any():
            code = self._first(np.flatnonzero(np.isinf(values)))
            raise _not_finite(self.name, cells[code], self._location(code))
        return values

    def _stray_cell(self, cells: list[Any], reading: Reading) -> MpjaxError:
        stray = np.isnan(reading.values)
        code = self._first(np.flatnonzero(stray))
        if looks_numeric(cells[code]):
            return MpjaxError(
                f"{self._cell(code)}, whose decimal mark is not the one in use. Write all numbers "
                f"with the same mark, and name it with {option('decimal')}."
            )
        if stray[self.codes].mean() > 0.5 and not stray.all():
            problem = f"{self._cell(self._first(np.flatnonzero(~stray)))}, a number, but text such "
            problem += f"as {quoted(cells[code])} on {self._location(code)}"
        else:
            problem = f"{self._cell(code)}, which is not a number"
        return MpjaxError(
            f"{problem}. Correct the cell or delete the row, declare a missing value with "
            f"{option('missing')}, or write {self._as_factor} if the column is a factor."
        )

    def _check_code_page(self, cells: list[Any]) -> None:
        """Any code page will do that gives the same levels in the same order."""
        pages = self.selection.table.code_pages
        accented = [code for code, cell in enumerate(cells) if not str(cell).isascii()]
        if not pages or not accented:
            return
        code = self._first(accented)
        for page in pages[1:]:
            others = [respelled(cell, pages[0], page) or cell for cell in cells]
            if _arrangement(others) != _arrangement(cells):
                raise MpjaxError(
                    "The file is not UTF-8, and the order of the levels depends on its code page. "
                    f"{self._cell(code)} in {pages[0]}, but {quoted(others[code])} in {page}. Name "
                    f"the right one, as in {option('encoding', pages[0])}."
                )
        self.selection.notes.append(
            f"The file is not UTF-8, and was read as {pages[0]}. If a label such as "
            f"{quoted(cells[code])} looks wrong, give {option('encoding')}."
        )

    def _check_placeholders(self, labels: list[str], meant_as_levels: bool) -> None:
        """A dash among words may be a missing value or mean "none". Beside a plus it is a level."""
        signs = any(re.fullmatch(r"[-+/±]*[+±][-+/]*", label) for label in labels)
        found = [c for c, x in enumerate(labels) if _PLACEHOLDER.fullmatch(x)]
        found = [code for code in found if not (signs and labels[code][0] in "-–−")]
        if found and meant_as_levels:
            shown = listed([repr(labels[code]) for code in found])
            self.selection.notes.append(
                f"Column {self.name!r} keeps {shown} among its levels. {option('missing')} marks "
                "a label as missing."
            )
        elif found:
            code = self._first(found)
            raise MpjaxError(
                f"{self._cell(code)}, which may stand for a missing value. If it does, give "
                f"{option('missing', labels[code])}; if it is a level, write {self._as_factor}."
            )

    def _check_quantities(self, labels: list[str]) -> None:
        """Refuse labels that were probably not meant as such."""
        declare = f"Correct it, or declare it with {option('missing')}"
        keep = f"or write {self._as_factor} if the column is a factor"
        date = "a date or time. Convert the column to numbers, such as days"
        quantity = "a number with a unit or sign. Leave only the numbers"
        for pattern, share, problem in (
            (_SPREADSHEET_ERROR, 0, f"a spreadsheet error. {declare}"),
            (_DITTO, 0, "which may mean the same as above. Write the label out"),
            (_DATE_OR_TIME, _MOST, f"which looks like {date}, {keep}"),
            (_DECORATED_NUMBER, _MOST, f"which looks like {quantity}, {keep}"),
        ):
            found = [code for code, label in enumerate(labels) if pattern.fullmatch(label)]
            if len(found) > share * len(labels):
                raise MpjaxError(f"{self._cell(self._first(found))}, {problem}.")

    def _one_spelling(self, labels: list[str], keep_apart: bool) -> list[str]:
        """The labels, with the commonest spelling for those that differ only in case."""
        counts: collections.Counter[str] = collections.Counter()
        for label, count in zip(labels, np.bincount(self.codes).tolist(), strict=True):
            counts[label] += count
        groups = spellings(counts)
        several = [group for group in groups if len(group) > 1]
        doubtful = next((group for group in several if may_differ(group, groups)), None)
        merger = f"tolower({in_formula(self.name)})"
        if doubtful and not keep_apart:
            usual, rare = (labels.index(label) for label in doubtful[:2])
            raise MpjaxError(
                f"{self._cell(rare)} but {quoted(doubtful[0])} on {self._location(usual)}. Write "
                f"{merger} if they are one level, or {self._as_factor} if they are two."
            )
        if not several or doubtful:
            return labels
        if keep_apart:
            self.selection.notes.append(
                f"{listed(list(map(repr, several[0])))} are different levels of {self.name!r}, as "
                f"they are in R. {merger} makes them one."
            )
            return labels
        changes = [f"{' and '.join(map(repr, group[1:]))} as {group[0]!r}" for group in several]
        self.selection.notes.append(f"Read in column {self.name!r}: {listed(changes)}.")
        usual = {label: group[0] for group in groups for label in group}
        return [usual[label] for label in labels]


def _arrangement(cells: list[str]) -> list[list[int]]:
    """Each cell's rank among the labels, and the first cell that differs from it only in case."""
    labels, keys = [tidy(cell) for cell in cells], [label_key(cell) for cell in cells]
    rank = {label: index for index, label in enumerate(sorted(set(labels)))}
    first = {key: index for index, key in reversed(list(enumerate(keys)))}
    return [[rank[label], first[key]] for label, key in zip(labels, keys, strict=True)]


def _merges_labels(cells: list[Any], values: np.ndarray) -> bool:
    """Whether codes such as 1.1 and 1.10 would become one level if read as numbers."""
    distinct = {re.sub(r"[.,]0*$", "", label_of(cell)) for cell in cells}
    return len(distinct) > len(np.unique(values))
