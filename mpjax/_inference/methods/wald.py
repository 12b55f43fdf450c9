"""Wald's statistic."""

from typing import ClassVar

import jax.numpy as jnp

from ..._fitting.maximum import Fitted
from ..._numerics.shapes import Code, Scalar
from ..._status import Status
from .base import Explicit, Procedure
from .fits import Fits


class Wald(Procedure):
    """The estimate's distance from the null in standard errors, on the interest's own scale."""

    uses_null_fit: ClassVar[bool] = False
    shows_signed_root: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "wald"

    def fit_status(self, fitted: Fitted) -> Code:
        """An estimate of 0 has no standard error."""
        lacks = (fitted.status == Status.OK) & jnp.isnan(fitted.declared()[1])
        return jnp.where(lacks, Status.SINGULAR_INFORMATION, fitted.status)

    def statistic(self, fits: Fits) -> Scalar:
        return (fits.estimate - fits.null) / fits.se

    def limit(self, fitted: Fitted, prepared: None, quantile: Scalar) -> Explicit:
        estimate, se = fitted.declared()
        return Explicit(estimate - quantile * se, jnp.zeros(()), self.fit_status(fitted))
