"""The model matrix of evaluated terms, coded by R's rules.

formulaic's rules differ from R's for some models that lack a margin, so they are not used.
"""

import collections
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import MpjaxError
from ..files.factors import Factor
from .contrasts import standard_contrasts
from .evaluation import Basis
from .limits import MAX_MODEL_COLUMNS
from .syntax import Term, spelled

# A term's variables, each with whether it has all its columns, and not just its contrasts.
_Coding = dict[str, bool]
_ModelColumn = tuple[str, Callable[[], np.ndarray]]


class Product(NamedTuple):
    """A column of the model matrix: the product of one column of each of some variables."""

    name: str
    term: tuple[str, ...]
    parts: dict[str, Callable[[], np.ndarray]]


def model_columns(
    terms: Sequence[Term], values: Mapping[str, Any], rows: float = math.inf
) -> list[Product]:
    """`values` holds each variable, in the formula's order."""
    for name, value in values.items():
        if isinstance(value, Factor) and len(value.levels) == 1:
            raise MpjaxError(
                f"{name} has the one level {value.levels[0]!r} in the rows used, so it has no "
                "effect to estimate. Remove it from the formula."
            )
    codings = _codings([tuple(map(spelled, term)) for term in terms], values)
    # The model spans at least what any one term does, which bounds the work of the next step.
    check_width(max(_width(coding, values) for coding in codings), values)
    pieces = _without_redundancy(codings, values)
    check_width(sum(_width(coding, values) for _, coding in pieces), values, rows)
    products = []
    for term, coding in pieces:
        # The columns of the variable that the formula names first change fastest.
        order = [name for name in reversed(list(values)) if name in coding]
        for parts in itertools.product(*(_columns(n, values[n], coding[n]) for n in order)):
            chosen = dict(zip(order, parts, strict=True))
            label = ":".join(chosen[name][0] for name in coding) or "Intercept"
            products.append(Product(label, term, {name: part[1] for name, part in chosen.items()}))
    for name, count in collections.Counter(product.name for product in products).items():
        if count > 1:
            raise MpjaxError(f"Two model columns would be named {name!r}. Rename the data column.")
    return products


def model_matrix(products: Sequence[Product], rows: int) -> np.ndarray:
    matrix = np.empty((rows, len(products)))
    with np.errstate(over="ignore", invalid="ignore"):
        for index, product in enumerate(products):
            columns = [compute() for compute in product.parts.values()] or [1.0]
            matrix[:, index] = math.prod(columns[1:], start=columns[0])
    return matrix


def _spans_constant(value: Any) -> bool:
    return isinstance(value, Factor) or (isinstance(value, Basis) and value.spans_constant)


def _width(coding: _Coding, values: Mapping[str, Any]) -> int:
    def count(value: Any) -> int:
        if isinstance(value, Factor):
            return len(value.levels)
        return len(value.columns) if isinstance(value, Basis) else 1

    return math.prod(count(values[name]) - (not full) for name, full in coding.items())


def _codings(terms: Sequence[tuple[str, ...]], values: Mapping[str, Any]) -> list[_Coding]:
    """A factor has contrasts where the rest of its term is part of an earlier term."""
    codings: list[_Coding] = []
    for index, term in enumerate(terms):
        earlier = [set(), *map(set, terms[:index])]
        has_margin = {n: any(set(term) - {n} <= other for other in earlier) for n in term}
        codings.append({n: not (_spans_constant(values[n]) and has_margin[n]) for n in term})
    if () not in terms:
        # Without an intercept, the first factor takes its place.
        factors = ((c, n) for c in codings for n in values if n in c and _spans_constant(values[n]))
        for coding, name in itertools.islice(factors, 1):
            coding[name] = True
    return codings


