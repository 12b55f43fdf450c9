"""Student's t errors with scale sigma; df is 4 unless given."""

import math

import jax
import jax.numpy as jnp

from ..._arguments import finite_number
from ..._errors import MpjaxError
from ..family import KnownFamily
from ._location_scale import location_scale

LINK = "identity"


def family(df: float = 4.0) -> KnownFamily:
    if (df := finite_number("df", df)) <= 0:
        raise MpjaxError(f"df must be above zero, not {df:g}.")

    def quantile(chance: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(df, chance))

    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    return location_scale(
        lambda e: constant - (df + 1) / 2 * jnp.log1p(e**2 / df),
        lambda key: jax.random.t(key, df),
        [[(df + 1) / (df + 3), 0.0], [0.0, 2 * df / (df + 3)]],
        None,
        quantile,
        logged=False,
        ratios=None,
        mean=(lambda eta, p: eta) if df > 1 else None,
        unimodal=False,
        name=f"{df:g} df",
    )
