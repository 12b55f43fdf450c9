"""The weights of a table's rows."""

from typing import Any, NamedTuple

import numpy as np

from ..files.cells import Selection
from ..files.table import Table
from ..frequencies import frequencies
from .evaluation import Evaluator
from .syntax import Variable


class Weights(NamedTuple):
    counts: np.ndarray | None
    """For each row of the table, with 0 where it has none. None without weights."""
    columns: list[int]
    """The column that they came from, if any."""


def read_weights(table: Table, weights: Any) -> Weights:
    """From a column's name, or a number for each row."""
    if weights is None:
        return Weights(None, [])
    if not isinstance(weights, str):
        return Weights(frequencies(weights, len(table.rows), table.location), [])
    index = table.index(weights)
    given = ~table.missing_rows(table.columns[index])
    given[list(table.summaries)] = False
    selection, counts = Selection(table, np.flatnonzero(given)), np.zeros(len(given), np.intp)
    if given.any():
        values = Evaluator(selection).numbers(Variable(index, weights))
        counts[given] = frequencies(values, len(values), selection.location)
    return Weights(counts, [index])
