"""Tables from pandas and polars frames and dicts of arrays, without importing either library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from .columns import Column, Columns, Loader, column_of, objects
from .limits import check_rows
from .table import Table
from .text import tidy


def from_frame(data: Any) -> Table:
    if hasattr(data, "get_columns"):
        named = [(series.name, series) for series in data.get_columns()]
    elif isinstance(data, Mapping) or (hasattr(data, "iloc") and hasattr(data, "columns")):
        named = list(data.items())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        named = [(name, data[name]) for name in data.dtype.names]
    else:
        raise MpjaxError(
            f"Cannot use a {type(data).__name__} as a table. Pass a pandas or polars DataFrame, "
            "a dict of arrays, or the path of a file."
        )
    count = _count_rows(named)
    columns = Columns(lambda indices: [array_column(named[j][1]) for j in indices], count)
    return Table(tuple(tidy(str(name)) for name, _ in named), columns, np.arange(count))


def stored_table(names: list[str], load: Loader, count: int) -> Table:
    """The table of a format that keeps its names apart from its rows, which count from 1."""
    if not count or not names:
        raise MpjaxError(f"The file's table has no {'rows' if names else 'columns'}.")
    rows = np.arange(1, count + 1)
    return Table(tuple(map(tidy, names)), Columns(load, count), rows, header_row=0)


def _count_rows(named: list[tuple[Any, Any]]) -> int:
    if not named:
        raise MpjaxError("The table has no columns.")
    for name, values in named:
        if isinstance(values, str | Mapping | set) or not _has_one_axis(values):
            raise MpjaxError(f"Column {name!r} must be a list or a one-dimensional array.")
        if len(values) != len(named[0][1]):
            raise MpjaxError(
                f"Columns must be equally long, but {name!r} has {len(values)} values and "
                f"{named[0][0]!r} has {len(named[0][1])}."
            )
    count = len(named[0][1])
    check_rows(count)
    if count == 0:
        raise MpjaxError("The table has no rows.")
    indexes = [values.index for _, values in named if hasattr(values, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise MpjaxError("The Series have different indexes. Align them in a DataFrame first.")
    return count


def _has_one_axis(values: Any) -> bool:
    return hasattr(values, "__len__") and len(getattr(values, "shape", (0,))) == 1


def array_column(values: Any) -> Column:
    """A copy of a list, an array or a Series."""
    dtype = getattr(values, "dtype", None)
    if hasattr(values, "filled"):
        return column_of(values.tolist())
    if getattr(dtype, "kind", None) in ("i", "u", "f") and isinstance(dtype, np.dtype):
        return Column(np.array(values, dtype=np.float64))
    if isinstance(dtype, np.dtype) and dtype.kind in "mMS" and not hasattr(values, "isna"):
        # As Python objects, times in nanoseconds would pass for plain integers.
        return column_of(values.astype(str).tolist())
    cells = objects(values.to_list() if hasattr(values, "to_list") else _as_list(values))
    if hasattr(values, "isna"):
        cells[np.asarray(values.isna())] = None
    categories = getattr(dtype, "categories", None)
    # pandas' categoricals and polars' Enum list their levels; polars' Categorical has no order.
    if categories is not None and hasattr(categories, "to_list"):
        levels = categories.to_list()
        code = {level: position for position, level in enumerate([*levels, None])}
        codes = np.fromiter(map(code.__getitem__, cells), dtype=np.int32, count=len(cells))
        ranked = bool(getattr(dtype, "ordered", type(dtype).__name__ == "Enum"))
        return Column(objects(list(code)), codes, tuple(levels), ranked=ranked)
    return column_of(cells.tolist())


def _as_list(values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    return [cell.item() if getattr(cell, "shape", None) == () else cell for cell in values]
