"""How a message names an option: as an argument in Python, and as a flag on the command line."""

import contextlib
import contextvars
import shlex
from collections.abc import Iterator

_AS_FLAGS = contextvars.ContextVar("as_flags", default=False)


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
