"""The weights of a table's rows."""

from typing import Any

import numpy as np

from ..files.cells import Selection
from ..files.table import Table
from ..frequencies import frequencies
from .evaluation import Evaluator
from .syntax import Variable


def read_weights(table: Table, weights: Any) -> tuple[np.ndarray | None, list[int]]:
    """Each row's count, with 0 where it has none; and their column, if `weights` names one."""
    if weights is None:
        return None, []
    if not isinstance(weights, str):
        return frequencies(weights, len(table.rows), table.location), []
    index = table.index(weights)
    given = table.rows_with([index])
    selection, counts = Selection(table, np.flatnonzero(given)), np.zeros(len(given), np.intp)
    if given.any():
        values = Evaluator(selection).numbers(Variable(index, weights))
        counts[given] = frequencies(values, len(values), selection.location)
    return counts, [index]
