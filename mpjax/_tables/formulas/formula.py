"""The structure of a formula: its response, terms and offsets, by R's algebra of terms."""

import dataclasses
import functools
from collections.abc import Callable, Iterable

from ..._errors import MpjaxError
from ..files.table import Table
from ..files.text import tidy
from .limits import MAX_EXPANDED_TERMS, MAX_MODEL_COLUMNS
from .naming import Namer, check_backquotes
from .random_terms import Bar, apart, random_terms
from .syntax import Call, Constant, Node, Operation, Term, Word, columns_in, parse, spelled, walk

_Terms = dict[frozenset[Node], Term]


@dataclasses.dataclass(frozen=True)
class Formula:
    """`terms` are in R's order: by degree, and then as they were written."""

    response: Node
    terms: tuple[Term, ...]
    offsets: tuple[Node, ...]
    variables: tuple[Node, ...]
    """Those in `terms`, in the order in which the formula first names them."""
    notes: tuple[str, ...]
    random: tuple[Bar, ...]


def parse_formula(text: str, table: Table, reserved: Iterable[int]) -> Formula:
    """A dot stands for all columns but the response's and the `reserved` ones."""
    if not isinstance(text, str):
        raise MpjaxError(f"A formula is text such as 'y ~ x', not a {type(text).__name__}.")
    text, namer = tidy(text), Namer(table)
    check_backquotes(text, table)
    try:
        response, right = map(namer.bound, parse(text))
        right, bars = apart(right, text.partition("~")[2])
        taken = [*columns_in(response, *(bar.operands[1] for bar in bars)), *reserved]
        dot = functools.partial(namer.others, taken)

        def expand(side: Node) -> tuple[bool, list[Term]]:
            own = _Algebra(dot)
            found = sorted(own.terms(side).values(), key=len)
            return own.intercept, found

        random = tuple(each for bar in bars for each in random_terms(bar, expand))
        algebra = _Algebra(dot)
        expanded = list(algebra.terms(right).values())
        if algebra.multiplied_switch is not None:
            patsy = _PatsyAlgebra(dot)
            others = patsy.terms(right).keys()
            has_intercept = patsy.intercept or frozenset() in others
            same_terms = others - {frozenset()} == set(map(frozenset, expanded))
            if not same_terms or has_intercept != algebra.intercept:
                raise MpjaxError(
                    f"R and patsy differ on the 0 or 1 in ({spelled(algebra.multiplied_switch)}). "
                    "Write the terms out, as in b + a:b, with any 0 or 1 beside them."
                )
    except RecursionError:
        raise MpjaxError(
            "The formula is too long or too deeply nested. A model has at most "
            f"{MAX_MODEL_COLUMNS} columns, which is the limit."
        ) from None
    offsets = [term[0] for term in expanded if len(term) == 1 and _is_offset(term[0])]
    terms = sorted((term for term in expanded if not any(map(_is_offset, term))), key=len)
    written = sum(map(_is_offset, walk(right)))
    if written != len(offsets) or len(terms) + len(offsets) < len(expanded):
        raise MpjaxError("An offset is added once, on its own, as in y ~ x + offset(log(t)).")
    terms = [()] * algebra.intercept + terms
    if not terms:
        raise MpjaxError("The formula leaves nothing to estimate. Keep a term, or write y ~ 1.")
    if any(response in term for term in terms):
        raise MpjaxError(
            f"The response {spelled(response)!r} is also a predictor. Remove it from the right of "
            "the ~."
        )
    used = {variable for term in terms for variable in term}
    variables = tuple(variable for variable in algebra.variables if variable in used)
    return Formula(response, tuple(terms), tuple(offsets), variables, tuple(namer.notes), random)


def _is_offset(node: Node) -> bool:
    return isinstance(node, Call) and node.name == "offset"


