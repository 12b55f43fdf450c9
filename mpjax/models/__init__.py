"""Ready-made models. Each has a sampler and starting values."""

from ._classic import (
    behrens_fisher,
    correlation,
    exponential_ratio,
    lognormal_mean,
    ratio_of_means,
    simple_logistic,
    stress_strength,
)
from ._regression import regression

__all__ = [
    "behrens_fisher",
    "correlation",
    "exponential_ratio",
    "lognormal_mean",
    "ratio_of_means",
    "regression",
    "simple_logistic",
    "stress_strength",
]
