"""Formulas as trees, by R's grammar. Python's own parser would bind `&` before `==`."""

import dataclasses
import re
from collections.abc import Iterator
from typing import TypeAlias

from ..._errors import MpjaxError
from ..files.text import in_formula


@dataclasses.dataclass(frozen=True)
class Constant:
    value: int | float | str


@dataclasses.dataclass(frozen=True)
class Word:
    """A name that is not, or not yet, known to be a column's."""

    text: str
    backquoted: bool = False


@dataclasses.dataclass(frozen=True)
class Variable:
    """The table's column `index`, under the name that the formula gives it."""

    index: int
    text: str


@dataclasses.dataclass(frozen=True)
class Operation:
    symbol: str
    operands: tuple["Node", ...]


@dataclasses.dataclass(frozen=True)
class Call:
    """A list such as [1, 2] is a call of "[", a tuple one of "(", and {x + 1} one of "{"."""

    written: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    @property
    def name(self) -> str:
        return "I" if self.written == "{" else unqualified(self.written)


def unqualified(function: str) -> str:
    """A function's name, without the `np.` or `splines::` that people write from habit."""
    return re.sub(r"^(np\.|jnp\.|numpy\.|(base|stats|splines|survival)::)", "", function)


Node: TypeAlias = Constant | Word | Variable | Operation | Call
# A product of variables, in the order written. The intercept is the empty product.
Term = tuple[Node, ...]

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# From loose to tight. Python's % and // stand with * and /, where Python has them.
_LEVELS = (
    *(("|", "||"), ("&",), ("!",), COMPARISONS, ("+", "-"), ("*", "/", "%", "//")),
    *(("%in%", "%%", "%/%"), (":",), ("sign",), ("**",)),
)
_BINDING = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | `(?P<backquoted>[^`]*)`
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?(?![\w.])
      | (?P<name>(?:[a-z]+::)?(?:[\w.]|[^\x00-\x7f\s])+)
      | (?P<symbol>%(?:in|/|\*|o)?%|\*\*|//|[=!<>]=|&&|\|\||<-|\S))""",
    re.VERBOSE,
)
_INSTEAD = {
    "&&": "Write &",
    "and": "Write &",
    "or": "Write | inside I()",
    "in": "Write %in%",
    "<-": "R would assign there. To compare with a negative number, write < - with a space",
    "=": "To compare, write ==",
    "$": "Write the column's name alone",
    "[": "Compute the column beforehand",
}
_CLOSING = {"(": ")", "[": "]", "{": "}"}


def parse(text: str) -> tuple[Node, Node]:
    """The two sides of a formula."""
    tokens = [(str(m.lastgroup), m[str(m.lastgroup)]) for m in _TOKEN.finditer(text)]
    tildes = [index for index, token in enumerate(tokens) if token == ("symbol", "~")]
    if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1):
        hint = " For 'not', write !." * (len(tildes) > 1)
        raise MpjaxError(
            f"The formula {text!r} needs a response, one ~ and predictors, as in y ~ x or "
            f"y ~ 1.{hint}"
        )
    left, right = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    return _Parser(left, text).whole(), _Parser(right, text).whole()


class _Parser:
    def __init__(self, tokens: list[tuple[str, str]], formula: str) -> None:
        self._tokens, self._at, self._formula = [*tokens, ("end", ""), ("end", "")], 0, formula

    def whole(self) -> Node:
        node = self._expression(0)
        if self._tokens[self._at][0] != "end":
            raise self._unexpected()
        return node

    def _symbol(self, ahead: int = 0) -> str:
        kind, text = self._tokens[self._at + ahead]
        return text.replace("^", "**") if kind == "symbol" else ""

    def _take(self, symbol: str) -> bool:
        found = self._symbol() == symbol
        self._at += found
        return found

    def _unexpected(self) -> MpjaxError:
        kind, text = self._tokens[self._at]
        if kind == "symbol" and text in "`\"'#":
            return MpjaxError(
                f"The formula {self._formula!r} has a stray {text}. Close or remove it."
            )
        advice = _INSTEAD.get(text) or (
            "Look for a missing operator or bracket, and put names with spaces or signs in "
            "backquotes, as in y ~ `body weight` + age"
        )
        where = f" at {text!r}" * bool(text)
        return MpjaxError(f"Cannot read the formula {self._formula!r}{where}. {advice}.")

    def _expression(self, loosest: int) -> Node:
        node = self._operand()
        while (symbol := self._symbol()) != "!" and _BINDING.get(symbol, -1) >= loosest:
            self._at += 1
            # Powers group to the right, and all else to the left.
            right = self._expression(_BINDING[symbol] + (symbol != "**"))
            if symbol in COMPARISONS and self._symbol() in COMPARISONS:
                raise MpjaxError("Comparisons cannot be chained. Write I(a < x & x < b).")
            node = Operation(symbol, (node, right))
        return node

    def _operand(self) -> Node:
        kind, text = self._tokens[self._at]
        if kind == "end" or (kind == "symbol" and text not in ("+", "-", "!", *_CLOSING)):
            raise self._unexpected()
        self._at += 1
        if kind == "number":
            return Constant(int(text) if text.isdecimal() and len(text) < 16 else float(text))
        if kind == "text":
            return Constant(re.sub(r"\\(.)", r"\1", text[1:-1]))
        if kind != "symbol":
            if kind == "name" and self._take("("):
                return self._call(text, ")")
            return Word(text, kind == "backquoted")
        if text not in _CLOSING:
            return Operation(text, (self._expression(_BINDING["!" if text == "!" else "sign"]),))
        listed = self._call(text, _CLOSING[text])
        if listed.keywords:
            raise MpjaxError(f"Cannot read the formula {self._formula!r}. {_INSTEAD['=']}.")
        match text, listed.arguments:
            case ("(", (inner,)) | ("{", (Word() | Call() as inner,)):
                return inner
        return listed

    def _call(self, name: str, closing: str) -> Call:
        arguments, keywords = [], []
        while not self._take(closing):
            kind, text = self._tokens[self._at]
            if kind == "name" and self._symbol(1) == "=":
                self._at += 2
                keywords.append((text, self._expression(0)))
            else:
                arguments.append(self._expression(0))
            if not self._take(",") and self._symbol() != closing:
                raise self._unexpected()
        return Call(name, tuple(arguments), tuple(keywords))


