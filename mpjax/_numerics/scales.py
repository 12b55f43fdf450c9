"""Scales for a matrix's columns."""

import numpy as np
from jaxtyping import Float


def typical_sizes(matrix: Float[np.ndarray, "n k"]) -> Float[np.ndarray, " k"]:
    """The median size of each column's nonzero entries, which a few huge ones do not dominate."""
    if not len(matrix):
        return np.ones(matrix.shape[1])
    sizes, columns = np.sort(np.abs(matrix), axis=0), np.arange(matrix.shape[1])
    last = len(matrix) - 1
    twice = np.minimum((sizes == 0).sum(axis=0), last) + last
    medians = sizes[twice // 2, columns] / 2 + sizes[(twice + 1) // 2, columns] / 2
    return np.where(medians > 0, medians, 1.0)
