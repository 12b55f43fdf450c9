"""An ordinal response, whose order must come from the user and never from the alphabet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from ..files.factors import Factor
from ..files.numerals import parse_number
from ..files.options import option
from ..files.text import listed
from .arguments import find_level
from .evaluation import Evaluator
from .factor_functions import as_factor
from .syntax import Call, Node, Variable, spelled


def _declares_order(node: Node, data: Evaluator) -> bool:
    if isinstance(node, Variable):
        column = data.selection.table.columns[node.index]
        return column.ranked or column.ordered
    if not isinstance(node, Call):
        return False
    if node.name not in ("factor", "ordered", "as.factor", "as.ordered", "C", "I"):
        return node.name == "cut"
    lists = node.name in ("factor", "ordered") and len(node.arguments) > 1
    lists |= "levels" in dict(node.keywords)
    return lists or any(_declares_order(inner, data) for inner in node.arguments[:1])


def _as_listed(node: Node, factor: Factor, levels: Sequence[Any], data: Evaluator) -> list[int]:
    positions = [find_level(factor, level, data.selection.notes) for level in levels]
    order = [position for position in positions if position is not None]
    if len(set(order)) < len(order):
        raise MpjaxError(f"{option('levels')} names a level twice. List each once.")
    for code in sorted(set(range(len(factor.levels))) - set(order)):
        raise MpjaxError(
            f"{spelled(node)} has {factor.levels[code]!r} on "
            f"{data.selection.location(np.argmax(factor.codes == code))}, which is not in "
            f"{option('levels')}. Add it there, or correct the row."
        )
    if absent := [repr(x) for x, at in zip(levels, positions, strict=True) if at is None]:
        data.selection.notes.append(f"No row has {listed(absent)}, so there is no cut for it.")
    return order


def read_levels(node: Node, levels: Any, data: Evaluator) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the levels that occur, and those levels from the lowest."""
    factor = as_factor(node, data)
    labels = [str(level) for level in factor.levels]
    numbers = [parse_number(label, ".") for label in labels]
    if levels is not None:
        if isinstance(levels, str | set) or not hasattr(levels, "__len__"):
            raise MpjaxError(f"levels must list the levels from the lowest, not {levels!r}.")
        order = _as_listed(node, factor, list(levels), data)
    elif factor.numbers or _declares_order(node, data) or factor.levels == (False, True):
        order = list(range(len(labels)))
    elif None not in numbers:
        order = np.argsort(np.array(numbers, dtype=float)).tolist()
    else:
        raise MpjaxError(
            f"{spelled(node)} has the levels {listed(list(map(repr, labels)))}, and nothing says "
            f"in what order. List them from the lowest with {option('levels')}, or use an ordered "
            "categorical."
        )
    return np.argsort(order)[factor.codes].astype(float), tuple(labels[code] for code in order)
