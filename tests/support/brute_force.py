"""A slow search for maxima in NumPy, and mpjax's results judged by it. They share no code."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import mpjax as mp

QUANTILE = stats.norm.ppf(0.975)
SAME_HEIGHT, SAME_ROOT = 2e-3, 0.02
STEP, LENGTHS = 1e-5, 4.0 ** np.arange(1, -9, -1)


@dataclass
class Case:
    """`log_likelihood` takes points along the first axis, with coordinates of the order of 1."""

    fit: Callable
    log_likelihood: Callable
    size: int
    interest: str
    index: int
    null: float = 0.0
    coordinate: Callable = float
    """Of a value of the interest."""
    starts: int = 32
    data: object = None


def ascend(function, points, iterations=150):
    """BFGS from all the points at once, with central differences. It gives points and heights."""
    points, size = points.copy(), points.shape[1]

    def heights(at):
        values = function(at.reshape(-1, size)).reshape(at.shape[:-1])
        return np.where(np.isfinite(values), values, -np.inf)

    def slopes(at):
        up, down = heights(
            at[:, None] + STEP * np.array([1, -1])[:, None, None, None] * np.eye(size)
        )
        return np.nan_to_num((up - down) / (2 * STEP), posinf=0, neginf=0)

    values, gradients, going = heights(points), slopes(points), np.arange(len(points))
    inverses = np.eye(size) / (1 + np.linalg.norm(gradients, axis=1))[:, None, None]
    for _ in range(iterations):
        steps = np.einsum("sij,sj->si", inverses[going], gradients[going])
        steps /= np.maximum(1, np.abs(steps).max(axis=1, keepdims=True))
        trials = heights(points[going, None] + LENGTHS[:, None] * steps[:, None])
        steps *= LENGTHS[trials.argmax(axis=1), None]
        gains = trials.max(axis=1) > values[going] + 1e-11
        going, steps = going[gains], steps[gains]
        values[going] = trials.max(axis=1)[gains]
        if not len(going):
            break
        points[going] += steps
        change = gradients[going] - slopes(points[going])
        gradients[going] -= change
        bend = np.sum(steps * change, axis=1)[:, None, None]
        left = np.eye(size) - steps[:, :, None] * change[:, None] / bend
        updated = left @ inverses[going] @ left.mT + steps[:, :, None] * steps[:, None] / bend
        inverses[going] = np.where(bend > 1e-14, updated, 4 * inverses[going])
    return points, values


def highest(case, held=None, near=None):
    """The best point and its height, with the interest's coordinate `held` if that is given."""
    rng, size = np.random.default_rng(0), case.size - (held is not None)

    def function(points):
        whole = points if held is None else np.insert(points, case.index, held, axis=1)
        return case.log_likelihood(whole)

    cloud = rng.normal(size=(20 * case.starts, size)) * rng.choice(
        [0.5, 2, 4], (20 * case.starts, 1)
    )
    if held is not None and abs(held) > 8:  # The others may then be as far out.
        cloud[::2] *= abs(held) / 4
    with np.errstate(all="ignore"):
        order = np.argsort(-np.nan_to_num(function(cloud), nan=-np.inf))
        starts = [cloud[order[: case.starts // 2]], cloud[: case.starts // 2]]
        starts += [] if near is None else [np.delete(near, case.index)[None]]
        points, values = ascend(function, np.vstack(starts))
        points, values = ascend(function, points[np.argsort(-values)[:3]])
    return points[values.argmax()], values.max()


def judged(case):
    """One of right, flagged, wrong, refused and "no answer"; and what was seen.

    A result is flagged if it differs from the search's and its status is not ok. There is no answer
    if mpjax refuses and the search finds no bounded interval either.
    """
    point, top = highest(case)

    def root(coordinate):
        return np.sqrt(2 * max(top - highest(case, coordinate, point)[1], 0))

    try:
        with warnings.catch_warnings(action="ignore"):
            fit = case.fit()
            test = fit.test(case.interest, case.null, method="signed-root")
            interval = fit.interval(case.interest, method="signed-root")
    except mp.MpjaxError as error:
        far = point[case.index] + np.array([-30, 30])
        bounded = abs(point[case.index]) < 30 and min(map(root, far)) > QUANTILE and top < 100
        return "refused" if bounded else "no answer", str(error)

    misses = []
    if abs(fit.log_likelihood - top) > SAME_HEIGHT:
        misses.append((fit.status, f"log-likelihood {fit.log_likelihood:.4f}, not {top:.4f}"))
    if abs(abs(test.r) - (right := root(case.coordinate(case.null)))) > SAME_ROOT:
        misses.append((test.status, f"R {test.r:.3f}, not {right:.3f}"))
    for limit in interval:
        with np.errstate(all="ignore"):
            coordinate = case.coordinate(limit)
        right = root(
            point[case.index] + 10 * np.sign(coordinate) if np.isinf(coordinate) else coordinate
        )
        is_an_end = limit == 0 or np.isinf(limit)
        if right > QUANTILE + SAME_ROOT or (right < QUANTILE - SAME_ROOT and not is_an_end):
            misses.append((interval.status, f"R at the limit {limit:.5g} is {right:.3f}"))
    calm = (mp.Status.OK, mp.Status.ON_BOUNDARY)  # A simpler family warns of no lower maximum.
    unwarned = fit.status in calm and any(status in calm for status, _ in misses)
    verdict = "wrong" if unwarned else "flagged" if misses else "right"
    return verdict, "; ".join(text for _, text in misses)