def _pieces(coding: _Coding, values: Mapping[str, Any]) -> Iterator[frozenset[str]]:
    """The products of contrasts that a term spans: all levels are the contrasts and a constant."""
    optional = [name for name, full in coding.items() if full and _spans_constant(values[name])]
    for size in range(len(optional) + 1):
        for chosen in itertools.combinations(optional, size):
            yield frozenset(coding.keys() - optional).union(chosen)


def _without_redundancy(
    codings: list[_Coding], values: Mapping[str, Any]
) -> list[tuple[tuple[str, ...], _Coding]]:
    """The same span without the columns that R repeats, as for a:b beside an intercept."""
    spanned: set[frozenset[str]] = set()
    result = []
    for coding in codings:
        pieces = list(_pieces(coding, values))
        new = [piece for piece in pieces if piece not in spanned]
        spanned.update(new)
        if len(new) == len(pieces):
            result.append((tuple(coding), coding))
            continue
        parts = [{n: not _spans_constant(values[n]) for n in coding if n in piece} for piece in new]
        result += [(tuple(coding), part) for part in _merged(parts)]
    return result


def _merged(parts: list[_Coding]) -> list[_Coding]:
    """A product, and the same times a factor's contrasts, are that product times all its levels."""
    parts = sorted(parts, key=len)
    pairs = ((first, second) for second in range(len(parts)) for first in range(second))
    for i, j in pairs:
        short, long = parts[i], parts[j]
        extra = long.keys() - short.keys()
        if len(extra) == 1 and short.items() <= long.items() and not long[min(extra)]:
            joined = long | {min(extra): True}
            return _merged([*parts[:i], *parts[i + 1 : j], joined, *parts[j + 1 :]])
    return parts


def _columns(name: str, value: Any, full: bool) -> list[_ModelColumn]:
    if isinstance(value, Basis):
        items = list(value.columns.items())[not full :]
        return [(f"{name}[{key}]", lambda column=column: column) for key, column in items]
    if not isinstance(value, Factor):
        return [(name, lambda: value.astype(np.float64, copy=False))]
    labels, weights = _coded_levels(name, value, full)
    return [(x, lambda w=w: w[value.codes]) for x, w in zip(labels, weights.T, strict=True)]


def _coded_levels(name: str, factor: Factor, full: bool) -> tuple[list[str], np.ndarray]:
    """The names of a factor's columns, and each level's value in them."""
    levels, contrasts = list(factor.levels), factor.contrasts
    if full:
        return [f"{name}[{level}]" for level in levels], np.eye(len(levels))
    if contrasts is None and not factor.ordered:
        # The one column of a truth needs no level in its name.
        names = [name] if factor.is_truth else [f"{name}[T.{level}]" for level in levels[1:]]
        return names, np.eye(len(levels))[:, 1:]
    contrasts = contrasts or standard_contrasts("poly")
    try:
        weights = np.asarray(contrasts.get_coding_matrix(levels), dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise MpjaxError(f"Cannot code the factor {name}: {error} Check its contrasts.") from error
    pattern = contrasts.get_factor_format(levels)
    fields = contrasts.get_coding_column_names(levels)
    return [pattern.format(name=name, field=field) for field in fields], weights


def check_width(width: int, values: Mapping[str, Any], rows: float = math.inf) -> None:
    if width <= min(rows, MAX_MODEL_COLUMNS):
        return
    limit = f"the limit is {MAX_MODEL_COLUMNS}"
    if width <= MAX_MODEL_COLUMNS:
        limit = f"there are only {rows} complete rows"
    remedy = "Remove terms."
    levels = {name: len(v.levels) for name, v in values.items() if isinstance(v, Factor)}
    largest = max(levels, key=levels.__getitem__, default=None)
    if largest is not None and levels[largest] > min(rows, MAX_MODEL_COLUMNS) / 2:
        remedy = (
            f"{largest} is a factor with {levels[largest]:,} levels. If it is an ID, remove it "
            "from the formula; otherwise merge levels."
        )
    raise MpjaxError(f"The model needs at least {width:,} columns, and {limit}. {remedy}")
