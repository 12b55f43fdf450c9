"""Where else a higher maximum may be: across a boundary, along a variance, or anywhere."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._likelihood.coordinates import Coordinates
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._likelihood.simpler import AT_THE_END, Simpler
from .._numerics.derivatives import choose
from .._numerics.linalg import diagonal, dot
from .._numerics.newton import MOST_EVALUATIONS
from .._numerics.quadratic import Maximum
from .._numerics.shapes import Flag, Point, Responses, Scalar
from .._status import Status
from .ranking import LEAST_GAIN

_WELL_INSIDE = 3.0
"""In conditional standard errors."""
_FAR_INSIDE = -2.0
"""A log or logit, towards the simpler family. From there a run meets any peak on its way."""
_GRID_RATIO, _MOST_GRID_POINTS = 2.0, 20
_TO_REACH_THE_GRID, _FOR_A_GRID_POINT, _FOR_A_RESTART = 15, 3, 25
"""Evaluations."""
_STANDARD_ERRORS, _LOG_SHIFT = 3.0, 2.0
_STRETCHES = (4.0, 16.0, 0.25)


class Run(NamedTuple):
    """One run of Newton's method."""

    start: Point
    """NaN skips the run."""
    held: Point
    """1 for a coordinate that stays at its start. Such a run only surveys."""
    patience: Array
    """After this many evaluations it ends, unless it is above the best so far."""
    is_guess: Flag
    """A guess may run up a spike, as where a mixture's variance goes to 0. That is no maximum."""

    @classmethod
    def plain(cls, start: Point) -> Self:
        return cls(start, jnp.zeros(len(start)), jnp.array(MOST_EVALUATIONS), jnp.array(False))


@dataclass(frozen=True)
class Search(abc.ABC):
    """A series of runs, numbered from 0. It is asked about other numbers too, to no effect."""

    coordinates: Coordinates
    start: Point
    free: Bool[Array, " d"]

    @property
    @abc.abstractmethod
    def length(self) -> int: ...

    @abc.abstractmethod
    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run: ...

    def blank(self) -> PyTree:
        return ()

    def remember(
        self, number: Array, best: Maximum, memory: PyTree, found: Maximum, slope: Scalar
    ) -> PyTree:
        """`slope` is that of the profile along the coordinate that the run held."""
        return memory


class AcrossZero(Search):
    """From 0 if the variances are positive, and from inside if not. Nearer in, if that fails."""

    @property
    def length(self) -> int:
        return 3

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        point, unit = best.local.point, jnp.abs(diagonal(best.local.curvature)) ** -0.5
        nonnegative = self.coordinates.nonnegative & self.free
        at_zero = nonnegative & (point == 0)
        inside = jnp.where(jnp.isfinite(unit), _WELL_INSIDE * unit / (number + 1) ** 2, 1)
        other = jnp.where(at_zero, inside, jnp.where(nonnegative & ~at_zero.any(), 0.0, point))
        wanted = (number == 0) | ((best.status != Status.OK) & at_zero.any())
        return Run.plain(jnp.where(wanted, other, jnp.nan))


@dataclass(frozen=True)
class ToTheEnd(Search):
    """From the simpler family's end of the range; and from far inside, if that end is the best."""

    simpler: Simpler

    @property
    def length(self) -> int:
        return 2

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        point = best.local.point
        wanted = self.free[-1] & (self.simpler.is_at(point) == (number == 1))
        other = point.at[-1].set(
            self.simpler.side * jnp.where(number == 0, AT_THE_END, _FAR_INSIDE)
        )
        return Run.plain(jnp.where(wanted, other, jnp.nan))


@dataclass(frozen=True)
class OtherSign(Search):
    """A correlation often has a maximum of each sign, and the slopes' spread differs between them.

    One run keeps that spread, and another comes down from a large one.
    """

    large: Float[Array, " correlations"]

    @property
    def length(self) -> int:
        return 2 * len(self.large)

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        which, from_above = jnp.divmod(number, 2)
        j, point = jnp.array(self.coordinates.correlations)[which], best.local.point
        # The second row of the Cholesky factor has this length, and a correlation of 0.8.
        sd = jnp.where(from_above, self.large[which], jnp.hypot(point[j - 1], point[j]))
        other = point.at[j - 1].set(0.6 * sd).at[j].set(-jnp.copysign(0.8 * sd, point[j]))
        return Run.plain(jnp.where(self.free, other, point))


class _Surveyed(NamedTuple):
    point: Point
    value: Scalar


class _Survey(NamedTuple):
    last: _Surveyed
    slope: Scalar
    peak: _Surveyed
    """Beside the highest peak so far, other than the best maximum."""


