"""The regions that `Fit.size_map` and `Fit.learn_prior` use when none is given."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import InferenceError
from .._inference.solution import Regular
from .._likelihood.domains import Range, between
from .._study.maps.region import MOST_RANGES

Ends = tuple[float, float]

_OUTSIDE = 0.005
_STANDARD_ERRORS, _LONGEST_LOG = 3.0, 3.0
"""From the estimate to a limit that the signed root cannot give; and the most on the log scale."""
_USUAL_CORRELATION, _LARGEST_CORRELATION = 0.9, 0.99
_MOST_INFLATION = 2.0
"""Of a standard error, over what it would be with the other parameters known."""
_RATIO_OF_SCALES, _SPREAD_OVER_SCALE, _COARSE = 100.0, 8.0, 4.0


def _inflation(fit: Regular, j: int) -> float:
    """The root of the variance inflation factor, among the estimates that have a standard error."""
    errors = np.sqrt(np.diag(fit.covariance))
    kept = np.flatnonzero(errors > 0)
    correlations = fit.covariance[np.ix_(kept, kept)] / np.outer(errors[kept], errors[kept])
    return math.sqrt(
        np.linalg.pinv(correlations, hermitian=True).diagonal()[kept == j].max(initial=1.0)
    )


def wide_limits(fit: Regular, j: int) -> Ends:
    """The signed root's at 99%, inside the parameter's range, and from 0 where that is in it."""
    domain, estimate = fit.parameters.coordinates.ranges[j], fit.estimates[j]
    if domain.is_closed and not domain.may_be_zero:
        reach = min(max(_USUAL_CORRELATION, abs(estimate)), _LARGEST_CORRELATION)
        return -reach, reach
    centre = domain.unconstrain(estimate, np)
    error = math.sqrt(fit.covariance[j, j]) / np.exp(domain.log_jacobian(centre, np))
    ends = centre + _STANDARD_ERRORS * np.array([-1, 1]) * np.nan_to_num(error, nan=1.0)
    profile = fit.analysis(fit.parameters.names[j], fit.method("signed-root"))
    for side, below in enumerate((_OUTSIDE, 1 - _OUTSIDE)):
        with contextlib.suppress(InferenceError):
            if domain.contains(limit := profile.limit(below, 1 - below)[0]):
                ends[side] = domain.unconstrain(limit, np)
    if domain.logarithmic:
        ends = ends.clip(centre - _LONGEST_LOG, centre + _LONGEST_LOG)
    elif not domain.ends:
        # Where estimates are nearly collinear, the data rule out most of a box of marginal limits.
        ends = centre + (ends - centre) * min(1.0, _MOST_INFLATION / _inflation(fit, j))
    low, high = domain.constrain(ends, np)
    return 0.0 if domain.may_be_zero else low, high


def _region(fit: Regular, wanted: list[int], ends: Callable[[int], Ends]) -> dict[str, Any]:
    """Only six can have ranges. Dispersions and shapes come first, as sizes vary most with them."""
    names, domains = fit.parameters.names, fit.parameters.coordinates.ranges
    ranged = sorted(wanted, key=lambda j: not domains[j].ends)[:MOST_RANGES]
    return completed(fit, {names[j]: between(*ends(j)) for j in ranged})


def completed(fit: Regular, region: Any) -> Any:
    """With the estimate of each parameter that a user's region leaves out."""
    if not isinstance(region, Mapping):
        return region
    return dict(zip(fit.parameters.names, fit.estimates.tolist(), strict=True)) | dict(region)


def around_the_fit(fit: Regular) -> dict[str, Any]:
    return _region(fit, list(range(len(fit.parameters))), lambda j: wide_limits(fit, j))


def _rounded_outwards(domain: Range, ends: Ends) -> Ends:
    """To a grid whose step is a power of two, and at least half of the range."""
    if domain.may_be_zero:
        return 0.0, _COARSE ** math.ceil(math.log(ends[1], _COARSE))
    if domain.is_closed:
        return ends
    low, high = domain.unconstrain(np.array(ends), np)
    step = 2.0 ** math.ceil(math.log2((high - low) / 2))
    return tuple(domain.constrain(step * np.array([low // step, -(-high // step)]), np))


def for_learning(fit: Regular, symmetries: np.ndarray) -> dict[str, Any]:
    """It follows the responses only where nothing else says what a parameter's values may be.

    A location that the test is invariant to is held at 0, and such a scale at 1.
    """
    names, domains = fit.parameters.names, fit.parameters.coordinates.ranges
    symmetries = symmetries[(symmetries & ~fit.parameters.coordinates.nonnegative).any(axis=1)]
    # Of the parameters that each symmetry moves, one is the unit of the others.
    units = [
        int(np.argmax(moved & ~fit.parameters.coordinates.nonnegative)) for moved in symmetries
    ]
    in_a_group, x = symmetries.any(axis=0), fit.rows.x

    def ends(j: int) -> Ends:
        may_be_zero = domains[j].may_be_zero
        if j in units:
            return tuple(domains[j].constrain(np.array([-1.0, 1.0]), np))
        if in_a_group[j]:
            return (
                (0, _SPREAD_OVER_SCALE) if may_be_zero else (1 / _RATIO_OF_SCALES, _RATIO_OF_SCALES)
            )
        if may_be_zero and isinstance(x, dict) and "variance" in x:
            top = _SPREAD_OVER_SCALE * math.sqrt(np.median(x["variance"]))
            return 0.0, top * _COARSE ** math.ceil(
                math.log(max(fit.estimates[j] / top, 1), _COARSE)
            )
        return _rounded_outwards(domains[j], wide_limits(fit, j))

    # Where everything is invariant, only linear terms are left to learn, and any range will do.
    wanted = [j for j in range(len(domains)) if j not in units] or units[-1:]
    held = {
        names[j]: float(domains[j].constrain(np.float64(0), np)) for j in units if j not in wanted
    }
    return _region(fit, wanted, ends) | held
