"""The density of NumPyro's truncated distributions, with the retained mass found in logs.

NumPyro's own subtracts probabilities, which cancel or underflow in a far tail. Its Student's t
has no derivative where a bound meets the location.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special, stats
from jaxtyping import Array, Float

from .._errors import MpjaxError

_Values = Float[Array, "..."]

_SERIES_ORDER = 8
"""With JAX's default of 3, log_ndtr is off by 4e-9 where its series takes over."""


@jax.custom_jvp
def _student_log_cdf(df: _Values, z: _Values) -> _Values:
    # Each form of the incomplete beta function keeps the digits that the other loses.
    near = z * z < 1
    a, b = jnp.where(near, 0.5, df / 2), jnp.where(near, df / 2, 0.5)
    share = special.betainc(a, b, jnp.where(near, z * z, df) / (df + z * z))
    tail = jnp.where(near, 1 - share, share) / 2
    return jnp.where(z < 0, jnp.log(tail), jnp.log1p(-tail))


@functools.partial(_student_log_cdf.defjvp, symbolic_zeros=True)
def _student_log_cdf_jvp(primals: Any, tangents: Any) -> tuple[_Values, _Values]:
    (df, z), (df_change, z_change) = primals, tangents
    if not isinstance(df_change, SymbolicZero):
        raise MpjaxError("JAX cannot differentiate a truncated StudentT in df. Fix df at a number.")
    value = _student_log_cdf(df, z)
    return value, jnp.exp(stats.t.logpdf(z, df) - value) * z_change


def _standard_log_cdf(base: Any) -> Callable[[_Values], _Values] | None:
    from numpyro import distributions

    return {
        distributions.Normal: lambda z: special.log_ndtr(z, series_order=_SERIES_ORDER),
        distributions.Logistic: jax.nn.log_sigmoid,
        distributions.Cauchy: lambda z: jnp.log(jnp.arctan2(1.0, -z) / jnp.pi),
        distributions.StudentT: lambda z: _student_log_cdf(jnp.asarray(base.df, dtype=float), z),
    }.get(type(base))


def is_truncated(law: Any) -> bool:
    """Whether `truncated_log_prob` knows the distribution."""
    from numpyro.distributions import truncated

    kinds = (
        truncated.LeftTruncatedDistribution,
        truncated.RightTruncatedDistribution,
        truncated.TwoSidedTruncatedDistribution,
    )
    return type(law) in kinds and _standard_log_cdf(law.base_dist) is not None


def truncated_log_prob(law: Any, y: _Values) -> _Values:
    """Inside the bounds. Every base is symmetric, so an upper tail is found as a lower one."""
    base, log_cdf = law.base_dist, _standard_log_cdf(law.base_dist)
    assert log_cdf is not None
    low, high = (
        (getattr(law, end) - base.loc) / base.scale if hasattr(law, end) else None
        for end in ("low", "high")
    )
    if low is None or high is None:
        return base.log_prob(y) - log_cdf(high if low is None else -low)  # pyright: ignore[reportArgumentType]
    mirrored = low + high > 0
    less, more = log_cdf(jnp.where(mirrored, -high, low)), log_cdf(jnp.where(mirrored, -low, high))
    return base.log_prob(y) - more - jnp.log(-jnp.expm1(less - more))