def walk(node: Node) -> Iterator[Node]:
    """The node and all those inside it, from left to right."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Operation):
            pending += reversed(node.operands)
        elif isinstance(node, Call):
            pending += reversed([*node.arguments, *(value for _, value in node.keywords)])


def columns_in(*nodes: Node) -> list[int]:
    found = (each for node in nodes for each in walk(node) if isinstance(each, Variable))
    return list(dict.fromkeys(variable.index for variable in found))


def spelled(node: Node) -> str:
    """The name of an expression, with standard spacing and only the brackets that it needs."""
    return node.text if isinstance(node, Variable) else _written(node, 0)


def _written(node: Node, loosest: int) -> str:
    match node:
        case Constant():
            return repr(node.value)
        case Word():
            return node.text
        case Variable():
            return in_formula(node.text)
        case Call(written="{", arguments=(inner,)):
            return _written(inner, loosest)
        case Call():
            parts = [_written(argument, 0) for argument in node.arguments]
            parts += [f"{name}={_written(value, 0)}" for name, value in node.keywords]
            opening = node.written if node.written in _CLOSING else f"{node.written}("
            return f"{opening}{', '.join(parts)}{_CLOSING[opening[-1]]}"
    symbol = node.symbol
    if len(node.operands) == 1:
        level = _BINDING["!" if symbol == "!" else "sign"]
        text = symbol + _written(node.operands[0], _BINDING["sign"])
    else:
        level = _BINDING[symbol]
        sides = [level + (symbol == "**" or symbol in COMPARISONS), level + (symbol != "**")]
        for side, operand in enumerate(node.operands):
            # In brackets, a comparison beside & reads the same in R and in Python.
            if symbol in "&|" and isinstance(operand, Operation) and operand.symbol in COMPARISONS:
                sides[side] = len(_LEVELS)
        between = symbol if symbol == ":" else f" {symbol} "
        text = between.join(map(_written, node.operands, sides))
    return f"({text})" if level < loosest else text
