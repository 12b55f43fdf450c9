"""Tables from Parquet files, through pyarrow."""

import base64
from typing import Any

import numpy as np

from . import limits
from .columns import Column, column_of, objects
from .frames import stored_table
from .libraries import failures_explained, optional_library
from .table import Table


def read_parquet(data: bytes) -> Table:
    arrow = optional_library("pyarrow", "Parquet")
    parquet = optional_library("pyarrow.parquet", "Parquet")
    with failures_explained("Parquet"):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        about, schema = file.metadata, file.schema_arrow
        limits.check_rows(about.num_rows)
        limits.check_columns(about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), "The unpacked file")
        # As a dictionary, a long text that is repeated in every row is held once.
        texts = [f.name for f in schema if str(f.type) in ("string", "large_string")]
        file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=texts)
        categoricals = _categoricals(arrow, about.metadata or {}, schema.pandas_metadata or {})

    def column(index: int) -> Column:
        field = schema.field(index)
        with failures_explained("Parquet"):
            values = file.read([field.name], use_threads=False).column(0).combine_chunks()
            if arrow.types.is_dictionary(values.type):
                return _coded(values, declared=field.name not in texts and not _unordered(field))
            if field.name in categoricals:
                # Only for text does Parquet give back the levels and their order.
                levels = values.drop_null().unique().sort()
                codes = optional_library("pyarrow.compute", "Parquet").index_in(values, levels)
                ordered = categoricals[field.name]
                coded = arrow.DictionaryArray.from_arrays(codes, levels, ordered=ordered)
                return _coded(coded, declared=True)
            if arrow.types.is_integer(values.type) or arrow.types.is_floating(values.type):
                return Column(values.to_numpy(zero_copy_only=False).astype(np.float64))
            return column_of(values.to_pylist())

    # pandas stores an index without a name under such a one.
    names = ["" if name.startswith("__index_level_") else name for name in schema.names]
    return stored_table(names, lambda indices: map(column, indices), about.num_rows)


def _categoricals(arrow: Any, metadata: dict[bytes, bytes], pandas: Any) -> dict[str, bool]:
    """The columns that their writer held as categoricals, and whether each is ordered."""
    if stored := metadata.get(b"ARROW:schema"):
        fields = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(stored)))
        return {f.name: f.type.ordered for f in fields if arrow.types.is_dictionary(f.type)}
    columns = (each for each in pandas.get("columns", ()) if each["pandas_type"] == "categorical")
    return {each["name"]: bool(each["metadata"]["ordered"]) for each in columns}


def _unordered(field: Any) -> bool:
    """polars' Categorical lists its levels as they happen to occur, and its Enum as declared."""
    return any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {})


def _coded(values: Any, declared: bool) -> Column:
    levels = values.dictionary.to_pylist()
    codes = values.indices.cast("int32").fill_null(len(levels)).to_numpy()
    order = tuple(levels) if declared else None
    return Column(objects([*levels, None]), codes, order, ranked=declared and values.type.ordered)
