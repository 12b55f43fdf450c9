"""Find which elements of a vector observation are independent.

Independent blocks are integrated one at a time, so five counts cost five short sums and not their
product. Two elements count as independent only if the log density is additive in them at every
probe that gives finite values.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._jaxpr.compiling import quick_jit
from .._jaxpr.tracing import eagerly, is_traced
from .domains import axes_of, made_up
from .likelihood import Likelihood
from .rows import Rows

_PROBES = 256
_LEAST_FINITE = 8
_ADDITIVE = 1e-12
"""A relative mixed difference this small is rounding error."""


@quick_jit(lambda *_: 1)
def _interactions(likelihood: Likelihood, points: Array, x: PyTree, pairs: Array) -> Array:
    """Each pair's mixed difference, relative to the size of its terms."""
    changed = np.eye(pairs.shape[-1], dtype=bool)

    def probe(point: Array, row: PyTree, pair: Array) -> Array:
        def density(moved: Bool[Any, "..."] | bool) -> Array:
            y = jnp.where(moved, pair[1], pair[0])
            return likelihood.log_density(likelihood.row_point(point, row, None), y)

        both = jax.vmap(jax.vmap(density))(changed[:, None] | changed[None, :])
        single, neither = jnp.diag(both), density(False)
        difference = both - single[:, None] - single[None, :] + neither
        return jnp.abs(difference) / (1 + jnp.abs(both) + jnp.abs(neither))

    return jax.vmap(probe)(points, x, pairs)


def independent_blocks(likelihood: Likelihood, rows: Rows) -> tuple[tuple[int, ...], ...]:
    axes = axes_of(likelihood.support)
    if len(axes) == 1 or likelihood.draws or is_traced((likelihood, rows)):
        return likelihood.blocks
    rng = np.random.default_rng(0)
    spread = np.resize([1.0, 1.0, 0.3, 0.01], _PROBES)[:, None]
    points = spread * rng.normal(size=(_PROBES, len(likelihood.coordinates)))
    pairs = made_up(axes, rng.normal(size=(2 * _PROBES, len(axes)))).reshape(_PROBES, 2, -1)
    picks = np.linspace(0, rows.length - 1, _PROBES).round().astype(int)
    x = jax.tree.map(lambda leaf: np.asarray(leaf)[picks], rows.x)
    with eagerly():
        sizes = np.asarray(_interactions(likelihood, points, x, pairs))
    differ = pairs[:, 0] != pairs[:, 1]
    finite = np.isfinite(sizes) & differ[:, :, None] & differ[:, None, :]
    linked = (finite & (sizes > _ADDITIVE)).any(axis=0) | (finite.sum(axis=0) < _LEAST_FINITE)
    linked |= np.eye(len(axes), dtype=bool)
    for _ in axes:
        linked = linked @ linked
    return tuple(sorted({tuple(np.flatnonzero(row).tolist()) for row in linked}))
