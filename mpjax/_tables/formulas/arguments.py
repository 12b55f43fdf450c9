"""The arguments of a formula's functions: by name, as constants, and as levels of a factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.factors import Factor
from ..files.text import label_key
from .syntax import Call, Node, spelled


def bind(
    call: Call, names: Sequence[str], required: int = 1, named_only: Sequence[str] = ()
) -> dict[str, Node]:
    """The call's arguments by name. As in R, unnamed ones fill the places that are left."""
    bound: dict[str, Node] = {}
    for name, value in call.keywords:
        if name not in (*names, *named_only):
            raise unknown_name(f"argument of {call.name}()", name, [*names, *named_only])
        if name in bound:
            raise MpjaxError(f"{spelled(call)} gives {name} twice. Remove one.")
        bound[name] = value
    free = [name for name in names if name not in bound]
    bound |= dict(zip(free, call.arguments, strict=False))
    if len(call.arguments) > len(free) or any(name not in bound for name in names[:required]):
        raise MpjaxError(f"Cannot compute {spelled(call)}. Write {call.name}({', '.join(names)}).")
    return bound


def as_list(value: Any) -> list[Any]:
    """Constants as Python's own, whether one or several were given."""
    items = value if isinstance(value, list) else [value]
    if any(np.ndim(item) or isinstance(item, Factor) for item in items):
        raise TypeError("a list of constants is needed, not a column")
    return [np.asarray(item).item() for item in items]


def find_level(factor: Factor, wanted: Any, notes: list[str]) -> int | None:
    """The position of the one level that `wanted` can mean."""
    texts = [str(level) for level in factor.levels]
    shown = str(int(wanted) if isinstance(wanted, float) and wanted.is_integer() else wanted)
    if shown in texts or wanted in factor.levels:
        return texts.index(shown) if shown in texts else factor.levels.index(wanted)
    if factor.numbers and wanted in factor.numbers:
        return factor.numbers.index(wanted)
    alike = [index for index, text in enumerate(texts) if label_key(text) == label_key(shown)]
    if len(alike) != 1:
        return None
    if not isinstance(factor.levels[alike[0]], bool):
        notes.append(f"Took {shown!r} in the formula for the level {texts[alike[0]]!r}.")
    return alike[0]


def level_position(factor: Factor, wanted: Any, notes: list[str]) -> int:
    position = find_level(factor, wanted, notes)
    if position is None:
        raise unknown_name("level", wanted, map(str, factor.levels))
    return position
