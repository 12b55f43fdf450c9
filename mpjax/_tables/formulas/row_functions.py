"""The functions of a formula that work row by row, and lists of constants."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..files.factors import Factor, factor_of
from .arguments import as_list, bind
from .evaluation import Evaluator
from .expression import FUNCTIONS
from .syntax import Call

# NumPy's name for each function that works row by row.
_OF_ONE = {name: name for name in (*FUNCTIONS, "floor", "ceil", "trunc", "sign")}
_OF_ONE |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_OF_ONE |= {"ceiling": "ceil"}
_OF_TWO = {"minimum": "minimum", "maximum": "maximum", "power": "power"}
_OF_TWO |= {"pmin": "minimum", "pmax": "maximum"}


def _from_numpy(call: Call, data: Evaluator) -> np.ndarray:
    names = ("x",) if call.name in _OF_ONE else ("a", "b")
    given = bind(call, names, required=len(names))
    function = getattr(np, (_OF_ONE | _OF_TWO)[call.name])
    return function(*(data.operand(given[name]) for name in names))


def _identity(call: Call, data: Evaluator) -> Any:
    return data.value(bind(call, ("x",))["x"])


def _list(call: Call, data: Evaluator) -> list[Any]:
    if call.keywords:
        raise TypeError("its items have no names")
    return [item for argument in call.arguments for item in as_list(data.value(argument))]


def _log(call: Call, data: Evaluator) -> np.ndarray:
    given = bind(call, ("x", "base"))
    x = data.operand(given["x"])
    if "base" not in given:
        return np.log(x)
    base = data.operand(given["base"])
    exact = {2.0: np.log2, 10.0: np.log10}.get(float(base) if not base.ndim else 0)
    return exact(x) if exact else np.log(x) / np.log(base)


def _round(call: Call, data: Evaluator) -> np.ndarray:
    given = bind(call, ("x", "digits"))
    x = data.operand(given["x"])
    digits = int(data.value(given["digits"])) if "digits" in given else 0
    # R takes the nearer of the two candidates, and the even one if they are equally near.
    scale = 10.0**digits
    below, above = np.floor(x * scale), np.ceil(x * scale)
    down, up = x - below / scale, above / scale - x
    return np.where((down < up) | ((down == up) & (below % 2 == 0)), below, above) / scale


def _if_else(call: Call, data: Evaluator) -> np.ndarray | Factor:
    given = bind(call, ("test", "yes", "no"), required=3)
    test = data.numbers(given["test"]) != 0
    yes, no = data.value(given["yes"]), data.value(given["no"])
    if any(isinstance(v, str) or (isinstance(v, Factor) and not v.numbers) for v in (yes, no)):
        first, second = (_labels(value, len(test)) for value in (yes, no))
        codes = np.where(test, first.codes, second.codes + len(first.levels))
        return factor_of(codes, list(map(str, first.levels + second.levels)))
    chosen = np.where(test, data.numeric(given["yes"], yes), data.numeric(given["no"], no))
    taken = [value for value, rows in ((yes, test), (no, ~test)) if rows.any()]
    return chosen != 0 if all(np.asarray(v).dtype == bool for v in taken) else chosen


def _as_number(call: Call, data: Evaluator) -> np.ndarray:
    node = bind(call, ("x",))["x"]
    value = data.value(node)
    if isinstance(value, Factor) and not value.numbers and (value.ranks or isinstance(node, Call)):
        # As in R, a factor's number is the position of its level.
        wide, kept = data.widened(node)
        factor = wide.value(node)
        ranks = factor.ranks or range(1, len(factor.levels) + 1)
        return np.array(ranks, dtype=np.float64)[factor.codes[kept]]
    numbers = data.numeric(node, value)
    return np.trunc(numbers) if call.name == "as.integer" else numbers


def _as_logical(call: Call, data: Evaluator) -> np.ndarray:
    return data.numbers(bind(call, ("x",))["x"]) != 0


def _labels(value: Any, rows: int) -> Factor:
    if isinstance(value, str):
        return Factor(np.zeros(rows, dtype=np.int32), (value,))
    if not isinstance(value, Factor) or value.ranks or not isinstance(value.levels[0], str):
        raise TypeError("give two labels or two numbers; R would use a factor's positions")
    return value


ROW_FUNCTIONS: dict[str, Callable[[Call, Evaluator], Any]] = {
    **dict.fromkeys(["I", "offset"], _identity),
    **dict.fromkeys(_OF_ONE | _OF_TWO, _from_numpy),
    **dict.fromkeys(["c", "[", "("], _list),
    **dict.fromkeys(["ifelse", "where"], _if_else),
    **dict.fromkeys(["as.numeric", "as.double", "as.integer"], _as_number),
    "as.logical": _as_logical,
    "log": _log,
    "round": _round,
}
