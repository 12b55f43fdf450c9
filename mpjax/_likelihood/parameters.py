"""Named parameters, and the unconstrained coordinates in which all computation happens.

Throughout the package `theta` is the flat vector of parameters as declared, and `u` or `point` the
same vector in the unconstrained coordinates of `Coordinates`.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._arguments import numeric_array
from .._errors import MpjaxError, unknown_name
from .._jaxpr.tracing import is_traced
from .coordinates import Coordinates
from .domains import Range, Vector

MAX_PARAMETERS = 200

_Vectors = Float[Any, "*batch d"]


class Parameters:
    """The declared names, in declared order (JAX would sort a dict's keys)."""

    def __init__(self, declared: Mapping[str, Range | Vector]) -> None:
        if not isinstance(declared, Mapping) or not declared:
            raise MpjaxError("params must map each parameter's name to its range.")
        self.declared = dict(declared)
        self.slots: dict[str, int | slice] = {}
        names: list[str] = []
        ranges: list[Range] = []
        for name, domain in declared.items():
            if not isinstance(name, str) or not isinstance(domain, Range | Vector):
                raise MpjaxError(
                    f"The parameter {name!r} needs a text name and a range of real, positive, "
                    f"between(a, b) or vector(...), not {domain!r}."
                )
            size = domain.size if isinstance(domain, Vector) else 1
            if len(names) + size > MAX_PARAMETERS:
                raise MpjaxError(f"A model may have at most {MAX_PARAMETERS} parameters.")
            if isinstance(domain, Vector):
                self.slots[name] = slice(len(names), len(names) + size)
                names += [f"{name}[{j}]" for j in range(size)]
                ranges += [domain.element] * size
            else:
                self.slots[name] = len(names)
                names.append(name)
                ranges.append(domain)
        if len(set(names)) < len(names):
            raise MpjaxError(f"Two parameters share a name: {names}.")
        self.names = tuple(names)
        self.coordinates = Coordinates(tuple(ranges))

    def __len__(self) -> int:
        return len(self.names)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise unknown_name("parameter", name, self.names)
        return self.names.index(name)

    def unpack(self, theta: _Vectors) -> dict[str, Any]:
        return {name: theta[..., slot] for name, slot in self.slots.items()}

    def unpack_apart(self, first: Any, rest: Any) -> dict[str, Any]:
        """Like `unpack`, from two pieces that meet between parameters and never mix."""

        def value(slot: int | slice) -> Any:
            start, stop = (slot, None) if isinstance(slot, int) else (slot.start, slot.stop)
            piece, skip = (first, 0) if start < len(first) else (rest, len(first))
            return piece[start - skip] if stop is None else piece[start - skip : stop - skip]

        return {name: value(slot) for name, slot in self.slots.items()}

    def call(self, function: Any, theta: _Vectors, *args: Any) -> Any:
        """Call a user's function of the parameter dict."""
        return self.call_with(function, self.unpack(theta), *args)

    def call_with(self, function: Any, p: dict[str, Any], *args: Any) -> Any:
        try:
            return function(p, *args)
        except KeyError as error:
            if _raised_by_covariates(error, args):
                raise
            raise unknown_name("parameter", error.args[0], self.slots) from error

    def pack(self, values: Mapping[str, Any], role: str) -> _Vectors:
        """A dict of arrays as one array, with the parameters along the last axis."""
        if not isinstance(values, Mapping):
            raise MpjaxError(f"{role} must be a dict with the keys {list(self.slots)}.")
        for name in values:
            if name not in self.slots:
                raise unknown_name(f"parameter in {role}:", name, self.slots)
        xp = jnp if is_traced(dict(values)) else np
        parts = []
        for name, slot in self.slots.items():
            if name not in values:
                raise MpjaxError(f"{role} has no value for the parameter {name!r}.")
            try:
                part = xp.asarray(values[name], dtype=float)
            except (TypeError, ValueError) as error:
                raise MpjaxError(f"{name!r} in {role} must be numeric: {error}") from error
            if isinstance(slot, slice) and part.shape[-1:] != (slot.stop - slot.start,):
                raise MpjaxError(
                    f"{name!r} in {role} must have {slot.stop - slot.start} elements along its "
                    f"last axis, but has shape {part.shape}."
                )
            parts.append(part if isinstance(slot, slice) else part[..., None])
        shapes = [part.shape[:-1] for part in parts]
        try:
            batch = np.broadcast_shapes(*shapes)
        except ValueError as error:
            raise MpjaxError(f"The arrays in {role} have mismatched shapes: {shapes}.") from error
        return xp.concatenate([xp.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)

    def point(self, values: Mapping[str, Any], role: str) -> _Vectors:
        """One value of the parameters in unconstrained coordinates, checked where concrete."""
        theta = self.pack(values, role)
        if theta.ndim != 1:
            raise MpjaxError(f"{role} must give one value for each parameter, not arrays of them.")
        if is_traced(theta):
            return self.coordinates.unconstrain(theta)
        for name, element, value in zip(self.names, self.coordinates.ranges, theta, strict=True):
            if not element.contains(numeric_array(f"{name!r} in {role}", value)):
                raise MpjaxError(f"{name} = {value:g} in {role} is outside its range, {element}.")
        return self.coordinates.unconstrain(theta, np)

    def values(self, point: _Vectors) -> dict[str, Any]:
        """The inverse of `point`, with Python floats for scalars."""
        theta = self.coordinates.constrain(np.asarray(point), np)
        return {name: v if v.ndim else float(v) for name, v in self.unpack(theta).items()}


def _raised_by_covariates(error: KeyError, args: tuple[Any, ...]) -> bool:
    """With a dict of covariates in reach, a missing key need not be a parameter's."""
    return not error.args or any(isinstance(arg, Mapping) for arg in args)
