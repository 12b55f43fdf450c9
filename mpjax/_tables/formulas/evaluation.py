"""The values of a formula's expressions. Only listed operators and functions exist."""

import contextlib
import dataclasses
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.cells import Selection
from ..files.columns import compact
from ..files.factors import Factor, factor_of_numbers
from ..files.numerals import parse_number
from ..frequencies import repeats
from .arguments import as_list, find_level, level_position
from .syntax import Call, Constant, Node, Operation, Variable, Word, columns_in, spelled

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["pi", "np.pi"], 3.141592653589793),
    **dict.fromkeys(["Inf", "np.inf"], float("inf")),
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"**": operator.pow, "%": operator.mod, "%%": operator.mod},
    **{"//": operator.floordiv, "%/%": operator.floordiv},
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le},
    **{">": operator.gt, ">=": operator.ge},
}
_INSTEAD = {
    "interaction": "Write a:b",
    "is.na": "Rows with a missing value are left out, so compute this column beforehand",
    "s": "Smooth terms are not supported. Write a spline of fixed size, as in ns(x, df=3)",
    "as.character": "Write factor(x)",
    "strata": "Strata are not supported. Write factor(x) for a fixed effect",
    "Error": "Error strata are not supported. Use fixed terms",
    "Q": 'It takes a name in quotes, as in Q("body weight")',
    "cbind": "It is for a grouped response. Add predictors with +",
}
_LONGEST_SEQUENCE = 10_000


@dataclasses.dataclass(frozen=True, eq=False)
class Basis:
    """Several columns. If they span the constant, the first goes where a factor's level would."""

    columns: dict[Any, np.ndarray]
    spans_constant: bool = False


