"""The functions of a formula that depend on a whole column: scalings, polynomials and splines.

As in R, they see every row that has their own argument, also one that is left out for another.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import as_list, bind
from .evaluation import Basis, Evaluator
from .limits import MAX_MODEL_COLUMNS
from .syntax import Call, Constant, Node

_CUBIC = 3
_BOUNDS = ("lower_bound", "upper_bound", "extrapolation")
# For each function its arguments in order, and those that must be named.
_SIGNATURES = {
    "center": (("x",), ()),
    "scale": (("x", "center", "scale", "ddof"), ()),
    "standardize": (("x", "center", "rescale", "ddof"), ()),
    "poly": (("x", "degree", "raw"), ()),
    "bs": (
        ("x", "df", "knots", "degree", "intercept"),
        ("Boundary.knots", "include_intercept", *_BOUNDS),
    ),
    "ns": (("x", "df", "knots", "intercept", "Boundary.knots"), ()),
    "cr": (("x", "df", "knots", "lower_bound", "upper_bound", "constraints"), ("extrapolation",)),
    "cc": (("x", "df", "knots", "lower_bound", "upper_bound", "constraints"), ("extrapolation",)),
}
_BASES = ("poly", "bs", "ns", "cr", "cc")


def least_width(node: Node) -> int:
    """A lower bound on a variable's columns that needs no data."""
    if not isinstance(node, Call) or node.name not in _BASES:
        return 1
    names, named_only = _SIGNATURES[node.name]
    size = bind(node, names, 1, named_only).get(names[1])
    if not isinstance(size, Constant) or isinstance(size.value, str):
        return 1
    return int(max(1, min(size.value, 2**31) - (node.name in ("cr", "cc", "ns"))))


def _transform(call: Call, data: Evaluator) -> np.ndarray | Basis:
    names, named_only = _SIGNATURES[call.name]
    given = bind(call, names, 1, named_only)
    node = given.pop("x")
    wide, kept = data.widened(node)
    every = wide.numbers(node)
    x = wide.observations(every)
    options = {name: _option(name, data.value(value)) for name, value in given.items()}
    if call.name not in _BASES:
        return np.asarray(_formulaic(call.name, x, every, options))[kept]
    size = max(options.get("degree", 1), options.get("df", 1), len(options.get("knots", ())))
    # Past this, orthogonal polynomials are rounding noise that no rank check would catch.
    most = min(MAX_MODEL_COLUMNS, len(np.unique(x)) - (call.name != "cr"))
    if not 1 <= size <= most:
        raise ValueError(f"these data allow from 1 to {most} columns, not {size}")
    intercept = bool(options.pop("intercept", options.pop("include_intercept", False)))
    if call.name == "ns":
        columns = dict(enumerate(_natural_spline(x, every, intercept, options).T, start=1))
    elif call.name == "poly":
        columns = np.asarray(_formulaic("poly", x, every, options)).T
        columns = dict(enumerate(columns, start=0 if options.get("raw") else 1))
    else:
        if "Boundary.knots" in options:
            options["lower_bound"], options["upper_bound"] = sorted(options.pop("Boundary.knots"))
        options |= {"include_intercept": True} if intercept else {}
        found = _formulaic(call.name, x, every, options)
        columns = {key: found[key] for key in found if not str(key).startswith("__")}
    spans_constant = intercept or (call.name in ("cr", "cc") and "constraints" not in options)
    return Basis({key: np.asarray(column)[kept] for key, column in columns.items()}, spans_constant)


def _option(name: str, value: Any) -> Any:
    if name in ("knots", "Boundary.knots"):
        return sorted(as_list(value))
    (single,) = as_list(value)
    if name in ("df", "degree") and single != int(single):
        raise ValueError(f"{name} is a whole number")
    return int(single) if name in ("df", "degree") else single


def _formulaic(name: str, x: np.ndarray, at: np.ndarray, options: dict[str, Any]) -> Any:
    """The transformation that `x` determines, at the values in `at`."""
    from formulaic.transforms import TRANSFORMS

    state: dict[str, Any] = {}
    result = TRANSFORMS[name](x, _state=state, **options)
    if at is not x:
        result = TRANSFORMS[name](at, _state=state, **options)
    return getattr(result, "__wrapped__", result)


def _natural_spline(
    x: np.ndarray, at: np.ndarray, intercept: bool, options: dict[str, Any]
) -> np.ndarray:
    """R's ns(): cubic B-splines, turned so that none is curved at the ends, or beyond."""
    from scipy.interpolate import BSpline

    low, high = options.get("Boundary.knots", (x.min(), x.max()))
    if x.min() < low or x.max() > high:
        raise ValueError("some values are beyond Boundary.knots")
    inner = options.get("knots")
    if inner is None:
        count = max(0, options.get("df", 1) - 1 - intercept)
        inner = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
    if not all(low < knot < high for knot in inner):
        raise ValueError("a knot is not inside the range of the data; choose them with knots=")
    knots = np.concatenate([[low] * (_CUBIC + 1), inner, [high] * (_CUBIC + 1)])
    splines = BSpline(knots, np.eye(len(inner) + _CUBIC + 1)[:, int(not intercept) :], _CUBIC)
    # Adding 0.0 turns -0.0 into 0.0, which decides the sign of a reflection.
    rotation, _ = np.linalg.qr(splines(np.array([low, high]), nu=2).T + 0.0, mode="complete")
    nearest = np.clip(at, low, high)
    return (splines(nearest) + (at - nearest)[:, None] * splines(nearest, nu=1)) @ rotation[:, 2:]


def _statistic(call: Call, data: Evaluator) -> Any:
    extra = ("probs",) if call.name == "quantile" else ()
    if call.name in ("min", "max") and len(call.arguments) > 1:
        raise TypeError(f"it takes one column; p{call.name}(a, b) compares row by row")
    given = bind(call, ("x", *extra), 1 + len(extra), ("na.rm",))
    wide, _ = data.widened(given["x"])
    x = wide.observations(wide.numbers(given["x"]))
    if call.name == "quantile":
        found = np.quantile(x, as_list(data.value(given["probs"]))).tolist()
        return found if len(found) > 1 else found[0]
    if call.name in ("sd", "var"):
        return x.std(ddof=1) if call.name == "sd" else x.var(ddof=1)
    return getattr(np, call.name)(x)


TRANSFORMS: dict[str, Callable[[Call, Evaluator], Any]] = {
    **dict.fromkeys(_SIGNATURES, _transform),
    **dict.fromkeys(["mean", "median", "min", "max", "sum", "sd", "var", "quantile"], _statistic),
}
