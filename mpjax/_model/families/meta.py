"""Estimates with known variances, which differ between studies by tau."""

from ..family import KnownFamily
from ._location_scale import normal_errors

LINK = "identity"


def family() -> KnownFamily:
    """The fixed part, to which `meta_model` adds the variances."""
    return normal_errors(logged=False, ratios="ratios")
