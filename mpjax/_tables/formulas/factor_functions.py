"""The functions of a formula that make or change a factor."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from ..files.factors import Factor, factor_of, factor_of_numbers
from .arguments import as_list, bind, find_level, level_position
from .contrasts import is_contrast, read_contrasts
from .evaluation import Evaluator
from .limits import MAX_MODEL_COLUMNS
from .syntax import Call, Node, Variable, Word, spelled

# R's cut() moves the outer breaks out by this share of the range, and shows 3 digits or more.
_CUT_MARGIN, _CUT_DIGITS = 0.001, range(3, 13)


def as_factor(node: Node, data: Evaluator) -> Factor:
    if not isinstance(node, Variable):
        return data.factor(node)
    value = data.selection.values(node.index, as_factor=True)
    return value if isinstance(value, Factor) else factor_of_numbers(value)


def _reordered(factor: Factor, order: list[int]) -> Factor:
    """`order` lists the present positions of the levels."""
    numbers = factor.numbers and tuple(factor.numbers[position] for position in order)
    levels = tuple(factor.levels[position] for position in order)
    return Factor(np.argsort(order)[factor.codes], levels, numbers=numbers, ordered=factor.ordered)


def _with_levels(node: Node, factor: Factor, given: dict[str, Node], data: Evaluator) -> Factor:
    positions: list[int | None] = list(range(len(factor.levels)))
    if "levels" in given:
        listed = as_list(data.value(given["levels"]))
        texts = set(map(str, factor.levels))
        # A listed level that does not occur must not take the place of one in another case.
        exact = {find_level(factor, level, []) for level in listed if str(level) in texts}
        positions = [find_level(factor, level, data.selection.notes) for level in listed]
        positions = [
            None if p in exact and str(x) not in texts else p
            for p, x in zip(positions, listed, strict=True)
        ]
    ranks: dict[int, int] = {}
    for rank, position in enumerate(positions, start=1):
        if position is not None:
            ranks.setdefault(position, rank)
    for code, level in enumerate(factor.levels):
        if code not in ranks:
            raise MpjaxError(
                f"{spelled(node)} has {level!r} on "
                f"{data.selection.location(np.argmax(factor.codes == code))}, which is not in "
                "levels=. Add it there."
            )
    if "labels" in given:
        labels = [str(label) for label in as_list(data.value(given["labels"]))]
        if len(labels) != len(positions):
            raise ValueError(f"there are {len(positions)} levels, but {len(labels)} labels")
        renamed = [labels[ranks[code] - 1] for code in range(len(factor.levels))]
        return factor_of(factor.codes, renamed, labels)
    return dataclasses.replace(_reordered(factor, list(ranks)), ranks=tuple(ranks.values()))


def _factor(call: Call, data: Evaluator) -> Factor:
    """C(), factor(), ordered() and their as. forms."""
    if call.name == "C" or any(map(is_contrast, call.arguments[1:2])):
        given = bind(call, ("x", "contrasts"), named_only=("contr", "levels", "base"))
    elif call.name.startswith("as."):
        given = bind(call, ("x",))
    else:
        given = bind(call, ("x", "levels", "labels"), named_only=("ordered", "contrasts"))
    factor = as_factor(given["x"], data)
    is_ordered = call.name.endswith("ordered") or factor.ordered
    if "ordered" in given:
        is_ordered = bool(data.value(given["ordered"]))
    if given.keys() & {"levels", "labels"} or call.name in ("factor", "ordered"):
        factor = _with_levels(given["x"], factor, given, data)
    factor = dataclasses.replace(factor, ordered=is_ordered)
    contrasts = given.get("contrasts") or given.get("contr")
    if contrasts is None and "base" not in given:
        return factor
    chosen = read_contrasts(contrasts or Word("contr.treatment"), factor, given.get("base"), data)
    return dataclasses.replace(factor, contrasts=chosen)


def _relevel(call: Call, data: Evaluator) -> Factor:
    given = bind(call, ("x", "ref"), required=2)
    (wanted,) = as_list(data.value(given["ref"]))
    value = data.value(given["x"])
    if not isinstance(value, Factor) or value.ordered:
        name = spelled(given["x"])
        raise MpjaxError(
            f"relevel() takes a factor that is not ordered. Write C({name}, "
            f"Treatment({wanted!r})) to make the level {wanted!r} the base."
        )
    if not isinstance(wanted, str):
        # A number is a position, among the levels of all the rows.
        wide, _ = data.widened(given["x"])
        every = wide.value(given["x"])
        ranks = every.ranks or range(1, len(every.levels) + 1)
        if isinstance(wanted, bool) or wanted not in ranks:
            raise ValueError(f"a number is a position there; write {str(wanted)!r} for a level")
        wanted = every.levels[ranks.index(wanted)]
    first = level_position(value, wanted, data.selection.notes)
    return _reordered(value, [first, *(i for i in range(len(value.levels)) if i != first)])


def _change_case(call: Call, data: Evaluator) -> Factor:
    node = bind(call, ("x",))["x"]
    if isinstance(node, Variable):
        factor = data.selection.values(node.index, as_factor=True, caseless=True)
    else:
        factor = data.value(node)
    if not isinstance(factor, Factor):
        raise TypeError("it takes a column of words")
    change = str.lower if call.name == "tolower" else str.upper
    return factor_of(factor.codes, [change(str(level)) for level in factor.levels])


def _cut(call: Call, data: Evaluator) -> Factor:
    given = bind(call, ("x", "breaks", "labels", "include.lowest", "right"), required=2)
    options = {name: data.value(node) for name, node in given.items() if name != "x"}
    x, right = data.numbers(given["x"]), options.get("right", True)
    breaks = np.sort(np.array(as_list(options["breaks"]), dtype=np.float64))
    if len(breaks) == 1:
        if not 2 <= breaks[0] <= MAX_MODEL_COLUMNS:
            raise ValueError(f"the number of intervals is from 2 to {MAX_MODEL_COLUMNS}")
        wide, _ = data.widened(given["x"])
        every = wide.numbers(given["x"])[wide.fitted]
        breaks = np.linspace(every.min(), every.max(), int(breaks[0]) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * _CUT_MARGIN * np.ptp(every)
    if not np.all(np.diff(breaks) > 0):
        raise ValueError("the breaks are not distinct")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    labels = _interval_labels(breaks, right)
    if options.get("include.lowest", False):
        end = 0 if right else len(labels) - 1
        codes[x == breaks[0 if right else -1]] = end
        labels[end] = f"[{labels[end][1:-1]}]"
    if np.any(outside := (codes < 0) | (codes >= len(labels))):
        row = np.argmax(outside)
        raise MpjaxError(
            f"{spelled(given['x'])} is {x[row]:g} on {data.selection.location(row)}, which is in "
            f"no interval of {spelled(call)}. Widen the breaks, or add include.lowest=TRUE."
        )
    if "labels" in options:
        if len(named := as_list(options["labels"])) != len(labels):
            raise ValueError(f"there are {len(labels)} intervals, but {len(named)} labels")
        labels = list(map(str, named))
    return factor_of(codes, labels, labels)


def _interval_labels(breaks: np.ndarray, right: bool) -> list[str]:
    choices = [[f"{b:.{digits}g}".replace("inf", "Inf") for b in breaks] for digits in _CUT_DIGITS]
    shown = next((each for each in choices if len(set(each)) == len(each)), list(map(str, breaks)))
    return [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(shown)]


FACTOR_FUNCTIONS: dict[str, Callable[[Call, Evaluator], Any]] = {
    **dict.fromkeys(["C", "factor", "as.factor", "ordered", "as.ordered"], _factor),
    **dict.fromkeys(["tolower", "toupper"], _change_case),
    "relevel": _relevel,
    "cut": _cut,
}
