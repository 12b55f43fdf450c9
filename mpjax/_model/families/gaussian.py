"""Normal errors about the predictor, with standard deviation sigma."""

from ..family import KnownFamily
from ._location_scale import normal_errors

LINK = "identity"


def family() -> KnownFamily:
    return normal_errors(logged=False, ratios=None)
