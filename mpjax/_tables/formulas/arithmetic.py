"""The operators and functions that formulas and interests may use."""

import ast
import operator
from collections.abc import Callable
from typing import Any

OPERATORS: dict[type, Callable[..., Any]] = {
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


def function_name(node: ast.expr) -> str:
    """The name of a called function, without the `np.` that people write from habit."""
    return ast.unparse(node).removeprefix("np.").removeprefix("jnp.").removeprefix("numpy.")
