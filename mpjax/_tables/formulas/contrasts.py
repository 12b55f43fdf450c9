"""Contrasts as R and as patsy write them. formulaic has their matrices."""

from typing import Any

from ..._errors import MpjaxError, unknown_name
from ..files.factors import Factor
from .arguments import as_list, bind, level_position
from .evaluation import Evaluator
from .syntax import Call, Constant, Node, Word, spelled

_OPTIONS = {
    "treatment": ("base",),
    "sum": (),
    "helmert": ("reverse", "scale"),
    "poly": ("scores",),
    "SAS": ("base",),
    "diff": ("backward",),
}
CONTRASTS = {
    **{f"contr.{kind}": kind for kind in _OPTIONS},
    **{kind: kind for kind in _OPTIONS if kind != "diff"},
    **{kind.capitalize(): kind for kind in _OPTIONS if kind != "SAS"},
}


def is_contrast(node: Node) -> bool:
    return isinstance(node, Word | Call) and _as_call(node).name in CONTRASTS


def standard_contrasts(kind: str, **options: Any) -> Any:
    from formulaic.transforms.contrasts import ContrastsRegistry

    return getattr(ContrastsRegistry, kind)(**options)


def _as_call(node: Node) -> Call:
    if isinstance(node, Call):
        return node
    return Call(str(node.value) if isinstance(node, Constant) else spelled(node), ())


def read_contrasts(node: Node, factor: Factor, base: Node | None, data: Evaluator) -> Any:
    """`base` is that of R's C(x, contr.treatment, base=2), which is a position."""
    call = _as_call(node)
    if call.name not in CONTRASTS:
        raise unknown_name("contrasts", call.name, [n for n in CONTRASTS if n not in _OPTIONS])
    kind = CONTRASTS[call.name]
    # In R the first argument counts the levels. In patsy and formulaic it is the first option.
    first = data.value(call.arguments[0]) if call.arguments else None
    is_count = isinstance(first, int | float) and not isinstance(first, bool)
    counted = (is_count and call.name.startswith("contr.")) or "n" in dict(call.keywords)
    aliases = ("reference",) if "base" in _OPTIONS[kind] else ()
    given = bind(call, ("n",) * counted + _OPTIONS[kind], 0, aliases)
    options = {name: data.value(value) for name, value in given.items()}
    if counted and options.pop("n") != len(factor.levels):
        raise MpjaxError(
            f"The first argument of {spelled(call)} counts the levels, and there are "
            f"{len(factor.levels)}. Write {call.name} alone, or name a base level as in "
            f"Treatment({factor.levels[-1]!r})."
        )
    if base is not None:
        options["base"], counted = data.value(base), True
    if "reference" in options:
        options["base"] = options.pop("reference")
    if "base" in options:
        (wanted,) = as_list(options["base"])
        options["base"] = factor.levels[_base(call, factor, wanted, counted, data)]
    if "scores" in options:
        options["scores"] = as_list(options["scores"])
    return standard_contrasts(kind, **options)


def _base(call: Call, factor: Factor, wanted: Any, by_position: bool, data: Evaluator) -> int:
    is_position = not isinstance(wanted, str | bool) and wanted in range(1, len(factor.levels) + 1)
    if by_position and not isinstance(wanted, str):
        if not is_position:
            raise ValueError(f"base is a position from 1 to {len(factor.levels)}")
        return int(wanted) - 1
    if is_position and call.name.startswith("contr.") and factor.levels[int(wanted) - 1] != wanted:
        raise MpjaxError(
            f"In {spelled(call)}, {wanted} may be a level or a position. Name the base level, as "
            f"in Treatment({factor.levels[int(wanted) - 1]!r})."
        )
    return level_position(factor, wanted, data.selection.notes)
