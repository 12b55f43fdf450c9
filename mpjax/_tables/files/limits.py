"""Sizes past which a table is refused at once."""

from ..._errors import MpjaxError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 100_000
MAX_FILE_BYTES = 200_000_000
# Rows that are looked at to find the layout. As many may be titles and notes, beyond MAX_ROWS.
SAMPLE_ROWS = 200


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise MpjaxError(
            f"The table has more than {MAX_ROWS:,} rows, which is the limit. Aggregate or sample "
            "the rows."
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise MpjaxError(
            f"The table has more than {MAX_COLUMNS:,} columns, which is the limit. Save only the "
            "columns that the analysis needs."
        )


def check_bytes(count: int, what: str) -> None:
    if count > MAX_FILE_BYTES:
        raise MpjaxError(
            f"{what} is larger than {MAX_FILE_BYTES / 1e6:g} MB, which is the limit. Save only "
            "the rows and columns that the analysis needs."
        )