@dataclass(frozen=True)
class Scan(Search):
    """Each standard deviation in turn is profiled down a geometric grid. Then one more run starts
    wherever the profile showed a peak that is not the known one.
    """

    axes: Float[np.ndarray, "scanned d"]
    """Rows of the identity."""
    ranges: Float[Array, "scanned 2"]

    @property
    def length(self) -> int:
        return len(self.axes) * (_MOST_GRID_POINTS + 1)

    def _grid(self, number: Array) -> tuple[Point, Array, Array, Scalar]:
        """The axis, the index on its grid, how many points the grid has, and the value there."""
        which, index = jnp.divmod(number, _MOST_GRID_POINTS + 1)
        axis, (low, high) = jnp.asarray(self.axes)[which], jnp.log(self.ranges)[which]
        count = jnp.ceil((high - low) / np.log(_GRID_RATIO) + 1).clip(2, _MOST_GRID_POINTS)
        count = jnp.where(jnp.any(self.free & (axis > 0)), count, 0)
        log = high - index * jnp.maximum(high - low, 1.0) / (count - 1)
        is_log = jnp.any(self.coordinates.logarithmic & (axis > 0))
        return axis, index, count, jnp.where(is_log, log, jnp.exp(log))

    def blank(self) -> _Survey:
        none = _Surveyed(self.start * jnp.nan, jnp.full((), -jnp.inf))
        return _Survey(none, -jnp.ones(()), none)

    def propose(self, number: Array, best: Maximum, memory: _Survey) -> Run:
        axis, index, count, value = self._grid(number)
        point = jnp.where(index == 0, best.local.point, memory.last.point)
        # A variance at exactly 0 would never leave it.
        lowest = jnp.where(
            self.coordinates.nonnegative & self.free, self.ranges[:, 0] @ self.axes, 0.0
        )
        point = jnp.where(axis > 0, value, jnp.where(point == 0, lowest, point))
        patience = jnp.where(index == 0, _TO_REACH_THE_GRID, _FOR_A_GRID_POINT)
        surveys = Run(jnp.where(index < count, point, jnp.nan), axis, patience, jnp.array(False))
        return choose(index == _MOST_GRID_POINTS, Run.plain(memory.peak.point), surveys)

    def remember(
        self, number: Array, best: Maximum, memory: _Survey, found: Maximum, slope: Scalar
    ) -> _Survey:
        axis, index, count, value = self._grid(number)
        profile = found.local.value + dot(found.step, found.local.gradient) / 2
        here, known = _Surveyed(found.local.point, profile), dot(best.local.point, axis)
        between = (slope > 0) & (memory.slope <= 0)
        below = (slope <= 0) & (index == count - 1)
        is_known = jnp.where(below, known <= value, known >= value)
        is_known &= below | (index == 0) | (known <= dot(memory.last.point, axis))
        beside = choose(between & (memory.last.value > profile), memory.last, here)
        is_known &= (best.status == Status.OK) & (beside.value < best.local.value + LEAST_GAIN)
        is_peak = (between | below) & ~is_known & (beside.value > memory.peak.value)
        survey = _Survey(here, slope, choose(is_peak, beside, memory.peak))
        survey = choose(index < count, survey, memory)
        return choose((number < 0) | (index == _MOST_GRID_POINTS), self.blank(), survey)


class Restarts(Search):
    """From larger and smaller scales and shapes, and from a few standard errors away."""

    @property
    def _directions(self) -> Float[np.ndarray, "runs d"]:
        size, bounded = len(self.start), self.coordinates.bounded
        alternating = (-1.0) ** np.arange(size)
        halves = [np.ones(size), alternating][: 1 + (size > 1)]
        halves = [np.where(bounded, np.inf, 0.0)] * bool(bounded.any()) + halves
        return np.array([sign * half for half in halves for sign in (1, -1)])

    @property
    def length(self) -> int:
        return len(self._directions)

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        nonnegative, bounded = self.coordinates.nonnegative, self.coordinates.bounded
        centre = jnp.where(best.status == Status.OK, best.local.point, self.start)
        errors = jnp.sqrt(diagonal(best.inverse.matrix))
        shift = _STANDARD_ERRORS * errors * jnp.asarray(self._directions)[number]
        shift = jnp.where(bounded, jnp.nan_to_num(shift).clip(-_LOG_SHIFT, _LOG_SHIFT), shift)
        return self._guess(
            jnp.where(nonnegative, (centre + errors) * jnp.exp(shift), centre + shift)
        )

    def _guess(self, point: Point) -> Run:
        run = Run.plain(jnp.where(self.free, point, self.start))
        return run._replace(patience=jnp.array(_FOR_A_RESTART), is_guess=jnp.array(True))


@dataclass(frozen=True)
class OtherPeak(Restarts):
    """For a model that knows where its second peak would be."""

    start_beside: Callable[[Point], Point]

    @property
    def length(self) -> int:
        return 1

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        other = self.start_beside(self.coordinates.unmixed(best.local.point))
        return self._guess(self.coordinates.mixed(other))


class Stretches(Restarts):
    """Jeffreys' penalty gives a peak for each set of rows whose fit is not yet saturated. They lie
    at multiples of the coefficients.
    """

    @property
    def length(self) -> int:
        return len(_STRETCHES)

    def propose(self, number: Array, best: Maximum, memory: PyTree) -> Run:
        stretch = jnp.where(self.coordinates.bounded, 1.0, jnp.asarray(_STRETCHES)[number])
        return self._guess(best.local.point * stretch)


def searches_for(
    likelihood: Likelihood, y: Responses, rows: Rows, start: Point, free: Bool[Array, " d"]
) -> list[Search]:
    """None at all for a likelihood that is known to have one peak."""
    shared = likelihood.coordinates, start, free
    searches: list[Search] = [AcrossZero(*shared)] if likelihood.coordinates.has_boundary else []
    if likelihood.simpler is not None:
        searches.append(ToTheEnd(*shared, likelihood.simpler))
    if ranges := likelihood.spreads_to_scan(start, y, rows):
        if spreads := [ranges[j - 1] for j in likelihood.coordinates.correlations]:
            searches.append(OtherSign(*shared, jnp.sqrt(jnp.array(spreads).prod(axis=1))))
        axes = np.eye(len(start))[list(ranges)]
        searches.append(Scan(*shared, axes, jnp.array(list(ranges.values()))))
    if other_peak := likelihood.other_peak:
        searches.append(OtherPeak(*shared, lambda point: other_peak(point, y, rows)))
    if likelihood.penalised:
        searches.append(Stretches(*shared))
    if likelihood.penalised or not likelihood.unimodal:
        searches.append(Restarts(*shared))
    return searches
