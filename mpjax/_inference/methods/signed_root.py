"""The likelihood ratio test."""

from typing import ClassVar

from ..._model.compatibility import Feature
from ..._numerics.shapes import Scalar
from ..._status import Status
from .base import AlreadyBound, Traits
from .fits import Fits


class SignedRoot(AlreadyBound):
    """r, the signed root of the likelihood ratio statistic. Its intervals are the profile's."""

    feature: ClassVar[Feature] = Feature.SIGNED_ROOT

    @property
    def label(self) -> str:
        return "signed-root"

    def statistic(self, fits: Fits) -> Scalar:
        return fits.r


class LastResort(SignedRoot):
    """What "auto" takes where every more accurate method is broken."""

    @property
    def traits(self) -> Traits:
        return Traits(is_last_resort=True)

    def statistic(self, fits: Fits) -> Scalar:
        fits.flag(Status.FELL_BACK)
        return fits.r
