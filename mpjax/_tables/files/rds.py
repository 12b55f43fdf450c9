"""Tables from R's RDS and RData files, through rdata. (pyreadr is under the AGPL.)"""

import dataclasses
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from . import limits
from .columns import Column, Unreadable, column_of, objects
from .frames import array_column, stored_table
from .labelled import with_value_labels
from .libraries import failures_explained, optional_library
from .table import Table

_LIST_TYPE = 19
_VECTOR_TYPES = (10, 13, 14, 16)
# A vector of two integers, of which the first is NA and the second is -n.
_NUMBERED_ROW_NAMES = struct.pack(">3i", 13, 2, -(2**31))


@dataclasses.dataclass(frozen=True, eq=False)
class _Frame:
    columns: Mapping[str, Any]
    count: int


def read_rds(data: bytes, encoding: str | None) -> Table:
    rdata = optional_library("rdata", "R")
    constructors = {
        "data.frame": _frame,
        "factor": _factor,
        "haven_labelled": _labelled,
        "Date": lambda days, _: _times(days, "D"),
        "POSIXct": lambda seconds, _: _times(seconds, "s"),
        "integer64": _long_integers,
    }
    with failures_explained("R"):
        # rdata takes half a minute over a million texts, so too many rows are refused unparsed.
        limits.check_rows(max(_length_of_first_column(data), _numbered_rows(data)))
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        _keep_names_of_labels(parsed.object, rdata.parser.RObjectType)
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    found = content.values() if isinstance(content, dict) else [content]
    frames = [each for each in found if isinstance(each, _Frame)]
    if len(frames) != 1:
        raise MpjaxError(
            f"The R file holds {len(frames) or 'no'} data frames. Save one with saveRDS()."
        )
    (frame,) = frames
    limits.check_rows(frame.count)
    names, values, count = list(map(str, frame.columns)), list(frame.columns.values()), frame.count
    return stored_table(names, lambda indices: [_column(values[j], count) for j in indices], count)


def _keep_names_of_labels(node: Any, types: Any) -> None:
    """rdata drops the names of a vector of text. Marked as a list, it becomes a dict."""
    if node.info.type == types.LIST and node.tag is not None:
        name, value = (node.tag.referenced_object or node.tag).value.value, node.value[0]
        is_named_text = value.info.type == types.STR and value.attributes and not value.info.object
        if name == b"labels" and is_named_text:
            value.info.type = types.VEC
    children = node.value if node.info.type in (types.LIST, types.VEC) else ()
    for child in filter(None, (*children, node.attributes)):
        _keep_names_of_labels(child, types)


def _length_of_first_column(data: bytes) -> int:
    """It is near the start of the usual form of RDS. The length is 0 if it is not there."""
    if not data.startswith(b"X\n"):
        return 0
    (version,) = struct.unpack_from(">i", data, 2)
    # Version 3 adds the name of an encoding to the three numbers of the header.
    start = 18 + struct.unpack_from(">i", data, 14)[0] if version == 3 else 14
    if len(data) < start + 16:
        return 0
    outer, _, inner, length = struct.unpack_from(">4i", data, start)
    return length if outer & 0xFF == _LIST_TYPE and inner & 0xFF in _VECTOR_TYPES else 0


def _numbered_rows(data: bytes) -> int:
    """The n of the row names 1 to n, or 0 if the file has none in the usual form."""
    at = data.rfind(_NUMBERED_ROW_NAMES)
    start = at + len(_NUMBERED_ROW_NAMES)
    count = data[start : start + 4] if at >= 0 else b""
    return -int.from_bytes(count, "big", signed=True)


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> _Frame:
    if len(columns) != len(attributes["names"]):
        raise MpjaxError("Two columns of the data frame have the same name. Rename one.")
    names = attributes["row.names"]
    # R stores the row names 1 to n as NA and -n.
    compact = len(names) == 2 and np.ma.is_masked(names)
    return _Frame(columns, abs(int(names[1])) if compact else len(names))


def _numbers(values: Any) -> np.ndarray:
    """R's NA of any type as NaN. A vector with names comes wrapped by xarray."""
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values), dtype=float), np.nan)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> Column:
    # The level that addNA() makes is a level like the others.
    levels = ["NA" if level is None else str(level) for level in attributes["levels"]]
    positions = np.nan_to_num(_numbers(codes)).astype(np.int32)
    ordered, contrasts = "ordered" in attributes["class"], _contrasts(attributes.get("contrasts"))
    return Column(objects([None, *levels]), positions, tuple(levels), ordered, contrasts=contrasts)


def _contrasts(stored: Any) -> str | dict[str, np.ndarray] | None:
    """R keeps a function's name, or a matrix with a row for each level."""
    if stored is None or np.ndim(stored) < 2:
        return None if stored is None else str(stored[0])
    columns = _numbers(stored).T
    named = hasattr(stored, "coords") and stored.dims[1] in stored.coords
    names = [str(name) for name in stored.coords[stored.dims[1]].values] if named else []
    if len(set(names)) < len(columns):
        names = [str(number + 1) for number in range(len(columns))]
    return dict(zip(names, columns, strict=True))


def _labelled(values: Any, attributes: Mapping[str, Any]) -> Column:
    """A column that haven read from Stata, SPSS or SAS."""
    missing, labels = attributes.get("na_values", ()), attributes.get("labels")
    is_text = np.asarray(values).dtype.kind in "OU"
    if is_text:
        declared = set(missing)
        column = column_of([None if cell in declared else cell for cell in values.tolist()])
    else:
        numbers, (low, high) = _numbers(values), attributes.get("na_range", (np.inf, -np.inf))
        declared = np.isin(numbers, missing) | ((numbers >= low) & (numbers <= high))
        column = Column(np.where(declared, np.nan, numbers))
    if labels is None:
        return column
    if is_text:
        return with_value_labels(column, {code: text for text, code in labels.items()})
    texts = labels.coords[labels.dims[0]].values.tolist()
    return with_value_labels(column, dict(zip(_numbers(labels).tolist(), texts, strict=True)))


def _times(values: Any, unit: str) -> Column:
    numbers = _numbers(values)
    stamps = np.nan_to_num(numbers).astype(np.int64).astype(f"datetime64[{unit}]").astype(str)
    return column_of(np.where(np.isnan(numbers), "", stamps).tolist())


def _long_integers(values: Any, _: Mapping[str, Any]) -> Column:
    """bit64 keeps the bits of integers in a vector of doubles."""
    whole = np.ascontiguousarray(values, dtype=np.float64).view(np.int64)
    return Column(np.where(whole == np.iinfo(np.int64).min, np.nan, whole))


def _column(values: Any, count: int) -> Column:
    if isinstance(values, Column):
        return values
    values = values.values if hasattr(values, "coords") else values
    # scale() leaves a matrix of one column.
    if isinstance(values, np.ndarray) and values.size == count:
        return array_column(values.reshape(count))
    nested = Unreadable("a list or a matrix. Save it as plain columns")
    return Column(objects([nested]), np.zeros(count, dtype=np.int32))
