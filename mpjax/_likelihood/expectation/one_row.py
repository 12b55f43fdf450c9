"""One row's audited information, as a function of the numbers that it depends on."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._jaxpr.compiling import moderate, on_host, quick_jit
from ..censoring.arrays import Censoring
from ..coordinates import Coordinates
from ..likelihood import Likelihood
from ..rows import RowPoint
from .expectations import audit_of_row

TOLERANCE = 2e-7
"""For the audit, and for a table against the nodes."""
_NOISY_IDENTITY = 1e-4
"""For the second identity, away from the values at hand. Where the information is tiny, rounding
spoils that long before it spoils the information, in which a series would show it."""
_AT_ONCE = 256

Points = Float[np.ndarray, "m k"]


def _work(likelihood: Likelihood, *_: Any) -> int:
    """Without a predictor the series is usually short, or replaces only one row's nodes."""
    return moderate() if likelihood.coefficients else 1


@quick_jit(_work, activity="tabulating the information")
def _by_nodes(
    likelihood: Likelihood, x: PyTree, censoring: Censoring | None, numbers: Array, count: Array
) -> tuple[Array, Array]:
    """One row's information and the audit's errors, at the first `count` of `numbers`."""
    linear = int(likelihood.coefficients > 0)

    def one(j: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        at = numbers[j]
        row_point = RowPoint(linear * at[0], at[linear:], jnp.ones(linear), x, censoring, at)
        information, result = audit_of_row(likelihood, row_point)
        in_use = jnp.maximum(jnp.abs(jnp.log(result.mass)), result.mean_score)
        errors = jnp.stack([in_use, result.error])
        return found[0].at[j].set(information), found[1].at[j].set(errors)

    blank = jnp.zeros((*numbers.shape, numbers.shape[1])), jnp.zeros((len(numbers), 2))
    return jax.lax.fori_loop(0, count, one, blank)


class OneRow(NamedTuple):
    """The likelihood's local parameters are the numbers, and it does not read `x`."""

    likelihood: Likelihood
    x: PyTree
    censoring: Censoring | None

    def information(self, numbers: Points, strict: bool = False) -> Float[np.ndarray, "m k k"]:
        """NaN where the audit fails."""
        parts = []
        for first in range(0, len(numbers), _AT_ONCE):
            some = numbers[first : first + _AT_ONCE]
            padded = np.resize(some, (_AT_ONCE, numbers.shape[1]))
            found, errors = on_host(_by_nodes(*self, padded, np.int64(len(some))))
            passed = (errors < [TOLERANCE, TOLERANCE if strict else _NOISY_IDENTITY]).all(axis=1)
            parts.append(np.where(passed[:, None, None], found, np.nan)[: len(some)])
        return np.concatenate(parts)

    def information_in(self, axes: Coordinates, points: Points) -> Float[np.ndarray, "m k k"]:
        slopes = np.exp(axes.log_slopes(points, np))
        return self.information(axes.constrain(points, np)) * slopes[:, :, None] * slopes[:, None]
