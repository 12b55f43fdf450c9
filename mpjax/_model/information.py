"""The expected information, for users."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .._errors import MpjaxError
from .._jaxpr.tracing import is_traced
from .._likelihood.censoring.right import observation_from
from .._likelihood.expectation.expectations import audit
from .._likelihood.expectation.information import declared_information, redrawn
from .._likelihood.expectation.resolution import resolve, unaudited
from .._likelihood.likelihood import Likelihood
from .._likelihood.rows import Rows
from .._numerics.shapes import Point
from .data import make_rows
from .model import Model, definition_of


def _prepared(
    model: Model, params: Any, x: Any, observation: Any
) -> tuple[Likelihood, Point, Rows]:
    definition = definition_of(model)
    rows = make_rows(definition, x, observation)
    point = definition.parameters.point(params, "params")
    likelihood = definition.bind(rows)
    if likelihood.has_formula(rows):
        return likelihood, point, rows
    # Under an eager grad, stopping the gradient leaves plain values that can be audited.
    plain = (likelihood, point, rows)
    plain = jax.lax.stop_gradient(plain) if is_traced(plain) else plain
    if is_traced(plain):
        return unaudited(likelihood), point, rows
    return (
        likelihood.replace(resolution=resolve(plain[0], plain[2], [plain[1]]).resolution),
        point,
        rows,
    )


def information(
    model: Model,
    params: Mapping[str, Any],
    x: Any = None,
    *,
    censor_at: Any = None,
    observation: Any = None,
) -> Array:
    """The expected Fisher information, as a (d, d) array in declared order.

    It is summed over the rows of `x`, or else is for one observation. It works under `jit`, `vmap`
    and `grad`; there it is NaN where it would otherwise raise.

    Args:
        model: The model.
        params: The value of each parameter.
        x: Covariates, one row for each observation.
        censor_at: The time of right censoring: one for all rows, or one for each.
        observation: Another kind of censoring, as an `AbstractObservation`.

    Raises:
        MpjaxError: If the density is not normalised, or its support moves with the parameters.
    """
    return declared_information(
        *_prepared(model, params, x, observation_from(censor_at, observation))
    )


def information_error(
    model: Model,
    params: Mapping[str, Any],
    x: Any = None,
    *,
    censor_at: Any = None,
    observation: Any = None,
) -> np.ndarray:
    """An estimate of the absolute error in each entry of `information`.

    With `MonteCarlo` it is the standard deviation over other seeds. With `Quadrature` it comes
    from the defect in Bartlett's identities. It is zero for a model that gives its information.

    The arguments and errors are those of `information`.
    """
    likelihood, point, rows = prepared = _prepared(
        model, params, x, observation_from(censor_at, observation)
    )
    if is_traced(prepared):
        raise MpjaxError("information_error cannot run inside jit, vmap or grad.")
    if likelihood.has_formula(rows):
        return np.zeros((len(point), len(point)))
    if likelihood.draws:
        others = [declared_information(other, point, rows) for other in redrawn(likelihood)]
        return np.stack(others).std(axis=0, ddof=1)
    scale = np.sqrt(np.diag(declared_information(*prepared)))
    return float(audit(*prepared).error) * np.outer(scale, scale)
