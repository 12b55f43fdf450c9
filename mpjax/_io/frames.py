"""Tables from pandas and polars frames and dicts of arrays, without importing either library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import MpjaxError
from .limits import check_rows
from .table import Column, Table, tidy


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
    return _from_columns(named)


def _from_columns(named: list[tuple[Any, Any]]) -> Table:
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
    columns = tuple(_column(tidy(str(name)), values) for name, values in named)
    return Table(columns, np.arange(count))


def _has_one_axis(values: Any) -> bool:
    return hasattr(values, "__len__") and len(getattr(values, "shape", (0,))) == 1


def _column(name: str, values: Any) -> Column:
    dtype = getattr(values, "dtype", None)
    if hasattr(values, "filled"):
        return Column(name, _objects(values.tolist()))
    if getattr(dtype, "kind", None) in ("i", "u", "f") and isinstance(dtype, np.dtype):
        return Column(name, np.array(values, dtype=np.float64))
    if isinstance(dtype, np.dtype) and dtype.kind in "mMS" and not hasattr(values, "isna"):
        # As Python objects, times in nanoseconds would pass for plain integers.
        return Column(name, _objects(values.astype(str).tolist()))
    cells = _objects(values.to_list() if hasattr(values, "to_list") else _as_list(values))
    if hasattr(values, "isna"):
        cells[np.asarray(values.isna())] = None
    categories = getattr(dtype, "categories", None)
    # pandas' categoricals and polars' Enum list their levels; polars' Categorical has no order.
    if categories is not None and hasattr(categories, "to_list"):
        return Column(name, cells, tuple(categories.to_list()))
    return Column(name, cells)


def _as_list(values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    return [cell.item() if getattr(cell, "shape", None) == () else cell for cell in values]


def _objects(cells: list[Any]) -> np.ndarray:
    return np.fromiter(cells, dtype=object, count=len(cells))
