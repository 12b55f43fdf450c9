"""Find the locations and scales that a test is invariant to, so that Z can ignore them.

A replicate's data depend only on its index and its truth. If the same indices give the same
statistics when a parameter is shifted, or when several are multiplied by one factor, then the size
cannot depend on that direction. A Z that reads only the other directions keeps the invariance.
"""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from ..._jaxpr.settings import standard_settings
from ..._model.model import Model, definition_of
from ..._priors.validation import has_log_scale
from ..driver import Driver
from ..engine import Engine, Segment
from ..indices import FIRST_FOR_LEARNING
from ..request import Request, resolved
from ..tally import Arrays

_REPLICATES = 48
_SAME_STATISTIC, _SHARE_THE_SAME = 1e-3, 0.9
_MOST_SCALES_PAIRED = 4

Symmetries = Bool[np.ndarray, "symmetries d"]
"""Each row marks the parameters that move together, on the log scale where they have one."""


def _pilot(driver: Driver, engine: Engine, thetas: np.ndarray) -> list[Arrays]:
    truths = engine.request.model.parameters.coordinates.unconstrain(thetas, np)
    indices = FIRST_FOR_LEARNING - _REPLICATES, FIRST_FOR_LEARNING
    tallies = driver.tallies(engine, [Segment(truth, *indices) for truth in truths], "looking")
    return [tally.records for tally in tallies]


def _agree(first: Arrays, second: Arrays) -> bool:
    """A replicate that fails both times says nothing."""
    before, after = (
        np.where(np.isnan(each["estimate"]), np.nan, each["statistic"][:, 0, 0])
        for each in (first, second)
    )
    telling = np.sum(~np.isnan(before) | ~np.isnan(after))
    same = np.sum(np.abs(before - after) < _SAME_STATISTIC)
    return bool(same > _SHARE_THE_SAME * max(telling, 10))


def find_symmetries(
    driver: Driver, engine: Engine, thetas: Float[np.ndarray, "k d"], shifts: Any = None
) -> Symmetries:
    """Those that hold at each of `thetas`. The engine keeps its records.

    A shift that is small beside an estimate's own scatter would pass for a symmetry. Unless
    `shifts` are given, they are that scatter, which an engine for tuning records.
    """
    domains = engine.request.model.parameters.coordinates.ranges
    size, originals = len(domains), _pilot(driver, engine, thetas)
    if shifts is None:
        estimates = np.nan_to_num([each["parameters"] for each in originals])
        shifts = np.ptp(np.quantile(estimates, [0.1, 0.9], axis=1), axis=0)
    scatter = np.broadcast_to(shifts, thetas.shape)

    def moved(marked: np.ndarray) -> np.ndarray:
        found = thetas.copy()
        for j in np.flatnonzero(marked):
            if domains[j].may_be_zero:
                found[:, j] *= np.e
            elif domains[j].logarithmic:
                found[:, j] = domains[j].constrain(domains[j].unconstrain(found[:, j], np) + 1, np)
            else:
                found[:, j] += scatter[:, j] + (scatter[:, j] == 0)
        return found

    def holds(members: tuple[int, ...]) -> bool:
        others = _pilot(driver, engine, moved(np.isin(np.arange(size), members)))
        return all(map(_agree, originals, others))

    movable = [j for j, domain in enumerate(domains) if has_log_scale(domain) or not domain.ends]
    found = [(j,) for j in movable if holds((j,))]
    scales = [j for j in movable if domains[j].ends == 1 and (j,) not in found]
    groups = [*itertools.combinations(scales, 2)] if 2 < len(scales) <= _MOST_SCALES_PAIRED else []
    for group in [*groups, tuple(scales)]:
        is_new = len(group) > 1 and not set(group) & {j for each in found for j in each}
        found += [group] if is_new and holds(group) else []
    return np.array([np.isin(np.arange(size), each) for each in found]).reshape(-1, size) > 0


@standard_settings()
def symmetries_near(
    estimates: np.ndarray, covariance: np.ndarray, model: Model, **design: Any
) -> Symmetries:
    """Of the signed root, about a fit. `design` is the interest, n, x and the censoring."""
    coordinates = definition_of(model).parameters.coordinates
    errors = np.sqrt(np.nan_to_num(np.diag(covariance)))
    # A standard deviation of exactly 0 is the same in any units, so it would hide a common scale.
    usual = np.abs(estimates[coordinates.bounded]).max(initial=0.0) or errors.max()
    theta = np.where(coordinates.nonnegative & (estimates == 0), usual, estimates)
    truths = coordinates.unconstrain(theta[None], np)
    request = Request.of(model, methods="signed-root", truths=truths, keep=True, **design)
    engine = Engine(resolved([request])[0])
    with Driver(None, progress=False) as driver:
        return find_symmetries(driver, engine, theta[None], 2 * errors)
