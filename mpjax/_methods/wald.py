"""Wald's statistic."""

from typing import ClassVar

from .._fitting.maximum import Fitted
from .._numerics.shapes import Scalar
from .base import Procedure
from .fits import Fits


class Wald(Procedure):
    """The estimate's distance from the null in standard errors, on the interest's own scale."""

    uses_null_fit: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "wald"

    def statistic(self, fits: Fits) -> Scalar:
        return (fits.estimate - fits.null) / fits.se

    def limit(self, fitted: Fitted, quantile: Scalar) -> Scalar:
        estimate, se = fitted.declared()
        return estimate - quantile * se
