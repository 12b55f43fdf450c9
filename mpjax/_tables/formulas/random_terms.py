"""Random terms, as lme4 writes them: (1 | g), (x | g), (x || g) and (1 | a/b)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import MpjaxError
from .evaluation import Evaluator
from .matrix import model_columns, model_matrix
from .rank import check_rank
from .syntax import Call, Constant, Node, Operation, Term, spelled, walk
from .terms import Effects, RandomTerm


class Bar(NamedTuple):
    effects: tuple[Term, ...]
    """The intercept is the empty one."""
    group: Term
    correlated: bool

    @property
    def variables(self) -> list[Node]:
        return [*self.group, *(node for term in self.effects for node in term)]


def _is_bar(node: Node) -> bool:
    return isinstance(node, Operation) and node.symbol in ("|", "||")


def apart(right: Node, written: str) -> tuple[Node, list[Operation]]:
    """The fixed part of a formula's right side, and the random terms that were added to it."""
    bars: list[Operation] = []

    def fixed(node: Node) -> Node | None:
        match node:
            case Operation() if _is_bar(node):
                bars.append(node)
                return None
            case Operation(symbol="+", operands=operands):
                kept = tuple(each for each in map(fixed, operands) if each is not None)
                return Operation("+", kept) if len(kept) > 1 else next(iter(kept), None)
            case Operation(symbol="-", operands=(first, removed)):
                return Operation("-", (fixed(first) or Constant(1), removed))
        return node

    if _is_bar(right) and not written.strip().startswith("("):
        raise MpjaxError(
            "A formula in two parts is not supported. A random effect goes in brackets, as in "
            "y ~ x + (1 | group); for a logical 'or', write I(a | b)."
        )
    rest = fixed(right) or Constant(1)
    if any(isinstance(node, Operation) and node.symbol == "||" for node in walk(rest)):
        raise MpjaxError("|| is for a random term, added on its own. Write | inside I() for 'or'.")
    return rest, bars


def random_terms(
    bar: Operation, expand: Callable[[Node], tuple[bool, list[Term]]]
) -> Iterator[Bar]:
    """`expand` gives a side's intercept and terms."""
    (intercept, effects), (_, groups) = map(expand, bar.operands)
    has_offset = any(isinstance(node, Call) and node.name == "offset" for node in walk(bar))
    is_sum = getattr(bar.operands[1], "symbol", None) in ("+", "*")
    if has_offset or is_sum or not groups or not (intercept or effects):
        raise MpjaxError(
            f"The random term ({spelled(bar)}) is not supported. Write (1 | g), (x | g), (x || g) "
            "or (1 | a/b); crossed groups are (1 | a) + (1 | b)."
        )
    for group in groups:
        yield Bar(((),) * intercept + tuple(effects), group, bar.symbol == "|")


def _groups(bar: Bar, name: str, data: Evaluator) -> np.ndarray:
    group = np.zeros(len(data.selection.kept), int)
    for factor in map(data.factor, bar.group):
        group = np.unique(group * len(factor.levels) + factor.codes, return_inverse=True)[1]
    if not group.any():
        raise MpjaxError(
            f"{name} has only one group in the rows used, so there is no variance between groups "
            "to estimate. Remove the random term."
        )
    return group


def evaluated(bar: Bar, data: Evaluator) -> Iterator[RandomTerm]:
    name, count = ":".join(map(spelled, bar.group)), len(data.selection.kept)
    group = _groups(bar, name, data)
    values = data.predictors(node for term in bar.effects for node in term)
    products = model_columns(bar.effects, values, count)
    labels, columns = tuple(product.name for product in products), model_matrix(products, count)
    check_rank(labels, columns)
    names = [f"sd({name})" if label == "Intercept" else f"sd({name}:{label})" for label in labels]
    if bar.correlated and len(names) > 2:
        raise MpjaxError(
            f"A term with {len(names)} correlated effects for each {name} is not supported: few "
            "groups cannot estimate them. Keep one slope, or write || for uncorrelated ones."
        )
    if bar.correlated and len(names) == 2:
        yield RandomTerm(name, (*names, f"cor({name})"), Effects(group, columns))
    else:
        for label, column in zip(names, columns.T, strict=True):
            yield RandomTerm(name, (label,), Effects(group, column[:, None]))
