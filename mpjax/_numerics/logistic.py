"""softplus and its derivatives, from one exponential and one division between them.

Each keeps its relative accuracy in both tails.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree


def _parts(eta: Array) -> tuple[Array, Array]:
    """The larger of the two probabilities, and the odds of the smaller."""
    odds = jnp.exp(-jnp.abs(eta))
    return 1 / (1 + odds), odds


def _chances(eta: Array) -> tuple[Array, Array]:
    """expit of eta and of -eta. XLA drops whichever is not used."""
    larger, odds = _parts(eta)
    return larger * jnp.where(eta > 0, 1.0, odds), larger * jnp.where(eta > 0, odds, 1.0)


def _log1p_up_to_one(value: Array, shared: bool = False) -> Array:
    """log(1 + v) = 2 atanh(s), with s = v / (2 + v), by the series in Abramowitz and Stegun (1964).

    XLA's log1p calls libm for each element; this vectorises.
    """
    s = value / (2 + value)
    series = jnp.zeros_like(s)
    for k in range(16, -1, -1):
        series = series * (s * s) + 2 / (2 * k + 1)
    # XLA repeats sums and products for each use of the result, but not a division.
    return value * series / (2 + value) if shared else s * series


@jax.custom_jvp
def softplus(eta: Array) -> Array:
    return jnp.maximum(eta, 0.0) + _log1p_up_to_one(_parts(eta)[1])


@jax.custom_jvp
def expit(eta: Array) -> Array:
    return _chances(eta)[0]


@jax.custom_jvp
def _variance(eta: Array) -> Array:
    larger, odds = _parts(eta)
    return odds * larger * larger


_both_chances = jax.custom_jvp(_chances)


@jax.custom_jvp
def logaddexp(a: Array, b: Array) -> Array:
    value = jnp.maximum(a, b) + _log1p_up_to_one(_parts(b - a)[1], shared=True)
    return jnp.where(jnp.isnan(b - a), a + b, value)


@_both_chances.defjvp
def _both_chances_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[PyTree, PyTree]:
    change = _variance(*primals) * tangents[0]
    return _both_chances(*primals), (change, -change)


@logaddexp.defjvp
def _logaddexp_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    of_b, of_a = _both_chances(primals[1] - primals[0])
    return logaddexp(*primals), of_a * tangents[0] + of_b * tangents[1]


@softplus.defjvp
def _softplus_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    return softplus(*primals), expit(*primals) * tangents[0]


@expit.defjvp
def _expit_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    return expit(*primals), _variance(*primals) * tangents[0]


@_variance.defjvp
def _variance_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    value = _variance(*primals)
    return value, value * (1 - 2 * expit(*primals)) * tangents[0]
