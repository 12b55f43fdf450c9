"""What the eager layer raises and warns."""

import difflib
from collections.abc import Iterable

from ._status import Status


class MpjaxError(Exception):
    """Base of every error raised for a user's input or a failed computation."""


class InferenceError(MpjaxError):
    """A fit, test or interval that could not be computed. `status` names the cause."""

    def __init__(self, status: Status, detail: str = "", advice: str | None = None) -> None:
        """`advice` replaces the status's general message, where more is known."""
        super().__init__(status, detail, advice)
        self.status = status
        self.detail = detail
        self._advice = status.message if advice is None else advice

    def __str__(self) -> str:
        return f"{self.detail} {self._advice}".strip()


class MpjaxWarning(UserWarning):
    """A result that has a number, but needs care."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> MpjaxError:
    """The error for a mistyped name, with the nearest known one."""
    names = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    return MpjaxError(f"Unknown {kind} {name!r}.{hint} Choose from: {shown}.")


def missing_extra(feature: str, extra: str) -> MpjaxError:
    """The error for an optional dependency that is not installed."""
    return MpjaxError(
        f"{feature} needs the optional extra '{extra}'. Install it from a clone of mpjax with: "
        f'pip install ".[{extra}]"'
    )
