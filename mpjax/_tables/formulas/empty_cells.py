"""Columns that an interaction loses where a combination of levels never occurs."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..files.factors import Factor
from ..files.text import listed
from .matrix import Product

_DEPENDENT, _ESTIMABLE = 1e-11, 1e-8
"""Residuals that are only rounding error, as shares of a column and of a row."""


class Aliases(NamedTuple):
    """The columns that are left out, each as a combination of those that are kept."""

    names: tuple[str, ...]
    relations: np.ndarray
    """Every observed row of the whole model matrix, times this, is 0."""
    notes: tuple[str, ...]

    def is_estimable(self, rows: np.ndarray) -> np.ndarray:
        """For rows of the whole model matrix, or their differences."""
        rounding = _ESTIMABLE * (np.abs(rows) @ np.abs(self.relations)) + _DEPENDENT
        return ~np.any(np.abs(rows @ self.relations) > rounding, axis=-1)


def _empty_cells(term: Sequence[str], values: Mapping[str, Any]) -> list[str]:
    factors = [values[name] for name in term if isinstance(values[name], Factor)]
    if len(factors) < 2:
        return []
    seen = np.zeros([len(factor.levels) for factor in factors], dtype=bool)
    seen[tuple(factor.codes for factor in factors)] = True
    cells = itertools.product(*(factor.levels for factor in factors))
    return [":".join(map(str, cell)) for cell in itertools.compress(cells, ~seen.ravel())]


def aliases_of(
    products: Sequence[Product], matrix: np.ndarray, values: Mapping[str, Any]
) -> Aliases:
    """As in R, of dependent columns the last goes.

    Only an interaction's own margins may determine it. It is then aliased in every model that
    holds the interaction, so each test of a term keeps its degrees of freedom.
    """
    relations: dict[int, np.ndarray] = {}
    notes = []
    for term in dict.fromkeys(product.term for product in products):
        if not (cells := _empty_cells(term, values)):
            continue
        within = [j for j, each in enumerate(products) if set(each.term) <= set(term)]
        units = np.linalg.norm(matrix[:, within], axis=0)
        units[units == 0] = 1
        triangle, kept, lost = np.linalg.qr(matrix[:, within] / units, mode="r"), [], []
        for k, j in enumerate(within):
            weights = np.linalg.lstsq(triangle[:, kept], triangle[:, k])[0]
            residual = np.linalg.norm(triangle[:, k] - triangle[:, kept] @ weights)
            if residual > _DEPENDENT:
                kept.append(k)
            elif products[j].term == term:
                weights[np.abs(weights) < _DEPENDENT] = 0
                relations[j] = -np.eye(len(products))[j]
                relations[j][np.take(within, kept)] = weights * units[k] / units[kept]
                lost.append(products[j].name)
        if lost:
            notes.append(
                f"No row has {':'.join(term)} = {listed(cells)}, so the model leaves out "
                f"{listed(lost)}. Nothing that depends on an empty cell can be estimated."
            )
    names = tuple(products[j].name for j in relations)
    return Aliases(names, np.reshape([*relations.values()], (-1, len(products))).T, tuple(notes))
