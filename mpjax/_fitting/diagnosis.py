"""Say why a fit found no regular maximum."""

import numpy as np

from .._errors import InferenceError, MpjaxError
from .._likelihood.expectation.basis import dependent
from .._likelihood.expectation.information import declared_information
from .._likelihood.expectation.resolution import (
    MOVING_SUPPORT,
    NotNormalised,
    has_moving_support,
    resolve,
)
from .._likelihood.kinks import has_kink_nearby
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._model.definition import Definition
from .._numerics.linalg import SINGULAR_BELOW, TINY
from .._status import Status
from .best_fit import BestFit

_NO_DENSITY = (
    "The total mass could not be confirmed as 1 either: check that log_density returns the log of "
    "the density, and not the density or minus its log."
)


def _is_singular(information: np.ndarray) -> bool:
    if not np.isfinite(information).all():
        return False
    scale = np.sqrt(np.diag(information)) + TINY
    return bool(np.linalg.eigvalsh(information / scale / scale[:, None])[0] < SINGULAR_BELOW)


def _information(likelihood: Likelihood, point: np.ndarray, rows: Rows) -> np.ndarray:
    likelihood, _, rows = likelihood.padded(None, rows)
    return np.asarray(declared_information(likelihood, point, rows))


def _of_joint(model: Definition, found: BestFit, rows: Rows) -> InferenceError:
    probe = np.linspace(0.2, 0.4, len(model.parameters))
    information = _information(found.likelihood, probe, rows)
    if not _is_singular(information):
        return InferenceError(found.status)
    scale = np.sqrt(np.abs(np.diag(information))) + TINY
    weakest = np.linalg.eigh(information / scale / scale[:, None])[1][:, 0]
    names = [
        name for name, part in zip(model.parameters.names, weakest, strict=True) if abs(part) > 1e-3
    ]
    return InferenceError(Status.SINGULAR_INFORMATION, f"Not identified: {', '.join(names)}.")


def explain(model: Definition, found: BestFit, y: np.ndarray, rows: Rows) -> MpjaxError:
    likelihood, status, point = found.likelihood, found.status, found.maximum.local.point
    if not np.isfinite(float(found.maximum.local.value)):
        model.check_point(np.linspace(0.2, 0.4, len(point)), rows)
        return InferenceError(
            status,
            "The log-likelihood or its derivatives were not finite at any starting value.",
            "Give start=, and check that log_density is finite there for every observation.",
        )
    if not likelihood.has_rows:
        return _of_joint(model, found, rows)
    if not model.ready_made and has_moving_support(likelihood, rows, point):
        return InferenceError(status, MOVING_SUPPORT, "")
    if likelihood.can_kink and has_kink_nearby(likelihood, point, *rows.padded(y)):
        return InferenceError(Status.NOT_SMOOTH)
    # A ridge can look like a run to infinity, so judge identification at moderate points too.
    origin, moderate = np.zeros(len(point)), np.linspace(0.1, 0.4, len(point))
    probe = origin if likelihood.coefficients else moderate
    try:
        if not likelihood.has_formula(rows):
            likelihood = resolve(likelihood, rows, [probe])
    except NotNormalised as refusal:
        return refusal
    except InferenceError:
        return InferenceError(status, "", f"{status.message} {_NO_DENSITY}")
    if _is_singular(_information(likelihood, probe, rows)):
        # Scores that are independent anywhere show that the parameters are identified.
        masks = [dependent(likelihood, at, rows, y) for at in (probe, origin, moderate, point)]
        involved = np.flatnonzero(min(masks, key=np.sum))
        if names := [model.parameters.names[j] for j in involved]:
            detail = f"Not identified: {', '.join(names)}."
            return InferenceError(Status.SINGULAR_INFORMATION, detail)
    if status == Status.SINGULAR_INFORMATION:
        detail = "The fit ended on a plateau, where some parameter has almost no effect."
        return InferenceError(Status.NOT_CONVERGED, detail)
    return InferenceError(status)
