"""A histogram of p-values that gives the rejection count at any level, in constant memory.

Each tail has a bin edge at every probability of three significant digits from 1e-8 to 0.5. Saved
studies hold these bins, so a change to them needs a new file version.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array

from .._arguments import Alternative

_DECADES, _PER_DECADE = 8, 900
_DIGITS = np.arange(100, 1000)
EDGES = np.concatenate([[0.0], *(_DIGITS / 10.0 ** (10 - k) for k in range(_DECADES))])[:-499]
PER_TAIL = len(EDGES) - 1
_IN_THE_FIRST_BIN = 1e-9
_ON_AN_EDGE = 1 + 1e-9
"""A level this near an edge is that edge, after the rounding of a decimal."""


def bin_of(z: Array) -> Array:
    """The lower tail's bins come first; each tail runs from its far end to the middle."""
    tail = jnp.maximum(special.erfc(jnp.abs(z) / math.sqrt(2)) / 2, _IN_THE_FIRST_BIN)
    decade = jnp.floor(jnp.log10(tail))
    digits = jnp.clip(jnp.floor(tail * jnp.exp((2 - decade) * math.log(10))), 100, 999)
    index = jnp.clip((decade + _DECADES) * _PER_DECADE + digits - 99, 0, PER_TAIL - 1)
    return index.astype(jnp.int32) + jnp.where(z > 0, PER_TAIL, 0).astype(jnp.int32)


def _below(own: np.ndarray, other: np.ndarray, probability: float) -> tuple[float, float]:
    if probability > 0.5:
        count, doubt = _below(other, own, 1 - probability)
        return own.sum() + other.sum() - count, doubt
    index = min(int(np.searchsorted(EDGES, probability * _ON_AN_EDGE, "right")) - 1, PER_TAIL)
    count = float(own[:index].sum())
    if probability <= EDGES[index] * _ON_AN_EDGE:
        return count, 0.0
    share = (probability - EDGES[index]) / (EDGES[index + 1] - EDGES[index])
    return count + share * own[index], own[index] / 2


def rejections(
    histogram: np.ndarray, alpha: float, alternative: Alternative
) -> tuple[float, float]:
    """How many p-values are below `alpha`, and the doubt in that if it falls inside a bin."""
    lower, upper = histogram.reshape(2, PER_TAIL)
    if alternative == "two-sided":
        return _below(lower + upper, lower + upper, alpha / 2)
    return _below(lower, upper, alpha) if alternative == "less" else _below(upper, lower, alpha)
