"""Wald's statistic."""

from typing import ClassVar

import jax.numpy as jnp

from ..._fitting.maximum import Fitted
from ..._model.compatibility import Feature
from ..._numerics.shapes import Code, Scalar
from ..._status import Status
from .base import AlreadyBound, ExplicitLimit, Traits
from .fits import Fits


def _status(fitted: Fitted) -> Code:
    """An estimate of 0 has no standard error."""
    lacks = (fitted.status == Status.OK) & jnp.isnan(fitted.declared()[1])
    return jnp.where(lacks, Status.SINGULAR_INFORMATION, fitted.status)


class Wald(AlreadyBound):
    """The estimate's distance from the null in standard errors, on the interest's own scale."""

    feature: ClassVar[Feature] = Feature.WALD

    @property
    def label(self) -> str:
        return "wald"

    @property
    def traits(self) -> Traits:
        return Traits(uses_null_fit=False, shows_signed_root=False)

    def statistic(self, fits: Fits) -> Scalar:
        fits.flag(_status(fits.pair.fitted))
        return (fits.estimate - fits.null) / fits.se

    def limit(self, fitted: Fitted, prepared: None, quantile: Scalar) -> ExplicitLimit:
        estimate, se = fitted.declared()
        return ExplicitLimit(estimate - quantile * se, jnp.zeros(()), _status(fitted))
