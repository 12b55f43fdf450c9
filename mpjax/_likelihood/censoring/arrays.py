"""Any observation scheme as plain arrays, which is all that compiled code sees of one."""

import functools
import itertools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arguments import numeric_array
from ..._errors import MpjaxError
from ..._jaxpr.tracing import is_traced
from ..._numerics.linalg import TINY
from ..._numerics.shapes import Flag, Scalar
from ..domains import Range, Support
from .base import AbstractObservation

End = Float[Array, "*rows"] | None
LogChance = Callable[[End, End], Scalar]
"""From the ends of an interval to the log of its probability."""


def just_above(value: Any, xp: ModuleType = np) -> Any:
    """The next float that compiled code can tell from `value`: it flushes subnormal ones to 0."""
    return xp.where(value == 0, TINY, xp.nextafter(value, np.inf))


def log_chance_by_survival(log_survival: Callable[[Scalar], Scalar], support: Range) -> LogChance:
    def at(end: Scalar) -> Scalar:
        inside = support.contains(end)
        value = log_survival(jnp.where(inside, end, support.typical))
        return jnp.where(inside, value, jnp.where(end <= support.low, 0.0, -jnp.inf))

    def log_chance(low: End, high: End) -> Scalar:
        reached = jnp.zeros(()) if low is None else at(low)
        return reached if high is None else reached + jnp.log(-jnp.expm1(at(high) - reached))

    return log_chance


def _first(conditions: Sequence[Flag], values: Sequence[Any], otherwise: Scalar) -> Scalar:
    """`jnp.select`, without its search."""
    for condition, value in zip(conditions[::-1], values[::-1], strict=True):
        otherwise = jnp.where(condition, value, otherwise)
    return otherwise


class Censoring(AbstractObservation):
    """Its ends are columns over the rows, or inside a map over the rows, one row's numbers."""

    intervals: tuple[tuple[End, End], ...]
    joined: tuple[bool, ...] = eqx.field(static=True)
    """For each interval, whether it starts where the one before ends, in every row."""

    if not TYPE_CHECKING:  # Equinox's own makes a pytree of each method that is called.
        __getattribute__ = object.__getattribute__

    def hidden(self) -> Sequence[tuple[End, End]]:
        return self.intervals

    @property
    def gaps(self) -> list[tuple[End, End]]:
        """The intervals in which a response is seen exactly."""
        lows, highs = zip(*self.intervals, strict=True)
        before = zip((None, *highs), lows, self.joined, strict=False)
        gaps = [(start, low) for start, low, joined in before if low is not None and not joined]
        return gaps if highs[-1] is None else [*gaps, (highs[-1], None)]

    def _holding(self, y: Scalar) -> list[Flag]:
        """For each interval, whether it holds y. Of two that do, the first counts."""
        return [
            jnp.logical_and(low is None or y >= low, high is None or y <= high)
            for low, high in self.intervals
        ]

    def hiding(self, y: Scalar) -> tuple[Flag, End, End]:
        """Whether y is hidden, and in which interval, so that one probability is compiled."""
        holding = self._holding(y)

        def end(side: int, open_end: float, spare: Scalar) -> End:
            ends = [interval[side] for interval in self.intervals]
            if all(value is None for value in ends):
                return None
            return _first(holding, [open_end if v is None else v for v in ends], spare)

        # A row that is seen takes the half-line from y, whose derivatives are finite.
        fixed = jax.lax.stop_gradient(y)
        low = end(0, -jnp.inf, fixed)
        high = end(1, jnp.inf, fixed if low is None else jnp.full((), jnp.inf))
        return functools.reduce(jnp.logical_or, holding), low, high

    def recorded(self, y: Scalar) -> Scalar:
        """What a data set holds: a hidden response is replaced by an end of its interval."""
        ends = []
        for (_, before), (low, high) in itertools.pairwise([(None, None), *self.intervals]):
            end = low
            if low is not None and before is not None:
                end = jnp.where(low > before, low, just_above(low, jnp))
            if high is not None:
                end = high if end is None else jnp.where(jnp.isfinite(high), high, end)
            ends.append(end)
        return _first(self._holding(y), ends, y)


def _end(value: Any, support: Range) -> Any:
    if value is None or is_traced(value):
        return value if value is None else jnp.asarray(value, dtype=float)
    plain = np.asarray(value, dtype=object)
    endless = (plain == np.inf) | (plain == -np.inf)
    numeric_array("A censoring time", np.where(endless, 0.0, value))
    ends = np.array(value, dtype=float)
    if ends.ndim > 1 or not np.all(endless | ((ends >= support.low) & (ends <= support.high))):
        raise MpjaxError(f"Censoring needs one time, or one for each row, inside {support}.")
    return np.where(ends <= support.low, -np.inf, np.where(ends >= support.high, np.inf, ends))


def censoring_of(observation: Any, support: Support) -> Censoring:
    """A scheme's intervals, checked. Their ends are not yet one for each row."""
    if not isinstance(observation, AbstractObservation):
        raise MpjaxError(
            "observation must be an AbstractObservation, such as RightCensoring(at), not "
            f"{observation!r}."
        )
    if not isinstance(support, Range):
        raise MpjaxError(f"Censoring needs a real or positive support, not {support}.")
    name, given = type(observation).__name__, observation.hidden()
    pairs = isinstance(given, list | tuple) and all(isinstance(p, list | tuple) for p in given)
    if not pairs or {len(pair) for pair in given} != {2}:
        raise MpjaxError(f"{name}.hidden() must return a list of (low, high), not {given!r}.")
    flat = [_end(value, support) for pair in given for value in pair]
    if any(end is None for end in flat[1:-1]) or all(end is None for end in flat):
        raise MpjaxError(f"In {name}.hidden(), only the first or the last end may be None.")
    if len(lengths := {len(end) for end in flat if np.ndim(end)}) > 1:
        raise MpjaxError(f"Mismatched lengths: the ends in {name}.hidden() have {lengths} rows.")
    ends = [] if is_traced(flat) else [end for end in flat if end is not None]
    if any(np.any(a > b) for a, b in itertools.pairwise(ends)):
        raise MpjaxError(f"The intervals of {name}.hidden() must rise, and not overlap.")
    if ends and np.any(flat[0] is not None and flat[-1] is None and flat[0] <= support.low):
        raise MpjaxError(f"Censoring needs one time, or one for each row, inside {support}.")
    meets = [
        bool(ends) and bool(np.all(a == b)) for a, b in zip(flat[1::2], flat[2::2], strict=False)
    ]
    return Censoring(tuple(zip(flat[::2], flat[1::2], strict=True)), (False, *meets))
