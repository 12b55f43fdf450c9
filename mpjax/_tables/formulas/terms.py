"""Random terms as plain arrays, so that a formula can be read without importing JAX."""

from typing import NamedTuple

import numpy as np


class Effects(NamedTuple):
    """Random effects for each group: one, or two that are correlated."""

    group: np.ndarray
    """Each row's, numbered from 0."""
    columns: np.ndarray


class RandomTerm(NamedTuple):
    group: str
    names: tuple[str, ...]
    """Of its standard deviations and, for two effects, their correlation."""
    effects: Effects
