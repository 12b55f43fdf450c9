"""The likelihood ratio test."""

from ..._numerics.shapes import Scalar
from .base import Procedure
from .fits import Fits


class SignedRoot(Procedure):
    """r, the signed root of the likelihood ratio statistic. Its intervals are the profile's."""

    @property
    def label(self) -> str:
        return "signed-root"

    def statistic(self, fits: Fits) -> Scalar:
        return fits.r
