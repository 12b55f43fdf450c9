"""Smooth a rejection rate over the unit cube, by Gaussian process regression.

Rates go to Anscombe's (1948) arcsine scale, where the variance is 1/(4m + 2) for m replicates at
any rate. The covariance is Matérn's of order 3/2, with a length for each axis, plus a nugget. With
discrete data the size is a saw-tooth, and the nugget keeps the teeth that a smooth fit would hide.
The hyperparameters maximise the marginal likelihood (Rasmussen and Williams, 2006, chapter 5).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .counts import Counts, rejected, used
from .region import Units

Values = Float[np.ndarray, " points"]

_LEVEL_VARIANCE = 0.1**2
"""Of the constant about the mean of the data: vague, on a scale that ends at π/2."""
_USUAL_LENGTH = 0.6
"""Each length has a lognormal prior about this, with a standard deviation of 1."""
_LENGTHS, _LEAST_NUGGET, _MOST_SPREAD = (0.004, 30.0), 1e-5, 2.0
_MOST_ITERATIONS = 20


def from_arcsine(value: Values) -> Values:
    return np.sin(np.clip(value, 0, math.pi / 2)) ** 2


def _squared_gaps(first: Units, second: Units) -> Float[np.ndarray, "ranges first second"]:
    return (first.T[:, :, None] - second.T[:, None, :]) ** 2


def _covariance(logs: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smooth part and the nugget; and the factor of the smooth part's slope in a log length.

    `logs` are those of the standard deviations of the two parts, and then of the lengths.
    """
    spread, nugget, *lengths = np.exp(logs)
    distance = np.sqrt(3 * np.tensordot(np.array(lengths) ** -2.0, gaps, 1))
    decay = spread**2 * np.exp(-distance)
    return (1 + distance) * decay, nugget**2 * (distance == 0), 3 * decay


class Prediction(NamedTuple):
    """On the arcsine scale."""

    mean: Values
    variance: Values
    whitened: Float[np.ndarray, "observed points"]
    """The covariances with the observed values, over their Cholesky factor."""


class Surface:
    def __init__(
        self, units: Units, counts: Counts, side: int, alpha: float, se: float, start: Any = None
    ) -> None:
        """Of one method's size against that alternative. `start` is an earlier fit's `logs`.

        The surface is never taken to vary by less than `se` does at a rate of `alpha`.
        """
        from scipy import linalg, optimize

        least_spread = se / (2 * math.sqrt(alpha * (1 - alpha)))  # On the arcsine scale.
        self._units, counts = units[used(counts) > 0], counts[used(counts) > 0]
        rejections, results = rejected(counts)[:, side], used(counts)
        values = np.arcsin(np.sqrt((rejections + 3 / 8) / (results + 3 / 4)))
        self._level, self._noise = np.average(values, weights=results), 1 / (4 * results + 2)
        self._values, gaps = values - self._level, _squared_gaps(self._units, self._units)
        spreads = (least_spread, _MOST_SPREAD), (_LEAST_NUGGET, _MOST_SPREAD)
        bounds = np.log([*spreads, *[_LENGTHS] * len(gaps)])
        if start is None:
            spread = np.std(values) + least_spread
            start = np.log([spread, spread / 3, *[_USUAL_LENGTH] * len(gaps)])
        # A nugget that has shrunk to nothing has no gradient, and could never come back.
        start = np.maximum(start, [-np.inf, math.log(least_spread), *bounds[2:, 0]])
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-4}
        self.logs = optimize.minimize(
            self._objective,
            start.clip(*bounds.T),
            (gaps,),
            jac=True,
            bounds=bounds,
            options=options,
        ).x
        self._factor = self._factor_of(*_covariance(self.logs, gaps)[:2])
        self._whitened_values = linalg.solve_triangular(self._factor, self._values, lower=True)

    def _factor_of(self, smooth: np.ndarray, nugget: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(smooth + nugget + _LEVEL_VARIANCE + np.diag(self._noise))

    def _objective(self, logs: np.ndarray, gaps: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of the hyperparameters, and its gradient."""
        from scipy import linalg

        smooth, nugget, slope = _covariance(logs, gaps)
        factor = self._factor_of(smooth, nugget)
        inverse = linalg.cho_solve((factor, True), np.eye(len(factor)), check_finite=False)
        weights, unusual = inverse @ self._values, logs[2:] - math.log(_USUAL_LENGTH)
        value = (weights @ self._values + unusual @ unusual) / 2 + np.log(factor.diagonal()).sum()
        pull = inverse - np.outer(weights, weights)
        lengths = np.tensordot(gaps, pull * slope) * np.exp(-2 * logs[2:]) / 2 + unusual
        return value, np.array([np.vdot(pull, smooth), np.vdot(pull, nugget), *lengths])

    def _prior(self, first: Units, second: Units) -> np.ndarray:
        smooth, nugget, _ = _covariance(self.logs, _squared_gaps(first, second))
        return smooth + nugget + _LEVEL_VARIANCE

    def variation_over(self, distance: float) -> float:
        """The usual change in the rate between truths that far apart along each axis."""
        origin = np.zeros((1, self._units.shape[1]))
        same, apart = self._prior(origin, np.vstack([origin, origin + distance]))[0]
        return math.sqrt(2 * (same - apart)) * math.sin(2 * self._level)

    def predict(self, units: Units) -> Prediction:
        from scipy import linalg

        whitened = linalg.solve_triangular(
            self._factor, self._prior(self._units, units), lower=True
        )
        variance = self._prior(units[:1], units[:1])[0] - np.sum(whitened**2, axis=0)
        mean = self._level + self._whitened_values @ whitened
        return Prediction(mean, np.maximum(variance, 0.0), whitened)

    def error_of_gaps(self, units: Units, found: Prediction, other: int) -> Values:
        """The standard deviation of each point's difference from the point numbered `other`."""
        shared = (
            self._prior(units[other][None], units)[0] - found.whitened[:, other] @ found.whitened
        )
        return np.sqrt(np.maximum(found.variance + found.variance[other] - 2 * shared, 0.0))
