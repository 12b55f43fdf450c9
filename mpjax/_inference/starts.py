"""Fit one data set from several starts, and explain a failure."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._errors import InferenceError, MpjaxError
from .._model.expectations import has_formula
from .._model.information import declared_information
from .._model.likelihood import Likelihood, Rows
from .._model.model import Model
from .._model.resolution import MOVING_SUPPORT, has_moving_support, resolve
from .._numerics.compiling import quick_jit
from .._numerics.newton import Maximum
from .._status import Status
from .maxima import maximum_likelihood

_STARTS, _MOST_STARTS = 12, 48
_ROWS_FOR_ALL_STARTS = 2000
_EXTREME_LOG = 18.0
_NO_DENSITY = (
    "The total mass could not be confirmed as 1 either: check that log_density returns the log of "
    "the density, and not the density or minus its log."
)

compiled_fit = quick_jit(lambda likelihood, y, rows, start: y.size * len(start))(maximum_likelihood)


def _generic_starts(model: Model, y: np.ndarray) -> Iterator[np.ndarray]:
    """The origin, then mixtures of what locations, scales, rates and shapes are apt to be."""
    ranges = model._parameters.coordinates.ranges
    columns = y.reshape(len(y), -1)
    rng = np.random.default_rng(0)
    yield np.zeros(len(ranges))
    for attempt in range(_MOST_STARTS):
        point = np.zeros(len(ranges))
        for j, element in enumerate(ranges):
            column = columns[:, rng.integers(columns.shape[1])]
            place = np.median(column) if attempt < 2 else np.quantile(column, rng.uniform(0.1, 0.9))
            spread, size = np.std(column) or 1.0, np.mean(np.abs(column)) or 1.0
            jitter = 0.3 * rng.normal()
            if element.ends == 0:
                options = [place, jitter / 3, jitter / 3, np.log(size), 0.0]
            elif element.ends == 1:
                options = [np.log(spread), np.log(size), jitter, jitter, -np.log(size)]
            else:
                options = [0.0, jitter, jitter, 3 * jitter, 3 * jitter]
            point[j] = options[attempt if attempt < 2 else rng.integers(len(options))]
        yield point


def _with_values(model: Model, point: np.ndarray, values: Any, role: str) -> np.ndarray:
    if not isinstance(values, Mapping):
        raise MpjaxError(f"{role} must be a dict of parameter values, not {values!r}.")
    return model._parameters.point({**model._parameters.values(point), **values}, role)


def _rank(best: Maximum) -> tuple[float, bool]:
    """A regular maximum beats any failure but a supremum that is higher and finite."""
    value = float(best.local.value)
    regular = bool(best.status == Status.OK)
    with np.errstate(all="ignore"):
        settled = regular or float(best.step @ best.local.gradient) < 1e-6
    return (round(value, 5) if settled and np.isfinite(value) else -np.inf), regular


def _confirmed(
    best: Maximum, climb: Callable[[np.ndarray], Maximum], logarithmic: np.ndarray
) -> Maximum:
    """Rounding can fake a maximum on the way to an infinite shape. A real one is found twice."""
    point = np.asarray(best.local.point)
    extreme = logarithmic & (np.abs(point) > _EXTREME_LOG)
    if best.status != Status.OK or not extreme.any():
        return best
    errors = np.sqrt(np.diag(np.asarray(best.inverse.matrix)))
    for side in (1, -1):
        again = climb(point + side * extreme * np.minimum(errors, 1.0))
        if again.status != Status.OK or np.any(np.abs(again.local.point - point) > 0.01 * errors):
            return best._replace(status=np.asarray(Status.NO_FINITE_MLE))  # pyright: ignore[reportArgumentType]
    return best


def best_fit(
    model: Model, likelihood: Likelihood, y: np.ndarray, rows: Rows, start: Any
) -> Maximum:
    """A start that the user or the model gives is trusted if it converges."""
    origin = np.zeros(len(model._parameters))

    def climb(point: np.ndarray) -> Maximum:
        return jax.device_get(compiled_fit(likelihood, y, rows, point))

    def run(point: np.ndarray) -> Maximum:
        return _confirmed(climb(point), climb, likelihood.coordinates.logarithmic)

    tried: list[Maximum] = []
    if start is not None or model._start is not None:
        suggested = origin
        if model._start is not None:
            values = model._start(y, rows.x)
            try:
                suggested = _with_values(model, origin, values, "the model's start")
            except MpjaxError:
                # Degenerate data give a variance of 0, say; the fit's own message is clearer.
                if not isinstance(values, Mapping) or not set(values) <= set(model.params):
                    raise
        tried.append(
            run(suggested if start is None else _with_values(model, suggested, start, "start"))
        )
        if tried[0].status == Status.OK:
            return tried[0]
    enough = _STARTS if rows.n <= _ROWS_FOR_ALL_STARTS else 2
    for point in _generic_starts(model, y):
        tried.append(run(point))
        if len(tried) >= 4 * enough or (len(tried) >= enough and _rank(max(tried, key=_rank))[1]):
            break
    best = max(tried, key=lambda fit: (_rank(fit), float(fit.local.value)))
    if best.status != Status.OK:
        raise _explain(model, likelihood, rows, best)
    return best


def _unidentified(model: Model, information: np.ndarray) -> list[str]:
    if not np.isfinite(information).all():
        return []
    scale = np.sqrt(np.diag(information)) + 1e-300
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    involved = np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-4
    return [name for name, flag in zip(model._parameters.names, involved, strict=True) if flag]


def _explain(model: Model, likelihood: Likelihood, rows: Rows, best: Maximum) -> MpjaxError:
    status, point = Status(int(best.status)), best.local.point
    if not np.isfinite(best.local.value):
        return InferenceError(
            status,
            "The log-likelihood or its derivatives were not finite at any starting value.",
            "Give start=, and check that log_density is finite there for every observation.",
        )
    if not model._coefficients and has_moving_support(likelihood, rows, point):
        return InferenceError(status, MOVING_SUPPORT, "")
    # A ridge can look like a run to infinity, so judge identification at a moderate point.
    moderate = np.linspace(0.1, 0.4, len(point))
    probe = np.zeros(len(point)) if likelihood.coefficients else moderate
    try:
        if not has_formula(likelihood, rows):
            likelihood = resolve(likelihood, rows, [probe])
    except InferenceError as refusal:
        certain = "is not normalised" in refusal.detail
        return refusal if certain else InferenceError(status, "", f"{status.message} {_NO_DENSITY}")
    names = _unidentified(model, np.asarray(declared_information(likelihood, probe, rows)))
    if names:
        return InferenceError(Status.SINGULAR_INFORMATION, f"Not identified: {', '.join(names)}.")
    return InferenceError(status)
