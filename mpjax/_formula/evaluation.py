"""The values of a formula's expressions, by a whitelist over their syntax trees."""

import ast
import dataclasses
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import MpjaxError, unknown_name
from .._io.cells import Factor, Selection, factor_of, factor_of_numbers
from .._io.limits import MAX_MODEL_COLUMNS
from .arithmetic import FUNCTIONS, OPERATORS, function_name
from .formula import column_index, spelled

_OPERATORS = OPERATORS | {
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CONSTANTS = {"pi": np.float64(np.pi), "TRUE": True, "FALSE": False}
# NumPy's functions, with the number of arguments: one more would be taken as the output array.
_NUMPY = dict.fromkeys((*FUNCTIONS, "floor", "ceil", "round", "sign", "mean", "median"), 1)
_NUMPY |= {"min": 1, "max": 1, "minimum": 2, "maximum": 2, "power": 2, "where": 3}
_TRANSFORMS = ("center", "scale", "standardize", "poly", "bs", "cr", "cc")
_CONTRASTS = {
    "Treatment": "treatment",
    "Sum": "sum",
    "Helmert": "helmert",
    "Poly": "poly",
    "Diff": "diff",
}
_CONTRASTS |= {f"contr.{name}": name for name in (*_CONTRASTS.values(), "SAS")}


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates expressions over the kept rows of a table."""

    selection: Selection

    def name(self, node: ast.expr) -> str:
        return spelled(ast.unparse(node), self.selection.table)

    def predictor(self, node: ast.expr) -> Any:
        """A factor, a column of floats, or a transformation's dict of such columns."""
        value = self.value(node)
        if isinstance(value, Factor):
            return value
        if isinstance(value, dict):
            return {key: self._column(node, column) for key, column in value.items()}
        return self._column(node, value)

    def numbers(self, node: ast.expr) -> np.ndarray:
        """One finite float for each row."""
        return self._column(node, self.value(node))

    def value(self, node: ast.expr) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(node)
        except (ArithmeticError, TypeError, ValueError, LookupError, RuntimeError) as error:
            raise MpjaxError(
                f"Cannot compute {self.name(node)}: {error}. Check its arguments."
            ) from error

    def _column(self, node: ast.expr, value: Any) -> np.ndarray:
        values = np.broadcast_to(self._numeric(node, value), self.selection.kept.shape)
        finite = np.isfinite(values)
        if not finite.all():
            row = np.argmin(finite)
            raise MpjaxError(
                f"{self.name(node)} is {values[row]} on {self.selection.place(row)}. Correct that "
                "row, or use a transformation that is defined for every value."
            )
        return values.copy()

    def _numeric(self, node: ast.expr, value: Any) -> np.ndarray:
        if isinstance(value, Factor):
            raise MpjaxError(
                f"{self.name(node)} must be numeric here, but has the label "
                f"{value.levels[value.codes[0]]!r} on {self.selection.place(0)}. Use a numeric "
                "column."
            )
        if isinstance(value, str | dict | list):
            raise MpjaxError(f"{self.name(node)} must be a number or one numeric column here.")
        return np.asarray(value, dtype=np.float64)

    def _operand(self, node: ast.expr) -> np.ndarray:
        return self._numeric(node, self.value(node))

    def _evaluate(self, node: ast.expr) -> Any:
        if (index := column_index(node)) is not None:
            return self.selection.values(index)
        match node:
            case ast.Constant(value=int() | float() | str() as constant):
                return constant
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.Name() | ast.Attribute() if function_name(node) in _CONSTANTS:
                return _CONSTANTS[function_name(node)]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._operand(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                logical = isinstance(op, ast.BitAnd | ast.BitOr)
                operand = self.numbers if logical else self._operand
                return _OPERATORS[type(op)](operand(left), operand(right))
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                return self._compare(left, op, right)
            case ast.Call():
                return self._call(node)
        raise MpjaxError(
            f"{self.name(node)} is not allowed in a formula. Use columns, numbers, arithmetic, "
            "single comparisons and functions such as log(x), or compute the column beforehand."
        )

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> np.ndarray:
        compare = _COMPARISONS[type(op)]
        if isinstance(op, ast.Eq | ast.NotEq) and isinstance(right, ast.Constant):
            factor = self.value(left)
            if isinstance(factor, Factor):
                return compare(factor.codes, factor.levels.index(_level(factor, right.value)))
        return compare(self.numbers(left), self.numbers(right))

    def _call(self, node: ast.Call) -> Any:
        name, arguments = function_name(node.func), node.args
        if name in ("C", "factor") and arguments:
            return self._factor(node)
        if name in _TRANSFORMS and arguments:
            return self._transform(name, node)
        if name not in (*_NUMPY, "I", "offset"):
            raise unknown_name("function", self.name(node.func), ["I", "C", *_TRANSFORMS, *_NUMPY])
        if len(arguments) != _NUMPY.get(name, 1) or node.keywords:
            raise TypeError(f"{name} takes {_NUMPY.get(name, 1)} unnamed argument(s)")
        if name in ("I", "offset"):
            return self.value(arguments[0])
        operands = [self._operand(argument) for argument in arguments]
        if name == "where":
            operands[0] = self.numbers(arguments[0])
        return getattr(np, name)(*operands)

    def _keywords(self, node: ast.Call) -> dict[str, Any]:
        return {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}

    def _transform(self, name: str, node: ast.Call) -> Any:
        from formulaic.transforms import TRANSFORMS

        data = self.numbers(node.args[0])
        options, keywords = [self.value(each) for each in node.args[1:]], self._keywords(node)
        if name in ("poly", "bs", "cr", "cc"):
            size = max([*options[:1], keywords.get("degree", 1), keywords.get("df", 1)])
            # Past this, orthogonal polynomials are rounding noise that no rank check would catch.
            most = min(MAX_MODEL_COLUMNS, len(np.unique(data)) - 1)
            if not 1 <= size <= most:
                raise ValueError(f"these data allow from 1 to {most} columns, not {size}")
        result = TRANSFORMS[name](data, *options, **keywords)
        metadata = getattr(result, "__formulaic_metadata__", None)
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            return {key: column for key, column in result.items() if not str(key).startswith("__")}
        if np.ndim(result) == 2:
            names = getattr(metadata, "column_names", None) or range(result.shape[1])
            return dict(zip(names, result.T, strict=True))
        return result

    def _factor(self, node: ast.Call) -> Factor:
        data, *contrasts = node.args
        index = column_index(data)
        value = self.value(data) if index is None else self.selection.values(index, as_factor=True)
        if not isinstance(value, Factor):
            numbers = self._column(data, value)
            value = factor_of_numbers(numbers > 0 if np.asarray(value).dtype == bool else numbers)
        for keyword in node.keywords:
            if keyword.arg == "levels":
                value = self._reordered(data, value, self.value(keyword.value))
            elif keyword.arg == "contrasts":
                contrasts.append(keyword.value)
            else:
                raise unknown_name("argument of C()", keyword.arg, ["contrasts", "levels"])
        if len(contrasts) > 1:
            raise TypeError("C takes a column and one set of contrasts")
        if contrasts:
            return dataclasses.replace(value, contrasts=self._contrasts(contrasts[0], value))
        return value

    def _reordered(self, node: ast.expr, factor: Factor, listed: list[Any]) -> Factor:
        by_text = {str(level): level for level in factor.levels}
        order = [by_text.get(str(level), np.asarray(level).item()) for level in listed]
        for code, level in enumerate(factor.levels):
            if level not in order:
                raise MpjaxError(
                    f"{self.name(node)} has {level!r} on "
                    f"{self.selection.place(np.argmax(factor.codes == code))}, which is not in "
                    "levels=. Add it there."
                )
        present = [level for wanted in order for level in factor.levels if level == wanted]
        return factor_of([factor.levels[code] for code in factor.codes], present)

    def _contrasts(self, node: ast.expr, factor: Factor) -> Any:
        from formulaic.transforms.contrasts import ContrastsRegistry

        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        name = ast.unparse(call.func)
        if name not in _CONTRASTS:
            raise unknown_name("contrasts", self.name(call.func), _CONTRASTS)
        options, keywords = [self.value(each) for each in call.args], self._keywords(call)
        if _CONTRASTS[name] in ("treatment", "SAS"):
            options += [keywords.pop(key) for key in ("base", "reference") if key in keywords]
            options = [_level(factor, base) for base in options]
        return getattr(ContrastsRegistry, _CONTRASTS[name])(*options, **keywords)


def _level(factor: Factor, wanted: Any) -> Any:
    for level in factor.levels:
        if str(level) == str(wanted) or level == wanted:
            return level
    raise unknown_name("level", wanted, map(str, factor.levels))
