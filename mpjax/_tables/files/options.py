"""The options of reading, and how a message names one: as an argument, or as a flag."""

import contextlib
import contextvars
import dataclasses
import shlex
from collections.abc import Iterable, Iterator
from typing import Any

from ..._errors import MpjaxError
from .text import tidy

_AS_FLAGS = contextvars.ContextVar("as_flags", default=False)


@dataclasses.dataclass
class Options:
    """What is not given is detected.

    `header_row`, `summary_rows` and a numbered `sheet` count from 1. `missing` is one word or
    several, which add to the usual spellings of a missing value.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing: Any = None
    summary_rows: Iterable[int] | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise MpjaxError(f"{option('decimal')} takes '.' or ',', not {self.decimal!r}.")
        words = () if self.missing is None else self.missing
        several = isinstance(words, Iterable) and not isinstance(words, str)
        self.missing = tuple(tidy(str(word)) for word in (words if several else [words]))


@contextlib.contextmanager
def named_as_flags() -> Iterator[None]:
    """Messages and notes that are made inside this block name the command line's flags."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def option(name: str, value: str | list[int] | None = None) -> str:
    """`header_row=` or `--header-row`, followed by the value if there is one."""
    if not _AS_FLAGS.get():
        return f"{name}=" if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if isinstance(value, list):
        return f"{flag} {','.join(map(str, value)) or 'none'}"
    if value is None:
        return flag
    return f"{flag} {shlex.quote(value) if value.isprintable() else repr(value)}"


def row_numbers(text: str) -> list[int]:
    """The list that `option` would write as `text`."""
    return [] if text.strip().lower() == "none" else [int(part) for part in text.split(",")]
