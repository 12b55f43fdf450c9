"""Normal errors for log y, with standard deviation sigma."""

from ..family import KnownFamily
from ._location_scale import normal_errors

LINK = "log"


def family() -> KnownFamily:
    return normal_errors(logged=True, ratios="ratios of medians")