def _collected(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    _check_count(len(found))
    return found


def _check_count(count: int) -> None:
    if count > MAX_EXPANDED_TERMS:
        raise MpjaxError(
            f"The formula's interactions multiply out to far more than {MAX_MODEL_COLUMNS} model "
            "columns, which is the limit. List the interactions that you need."
        )


def _products(left: Iterable[Term], right: Iterable[Term]) -> list[Term]:
    left, right = list(left), list(right)
    _check_count(len(left) * len(right) // MAX_MODEL_COLUMNS)
    return [first + second for first in left for second in right]


def _joined(terms: _Terms) -> Term:
    return tuple(variable for term in terms.values() for variable in term)


class _Algebra:
    """As in R, a 0 or 1 anywhere switches the intercept, and the last one decides."""

    def __init__(self, dot: Callable[[], list[Node]]) -> None:
        self._dot = dot
        self.intercept, self._switches = True, 0
        self.multiplied_switch: Node | None = None
        self.variables: dict[Node, None] = {}

    def terms(self, node: Node, adding: bool = True) -> _Terms:
        match node:
            case Constant(value=0 | 1 as value):
                self.intercept = bool(value) == adding
                self._switches += 1
                return {}
            case Word(text="."):
                others = self._dot()
                self.variables |= dict.fromkeys(others)
                return _collected((variable,) for variable in others)
            case Call(written="[", arguments=(grouped,)):
                return self.terms(grouped, adding)
            case Operation(symbol="+", operands=operands):
                return _collected(t for each in operands for t in self.terms(each, adding).values())
            case Operation(symbol="-", operands=(*kept, removed)):
                terms = self.terms(kept[0], adding) if kept else {}
                unwanted = self.terms(removed, not adding)
                return {key: term for key, term in terms.items() if key not in unwanted}
            case Operation(symbol="**", operands=(base, power)):
                return self._power(self._factors(base, adding), power)
            case Operation(symbol=":" | "*" | "/" | "%in%", operands=(left, right)):
                first, second = self._factors(left, adding), self._factors(right, adding)
                return self._product(node.symbol, first, second)
            case Operation(symbol="|" | "||"):
                raise MpjaxError(
                    "A random term inside another term is not supported. Add it on its own, as in "
                    "y ~ x + (1 | group); for a logical 'or', write I(a | b)."
                )
        if not columns_in(node) and not _is_offset(node):
            remedy = "Arithmetic goes inside I(), as in I(2 * x)"
            if isinstance(node, Call) and node.keywords:
                remedy = "To compare, write =="
            if isinstance(node, Constant) and isinstance(node.value, str):
                remedy = f"Put a column's name in backquotes: `{node.value}`"
            raise MpjaxError(f"{spelled(node)} in the formula uses no column. {remedy}.")
        self.variables[node] = None
        return _collected([(node,)])

    def _factors(self, node: Node, adding: bool) -> _Terms:
        before = self._switches
        terms = self.terms(node, adding)
        if self._switches > before:
            self.multiplied_switch = node
        if terms:
            return terms
        raise MpjaxError(
            f"{spelled(node)} in the formula has no term to multiply. Put brackets round what is "
            "removed, as in -(a:b); arithmetic goes inside I(), as in I(1 / x)."
        )

    def _product(self, symbol: str, left: _Terms, right: _Terms) -> _Terms:
        if symbol == "/":
            return _collected([*left.values(), *_products([_joined(left)], right.values())])
        if symbol == "%in%":
            return _collected(_products(left.values(), [_joined(right)]))
        margins = [*left.values(), *right.values()] if symbol == "*" else []
        return _collected(margins + _products(left.values(), right.values()))

    def _power(self, base: _Terms, power: Node) -> _Terms:
        if len(base) == 1:
            name = ":".join(map(spelled, _joined(base)))
            raise MpjaxError(
                f"In a formula ^ and ** cross terms, so they would leave {name} as it is. For a "
                f"power write I({name}^{spelled(power)})."
            )
        if not isinstance(power, Constant) or not isinstance(power.value, int) or power.value < 1:
            raise MpjaxError("In a formula ^ takes a whole number, as in (a + b + c)^2.")
        terms = base
        for _ in range(min(power.value, len(base)) - 1):
            terms = _collected(_products(base.values(), terms.values()))
        return terms


class _PatsyAlgebra(_Algebra):
    """A 0 or 1 stays inside its brackets: (1 + a):b is b + a:b, where for R it is a:b."""

    def _factors(self, node: Node, adding: bool) -> _Terms:
        outside, self.intercept = self.intercept, False
        terms = super()._factors(node, True)
        has_one, self.intercept = self.intercept, outside
        return _collected([()] * has_one) | terms
