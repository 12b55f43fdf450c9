"""A region: a truth in which some values are ranges.

Searches work on the unit cube, with an axis for each range. Along it the range is spread evenly in
the parameter's unconstrained coordinate.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from ..._arguments import finite_number
from ..._errors import MpjaxError, unknown_name
from ..._likelihood.coordinates import Coordinates
from ..._likelihood.domains import Closed, Nonnegative, Range
from ..._likelihood.parameters import Parameters
from ..description import rounded

MOST_RANGES = 6
_KINDS = {Range: "open", Closed: "closed", Nonnegative: "nonnegative"}

Units = Float[np.ndarray, "points ranges"]


def _elements(parameters: Parameters, region: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """With each vector taken apart."""
    for name, value in region.items():
        if isinstance(slot := parameters.slots.get(name), slice):
            names = parameters.names[slot]
            values = [value] * len(names) if isinstance(value, Range) else value
            if not hasattr(values, "__len__") or len(values) != len(names):
                raise MpjaxError(f"{name!r} in region must have {len(names)} elements.")
            yield from zip(names, values, strict=True)
        elif name in parameters.names:
            yield name, value
        else:
            raise unknown_name("parameter in region:", name, parameters.slots)


def _ends(name: str, value: Any, domain: Range) -> tuple[float, float]:
    if isinstance(value, list | tuple | range):
        raise MpjaxError(f"{name} in region must be a number or between(low, high), not {value!r}.")
    if not isinstance(value, Range):
        number = finite_number(f"{name} in region", value)
        if not domain.contains(number):
            raise MpjaxError(f"{name} = {number:g} in region is outside its range, {domain}.")
        return number, number
    if value.ends < 2:
        raise MpjaxError(f"The range of {name} in region needs two finite ends, and is {value}.")
    if not (domain.contains(value.low) and domain.contains(value.high)):
        raise MpjaxError(
            f"The range of {name} in region, {value.low:g} to {value.high:g}, reaches outside the "
            f"parameter's own range, {domain}. A region includes its ends, so move them inside."
        )
    return value.low, value.high


@dataclass(frozen=True, eq=False)
class Region:
    names: tuple[str, ...]
    domains: tuple[Range, ...]
    ends: Float[np.ndarray, "d 2"]
    """As declared. They are equal for a value that is held."""
    vectors: dict[str, list[str]]
    """The elements of each vector parameter."""

    @classmethod
    def of(cls, parameters: Parameters, region: Any) -> Self:
        if not isinstance(region, Mapping):
            raise MpjaxError(f"region must be a dict with the keys {list(parameters.slots)}.")
        given, domains = dict(_elements(parameters, region)), parameters.coordinates.ranges
        for name in (name for name in parameters.names if name not in given):
            raise MpjaxError(f"region has no value or range for the parameter {name!r}.")
        pairs = zip(parameters.names, domains, strict=True)
        ends = np.array([_ends(name, given[name], domain) for name, domain in pairs])
        slots = parameters.slots.items()
        vectors = {k: [*parameters.names[slot]] for k, slot in slots if isinstance(slot, slice)}
        found = cls(parameters.names, domains, ends, vectors)
        if not len(found.ranged):
            raise MpjaxError(
                "region has no range. Give a parameter between(low, high), or use simulate for "
                "one truth."
            )
        if len(found.ranged) > MOST_RANGES:
            raise MpjaxError(
                f"region has {len(found.ranged)} ranges, and may have at most six. Give the "
                "parameters that matter least one value each."
            )
        return found

    @property
    def ranged(self) -> np.ndarray:
        """The index of the parameter on each axis of the cube."""
        return np.flatnonzero(self.ends[:, 0] < self.ends[:, 1])

    def thetas(self, units: Units) -> Float[np.ndarray, "points d"]:
        """The parameters as declared."""
        thetas = np.tile(self.ends[:, 0], (len(units), 1))
        for j, share in zip(self.ranged, units.T, strict=True):
            low, high = self.domains[j].unconstrain(self.ends[j], np)
            thetas[:, j] = self.domains[j].constrain(low + share * (high - low), np)
        # Rounding must not take an end outside. A point beyond the cube is meant to be there.
        is_beyond = np.any(units > 1, axis=1, keepdims=True)
        return np.where(is_beyond, thetas, thetas.clip(*self.ends.T))

    def points(self, units: Units) -> Float[np.ndarray, "points d"]:
        """In unconstrained coordinates."""
        return Coordinates(self.domains).unconstrain(self.thetas(units), np)

    def truth(self, unit: Float[np.ndarray, " ranges"]) -> dict[str, Any]:
        """As `simulate` takes it."""
        values: dict[str, Any] = dict(
            zip(self.names, map(rounded, self.thetas(unit[None])[0]), strict=True)
        )
        for name, elements in self.vectors.items():
            values[name] = np.array([values.pop(element) for element in elements])
        return values

    def centre_and_corners(self) -> Units:
        corners = itertools.product((0.0, 1.0), repeat=len(self.ranged))
        return np.array([[0.5] * len(self.ranged), *corners])

    def ranged_values(self, truth: Mapping[str, Any]) -> str:
        """The part of a `truth` that the region leaves open, in words."""
        values = dict(truth)
        for name, elements in self.vectors.items():
            values |= dict(zip(elements, truth[name], strict=True))
        return ", ".join(f"{self.names[j]} = {values[self.names[j]]:.3g}" for j in self.ranged)

    def __str__(self) -> str:
        pairs = list(zip(self.names, self.ends, strict=True))
        ranges = [
            f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in pairs if low < high
        ]
        held = [f"{name} = {low:.4g}" for name, (low, high) in pairs if low == high]
        return "; ".join(filter(None, [", ".join(ranges), ", ".join(held)]))

    def content(self) -> dict[str, Any]:
        """For a saved file. None is an infinite end."""

        def domain(own: Range) -> dict[str, Any]:
            low, high = (end if math.isfinite(end) else None for end in (own.low, own.high))
            return {"low": low, "high": high, "kind": _KINDS[type(own)]}

        return {
            "names": list(self.names),
            "domains": [*map(domain, self.domains)],
            "ends": self.ends.tolist(),
            "vectors": self.vectors,
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        def domain(low: float | None, high: float | None, kind: str) -> Range:
            ends = -math.inf if low is None else low, math.inf if high is None else high
            return next(each for each in _KINDS if _KINDS[each] == kind)(*ends)

        domains = tuple(domain(**each) for each in content["domains"])
        return cls(tuple(content["names"]), domains, np.array(content["ends"]), content["vectors"])
