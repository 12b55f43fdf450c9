"""Columns as they were read. Cells stay uninterpreted until a formula uses their column."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# A library's working copies are several times what is kept, so wide reads go in parts.
_CELLS_AT_ONCE = 16_000_000


@dataclasses.dataclass(frozen=True)
class Unreadable:
    """A workbook's cell whose value is not known. It matters only if an analysis needs it."""

    cause: str
    looks_empty: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Either a number for each row, or the distinct cells and a code for each row.

    Attributes:
        cells: Numbers, with NaN for a missing one, or else the distinct cells as objects.
        codes: Each row's position in `cells`, or None if `cells` holds numbers.
        levels: The order of a declared categorical.
        ordered: Whether it is an ordered factor of R's, which has polynomial contrasts.
        ranked: Whether its source declares that the levels rise, as an ordered categorical does.
        value_labels: What the numbers stand for, as Stata, SPSS and SAS declare it.
        contrasts: Those set on a factor of R's: a function's name, or a dict of columns.
    """

    cells: np.ndarray
    codes: np.ndarray | None = None
    levels: tuple[Any, ...] | None = None
    ordered: bool = False
    value_labels: Mapping[float, str] | None = None
    ranked: bool = False
    contrasts: str | Mapping[str, np.ndarray] | None = None

    def cell(self, row: int | np.integer) -> Any:
        return self.cells[row if self.codes is None else self.codes[row]]


def objects(cells: Sequence[Any]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells))


def compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers in the fewest bytes: as int64, a file of digits takes 4 times its size."""
    if values.dtype.kind != "i":
        return values
    size = max(-int(values.min()), int(values.max()) + 1)
    return values.astype(np.min_scalar_type(-size))


def column_of(cells: Sequence[Any]) -> Column:
    """A column of any Python objects."""
    kinds = set(map(type, cells))
    if kinds <= {float, int, type(None)}:
        return Column(np.array(cells, dtype=np.float64))
    # True equals 1, and a list has no hash, so mixed cells are told apart by type and text.
    keys = cells if kinds <= {str, type(None)} else [(type(cell), str(cell)) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    code = {key: position for position, key in enumerate(distinct)}
    codes = np.fromiter(map(code.__getitem__, keys), dtype=np.int32, count=len(keys))
    return Column(objects(list(distinct.values())), codes)


Loader = Callable[[list[int]], Iterable[Column]]


class Columns:
    """A source's columns, each read when it is first needed.

    `spell` reads columns as text, for a source whose `load` may have turned text into numbers.
    `ends` holds the first and last cells of the columns of IDs in a long file, which take longer
    to read than all the rest and are seldom used.
    """

    def __init__(
        self,
        load: Loader,
        rows: int,
        spell: Loader | None = None,
        ends: Mapping[int, list[str]] | None = None,
    ) -> None:
        self.ends = ends or {}
        self._load, self._spell = load, spell
        self._at_once = max(1, _CELLS_AT_ONCE // max(1, rows))
        self._loaded: dict[int, Column] = {}

    def __getitem__(self, index: int) -> Column:
        return self.many([index])[0]

    def many(self, indices: Sequence[int]) -> list[Column]:
        """Several columns, in fewer passes over the source than one by one."""
        wanted = sorted(set(indices) - self._loaded.keys())
        for start in range(0, len(wanted), self._at_once):
            part = wanted[start : start + self._at_once]
            self._loaded.update(zip(part, self._load(part), strict=True))
        return [self._loaded[index] for index in indices]

    def as_written(self, index: int) -> Column:
        """The column with the source's own spelling, in which 1.1 is not 1.10."""
        if self._spell is None:
            return self[index]
        (column,) = self._spell([index])
        return column
