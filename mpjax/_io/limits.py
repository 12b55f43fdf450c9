"""Sizes past which input is refused at once."""

from .._errors import MpjaxError

MAX_MODEL_COLUMNS = 100
MAX_ROWS = 1_000_000
MAX_FILE_BYTES = 200_000_000
# Terms that a formula may pass through while `*` and `**` are multiplied out.
MAX_EXPANDED_TERMS = 5_000
MAX_INTEREST_CHARACTERS = 10_000


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise MpjaxError(
            f"The table has more than {MAX_ROWS:,} rows, which is the limit. Aggregate or sample "
            "the rows."
        )


def check_bytes(count: int, what: str) -> None:
    if count > MAX_FILE_BYTES:
        raise MpjaxError(
            f"{what} is larger than {MAX_FILE_BYTES / 1e6:g} MB, which is the limit. Save only "
            "the rows and columns that the analysis needs."
        )
