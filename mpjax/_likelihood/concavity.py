"""Find whether a user's density is concave in its linear predictor, as most GLMs are.

Such a model has one maximum, so its fits need no restarts.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._jaxpr.compiling import quick_jit
from .._jaxpr.frozen import Frozen, remembered
from .._jaxpr.tracing import is_traced
from .domains import Finite, Range, Support

_OUTWARD = np.geomspace(1e-2, 1e8, 80)
_PREDICTORS = np.concatenate([-_OUTWARD[::-1], _OUTWARD])
_PROBES, _ROUNDING = 12, 1e-6


@quick_jit(lambda *_: 1)
def _slopes(density: Frozen, y: Array, x: PyTree) -> Array:
    slope = jax.grad(lambda eta, *row: density(eta, np.zeros(0), *row))
    return jax.vmap(jax.vmap(slope, (0, None, None)), (None, 0, 0))(_PREDICTORS, y, x)


@remembered
def is_concave(density: Frozen, support: Support, row: Any) -> bool:
    """For a density with no other parameter. `row` is the structure and the shapes of x.

    Its slope must never rise, for any of several made-up rows.
    """
    if isinstance(support, tuple) or is_traced(density):
        return False
    if isinstance(support, Range):
        y = support.from_normal(2 * np.random.default_rng(0).normal(size=_PROBES))
    else:
        y = np.resize(support.values if isinstance(support, Finite) else (0, 1, 3), _PROBES)
    structure, shapes = row
    # Shares and small counts, since a covariate may be a known rate or a number of trials.
    sizes = np.resize([0.2, 0.2, 0.2, 0.7, 5.0, 5.0, 5.0], _PROBES)
    x = [np.multiply.outer(sizes, np.ones(each.shape)).astype(each.dtype) for each in shapes]
    slopes = np.asarray(_slopes(density, y.astype(float), structure.unflatten(x)))
    with np.errstate(invalid="ignore"):
        rises, middle = np.diff(slopes), slopes[:, len(_OUTWARD), None]
        noise = _ROUNDING * (np.abs(slopes[:, 1:]) + np.abs(middle))
        return bool(np.any(rises < -noise) and not np.any(rises > noise))
