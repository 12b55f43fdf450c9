"""`Surv(low, high, type="interval2")`, in which an empty cell is an open end and not missing."""

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.table import Table
from ..files.text import label_key
from .arguments import bind
from .evaluation import Evaluator
from .syntax import Call, Constant, Node, Variable, columns_in, spelled

_TYPES = ("right", "left", "interval2")
_INFINITE, _MINUS_INFINITE = ("inf", "+inf", "infinity"), ("-inf", "-infinity")


def censoring_type(node: Node) -> str | None:
    if not isinstance(node, Call) or node.name != "Surv":
        return None
    given = dict(node.keywords).get("type", Constant("right"))
    name = given.value if isinstance(given, Constant) else spelled(given)
    if name == "interval":
        raise MpjaxError('Write Surv(low, high, type="interval2"), and leave an open end empty.')
    if name not in _TYPES:
        raise unknown_name("type of Surv()", name, _TYPES)
    return str(name)


def _ends(node: Node) -> tuple[Node, Node]:
    assert isinstance(node, Call)
    given = bind(node, ("time", "time2"), 2, ("type",))
    return given["time"], given["time2"]


def _given(table: Table, end: Node, infinity: float) -> np.ndarray:
    """A mask of the rows in which this end is not open."""
    given = table.rows_with(columns_in(end))
    if not isinstance(end, Variable):
        return given
    column = table.columns[end.index]
    if column.codes is None:
        return given & (column.cells != infinity)
    words = _INFINITE if infinity > 0 else _MINUS_INFINITE
    return given & np.array([label_key(cell) not in words for cell in column.cells])[column.codes]


def without_ends(node: Node, table: Table) -> np.ndarray:
    """A mask of the rows in which both ends are open, so that nothing was observed."""
    low, high = _ends(node)
    return ~(_given(table, low, -np.inf) | _given(table, high, np.inf))


def _values(end: Node, infinity: float, data: Evaluator) -> np.ndarray:
    return data.numbers_or(infinity, end, _given(data.selection.table, end, infinity))


def read_ends(node: Node, within: tuple[float, float], data: Evaluator) -> tuple[np.ndarray, ...]:
    """Each row's two ends. One that is open, or at an end of the response's range, is infinite."""
    (first, second), (least, most) = _ends(node), within
    given = _values(first, -np.inf, data), _values(second, np.inf, data)
    low, high = np.where(given[0] == least, -np.inf, given[0]), given[1].copy()
    high[high == most] = np.inf
    inside = [np.isinf(end) | ((end > least) & (end < most)) for end in (low, high)]
    for wrong, rule in (
        (low > high, "the lower end must come first"),
        (~(inside[0] & inside[1]), f"this family's values lie between {least:g} and {most:g}"),
        (np.isinf(low) & np.isinf(high), "that says nothing of the response"),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            raise MpjaxError(
                f"{spelled(first)} and {spelled(second)} are {given[0][row]:.12g} and "
                f"{given[1][row]:.12g} on {data.selection.location(row)}, but {rule}. "
                "Correct the row."
            )
    return low, high
