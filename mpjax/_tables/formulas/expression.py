"""Interests written as text, such as `-Intercept/age`, by a whitelist over their syntax trees."""

import ast
import dataclasses
import math
import operator
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.text import tidy
from .limits import MAX_INTEREST_CHARACTERS
from .syntax import unqualified

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# Functions of one argument that every array namespace has under these names.
FUNCTIONS = (
    *("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "square", "abs"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arctanh"),
)
_PLACEHOLDER = re.compile(r"_term(\d+)_")
# A larger whole number is kept as a float, since integers can overflow.
_LARGEST_WHOLE_POWER = 1000
_FREE_SPELLINGS = {"**": r"(?:\*\*|\^)", "'": "['\"]"}
_COMPOSED: dict[str, Callable[[Any, Any], Any]] = {
    "expit": lambda x, module: module.exp(-module.logaddexp(0.0, -x)),
    "logit": lambda x, module: module.log(x) - module.log1p(-x),
}


@dataclasses.dataclass(frozen=True)
class _Term:
    name: str

    def __call__(self, values: Mapping[str, Any], module: Any) -> Any:
        return values[self.name]


@dataclasses.dataclass(frozen=True)
class _Operation:
    """Compared by value, so that equal texts can share one compilation."""

    function: str | type
    operands: tuple[Any, ...]

    def __call__(self, values: Mapping[str, Any], module: Any) -> Any:
        operands = [each(values, module) if callable(each) else each for each in self.operands]
        if isinstance(self.function, type):
            return _OPERATORS[self.function](*operands)
        if self.function in _COMPOSED:
            return _COMPOSED[self.function](operands[0], module)
        return getattr(module, self.function)(*operands)


def parse_interest(text: str, names: Iterable[str]) -> Callable[[Mapping[str, Any], Any], Any]:
    """A function of the named values and an array namespace, such as `jax.numpy`.

    Text that spells a term is that term: `log(dose)` is the coefficient of that name if there is
    one, and otherwise the logarithm of the coefficient `dose`.
    """
    names = list(names)
    if len(text) > MAX_INTEREST_CHARACTERS:
        raise MpjaxError(f"An interest may have at most {MAX_INTEREST_CHARACTERS:,} characters.")
    text = tidy(text)
    if text in names:
        return _Term(text)
    for name in names:
        if sorted(name.split(":")) == sorted(text.split(":")):  # An interaction, in any order.
            return _Term(name)
    try:
        tree = ast.parse(_with_placeholders(text, names).strip(), mode="eval")
        interest = _build(tree.body, names)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise MpjaxError(
            f"Cannot read the interest {text!r}. Use terms, numbers, + - * / ^ and functions of "
            "one argument such as exp(), and put unusual term names in backquotes."
        ) from None
    if not callable(interest):
        raise MpjaxError(f"The interest {text!r} uses no term. Use one of: {', '.join(names)}.")
    return interest


def _spelling(name: str) -> str:
    """A pattern for a term's name, in which spacing and the sign for powers are free."""
    pieces = re.findall(r"\*\*|[\w.]+|\S", name)
    pattern = ""
    for before, piece in zip(["", *pieces], pieces, strict=False):
        if before:
            pattern += " " if re.fullmatch(r"[\w.]+", before + piece) else " ?"
        pattern += _FREE_SPELLINGS.get(piece) or re.escape(piece)
    return pattern


def _needs_backquotes(name: str) -> bool:
    """Whether the name, unquoted, would read as arithmetic or as a number."""
    outside_brackets = re.sub(r"\(.*\)|\[.*\]", "", name)
    return bool(re.search(r"[-+*/^]|^[\d.]*(e\d+)?$", outside_brackets))


def _with_placeholders(text: str, names: list[str]) -> str:
    unquoted = sorted((n for n in names if not _needs_backquotes(n)), key=len, reverse=True)
    # Names that hold backquotes themselves may also be written inside a further pair.
    alternatives = [(name, f"`{re.escape(name)}`") for name in names]
    alternatives += [(name, rf"{re.escape(name)}(?![\w.\[:(])") for name in unquoted]
    alternatives += [(name, rf"{_spelling(name)}(?![\w.\[:(])") for name in unquoted]
    alternatives += [(name, f"`{_spelling(name)}`") for name in names]
    patterns = [(name, re.compile(pattern)) for name, pattern in alternatives]
    other = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[\w.]+ ?\(|pi\b|[-+*/^(), ]")
    code, position = "", 0
    while position < len(text):
        found = [(m.end(), name) for name, p in patterns if (m := p.match(text, position))]
        if found:
            position, name = max(found, key=lambda match: match[0])
            code += f" _term{names.index(name)}_ "
        elif match := other.match(text, position):
            code, position = code + match[0].replace("^", "**"), match.end()
        elif match := re.match(r"`([^`]*)`|(?:[\w.:]|\[[^\]]*\])+", text[position:]):
            name = match[1] or match[0]
            is_factor = any(known.startswith(f"{name}[") for known in names)
            hint = " To test all its coefficients at once, use joint_test or --joint." * is_factor
            raise MpjaxError(f"{unknown_name('term', name, names)}{hint}")
        else:
            raise SyntaxError(text[position])
    return code


def _build(node: ast.expr, names: list[str]) -> Any:
    """A term, an operation, or a number if the node uses no term."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return _checked(number)
        case ast.Name(id="pi"):
            return math.pi
        case ast.Name(id=name) if match := _PLACEHOLDER.fullmatch(name):
            return _Term(names[int(match[1])])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            function, operands = type(op), [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            function, operands = type(op), [left, right]
        case ast.Call(func=called, args=[operand], keywords=[]):
            function, operands = unqualified(ast.unparse(called)), [operand]
            if function not in (*FUNCTIONS, *_COMPOSED):
                raise unknown_name("function", function, (*_COMPOSED, *FUNCTIONS))
        case _:
            raise SyntaxError(type(node).__name__)
    built = tuple(_build(operand, names) for operand in operands)
    if any(map(callable, built)):
        return _Operation(function, built)
    with np.errstate(all="ignore"):
        return _checked(_Operation(function, tuple(map(np.float64, built)))({}, np))


def _checked(number: float) -> float:
    if not abs(number) <= sys.float_info.max:
        raise MpjaxError("A constant in the interest is not a finite number. Correct it.")
    # Whole powers stay integers, whose derivatives exist for a base of zero or below.
    return int(number) if number % 1 == 0 and abs(number) < _LARGEST_WHOLE_POWER else float(number)
