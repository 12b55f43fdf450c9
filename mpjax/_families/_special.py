"""Special functions that several families share."""

import math

from jax.scipy import special

from .._numerics.shapes import Scalar

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
LARGE_SHAPE = 1e3
"""Beyond it formulas in log Γ cancel, and Stirling's series is exact to rounding."""


def stirling_rest(large: Scalar) -> Scalar:
    return 1 / (12 * large) - large**-3 / 360


def log_normal_cdf(z: Scalar) -> Scalar:
    return special.log_ndtr(z, series_order=8)