def observed(rows: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """The positions in a mask, but for those of weight 0."""
    return np.flatnonzero(rows if counts is None else rows & (counts > 0))


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates expressions over the kept rows of a table."""

    selection: Selection
    counts: np.ndarray | None = None
    """With weights, how often each row of the table was observed."""
    functions: Mapping[str, Callable[[Call, "Evaluator"], Any]] = dataclasses.field(
        default_factory=dict
    )
    """All that an expression may call."""

    @property
    def weights(self) -> np.ndarray | None:
        return None if self.counts is None else self.counts[self.selection.kept]

    @property
    def fitted(self) -> slice:
        """The rows from which a function of a whole column takes its centre, knots and so on."""
        return slice(None)

    def observations(self, values: np.ndarray) -> np.ndarray:
        """The values in the fitted rows, each as often as it was observed."""
        if (weights := self.weights) is None:
            return values
        return values[repeats(weights, "A function of a whole column, such as scale(x),")]

    def predictors(self, nodes: Iterable[Node]) -> dict[str, Any]:
        return {spelled(node): self.predictor(node) for node in nodes}

    def predictor(self, node: Node) -> np.ndarray | Factor | Basis:
        """A column of numbers, a basis of such columns, or a factor, as which a truth counts."""
        value = self.value(node)
        if isinstance(value, Factor):
            if value.numbers and isinstance(node, Variable):
                self.selection.notes.append(
                    f"{node.text} has value labels, so it is a factor. as.numeric({spelled(node)}) "
                    "gives its numbers."
                )
            return dataclasses.replace(value, codes=compact(value.codes))
        if isinstance(value, Basis):
            columns = {key: self._column(node, column) for key, column in value.columns.items()}
            return dataclasses.replace(value, columns=columns)
        numbers = self._column(node, value)
        stored = self.selection.table.columns[node.index] if isinstance(node, Variable) else None
        if stored and stored.cells.dtype.kind == "i":
            # As floats, all the variables together would double the memory that the matrix takes.
            return numbers.astype(stored.cells.dtype)
        if np.asarray(value).dtype != bool:
            return numbers
        return dataclasses.replace(factor_of_numbers(numbers != 0), is_truth=True)

    def numbers(self, node: Node) -> np.ndarray:
        """One finite float for each row."""
        return self._column(node, self.value(node))

    def numbers_or(self, fill: float, node: Node, given: np.ndarray) -> np.ndarray:
        """The numbers where `given`, a mask of the table's rows, is true; and `fill` elsewhere."""
        kept = self.selection.kept
        values = np.full(len(kept), fill)
        if given[kept].any():
            selection = dataclasses.replace(self.selection, kept=kept[given[kept]])
            values[given[kept]] = dataclasses.replace(self, selection=selection).numbers(node)
        return values

    def factor(self, node: Node) -> Factor:
        """Numbers and truths become levels."""
        value = self.value(node)
        if isinstance(value, Factor):
            return value
        numbers = self._column(node, value)
        return factor_of_numbers(numbers != 0 if np.asarray(value).dtype == bool else numbers)

    def value(self, node: Node) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(node)
        except (ArithmeticError, TypeError, ValueError, LookupError, RuntimeError) as error:
            raise MpjaxError(
                f"Cannot compute {spelled(node)}: {error}. Check its arguments."
            ) from error

    def widened(self, node: Node) -> tuple["Evaluator", np.ndarray]:
        """An evaluator over all rows on which `node` has a value, and where the kept rows are."""
        table, kept = self.selection.table, self.selection.kept
        usable = table.rows_with(columns_in(node))
        usable[list(table.doubts)] = False
        rows = observed(usable, self.counts)
        if len(rows) > len(kept):
            wide = dataclasses.replace(self, selection=Selection(table, rows))
            # What is wrong may be in a row that is left out anyway.
            with contextlib.suppress(MpjaxError):
                wide.predictor(node)
                return wide, np.searchsorted(rows, kept)
        return self, np.arange(len(kept))

    def _column(self, node: Node, value: Any) -> np.ndarray:
        values = self.numeric(node, value)
        if values.shape != self.selection.kept.shape:
            values = np.full(self.selection.kept.shape, values)
        finite = np.isfinite(values)
        if not finite.all():
            row = np.argmin(finite)
            raise MpjaxError(
                f"{spelled(node)} is {values[row]} on {self.selection.location(row)}. Correct that "
                "row, or use a transformation that is defined for every value."
            )
        return values

    def numeric(self, node: Node, value: Any) -> np.ndarray:
        """`value`, which is that of `node`, as floats that need not be finite."""
        if isinstance(value, Factor):
            if value.numbers:
                return np.array(value.numbers)[value.codes]
            raise MpjaxError(
                f"{spelled(node)} must be numeric here, but has the label "
                f"{value.levels[value.codes[0]]!r} on {self.selection.location(0)}. Use a numeric "
                "column."
            )
        if isinstance(value, str | Basis | list):
            raise MpjaxError(f"{spelled(node)} must be a number or one numeric column here.")
        return np.asarray(value, dtype=np.float64)

    def operand(self, node: Node) -> np.ndarray:
        return self.numeric(node, self.value(node))

    def _evaluate(self, node: Node) -> Any:
        match node:
            case Variable():
                return self.selection.values(node.index)
            case Constant():
                return node.value
            case Word() if node.text in CONSTANTS:
                return CONSTANTS[node.text]
            case Word():
                raise MpjaxError(f"{node.text} cannot stand there in a formula. Name a column.")
            case Call():
                return self._call(node)
            case Operation(symbol="!", operands=(operand,)):
                return self.numbers(operand) == 0
            case Operation(operands=(operand,)):
                return self.operand(operand) * (-1 if node.symbol == "-" else 1)
        left, right = node.operands
        if node.symbol in _ARITHMETIC:
            return _ARITHMETIC[node.symbol](self.operand(left), self.operand(right))
        if node.symbol in _COMPARISONS:
            return self._compare(node.symbol, left, right)
        if node.symbol == "%in%":
            return self._is_among(left, as_list(self.value(right)))
        if node.symbol == ":":
            return _sequence(*as_list([self.value(left), self.value(right)]))
        combine = np.logical_and if node.symbol == "&" else np.logical_or
        return combine(self.numbers(left), self.numbers(right))

    def _compare(self, symbol: str, left: Node, right: Node) -> np.ndarray:
        first, second = self.value(left), self.value(right)
        if symbol in ("==", "!=") and isinstance(first, Factor) and isinstance(second, Factor):
            labels = [np.array(list(map(str, f.levels)))[f.codes] for f in (first, second)]
            return _COMPARISONS[symbol](*labels)
        for node, column, other in ((left, first, second), (right, second, first)):
            is_label = isinstance(other, str) or (isinstance(column, Factor) and np.isscalar(other))
            if is_label and symbol in ("==", "!="):
                return self._is_among(node, [other]) == (symbol == "==")
            if isinstance(column, Factor) and isinstance(other, str):
                raise TypeError("labels have no order here; list them, as in x %in% c('a', 'b')")
        return _COMPARISONS[symbol](self._column(left, first), self._column(right, second))

    def _is_among(self, node: Node, wanted: list[Any]) -> np.ndarray:
        value, notes = self.value(node), self.selection.notes
        if isinstance(value, np.ndarray) and value.dtype == bool:
            value = Factor(value.astype(np.int8), (False, True))
        if not isinstance(value, Factor):
            numbers = [parse_number(x, ".") if isinstance(x, str) else x for x in wanted]
            if None in numbers:
                raise TypeError(f"{spelled(node)} has numbers, not labels")
            return np.isin(self._column(node, value), np.array(numbers, dtype=np.float64))
        positions = [find_level(value, label, notes) for label in wanted]
        for label, position in zip(wanted, positions, strict=True):
            if position is None:
                # A level that no row has is taken for a slip, but not one that only kept rows lack.
                every = self.widened(node)[0].value(node)
                level_position(every if isinstance(every, Factor) else value, label, notes)
        return np.isin(value.codes, [position for position in positions if position is not None])

    def _call(self, call: Call) -> Any:
        if call.name in self.functions:
            return self.functions[call.name](call, self)
        if call.name in _INSTEAD:
            raise MpjaxError(f"Cannot use {spelled(call)} here. {_INSTEAD[call.name]}.")
        raise unknown_name("function", call.written, [n for n in self.functions if n[0].isalpha()])


def _sequence(first: Any, last: Any) -> list[Any]:
    if first % 1 or last % 1 or abs(last - first) > _LONGEST_SEQUENCE:
        raise ValueError("inside a function, a:b is a short run of whole numbers")
    step = 1 if last >= first else -1
    return list(range(int(first), int(last) + step, step))
