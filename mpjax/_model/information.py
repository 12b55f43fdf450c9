"""The expected information, for users."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import MpjaxError
from .._expectation.expectations import (
    TOLERATED_ERROR,
    audit,
    expected,
    has_formula,
    work_of_one_pass,
)
from .._expectation.resolution import resolve, unaudited
from .._likelihood.likelihood import Likelihood, Rows
from .._numerics.compiling import quick_jit
from .._tracing.tracing import is_traced
from .data import make_rows
from .model import Model, checked_model

REDRAWS = 8
"""How many other seeds measure the error of a Monte Carlo expectation."""


def redrawn(likelihood: Likelihood) -> list[Likelihood]:
    seed = likelihood.expectation_seed
    return [likelihood.replace(expectation_seed=seed + 1 + j) for j in range(REDRAWS)]


@quick_jit(work_of_one_pass)
def declared_information(likelihood: Likelihood, point: Array, rows: Rows) -> Array:
    result = expected(likelihood, point, rows)
    # With a basis, the result stays in it.
    slopes = jnp.exp(likelihood.coordinates.log_slopes(point))
    matrix = result.information / slopes[:, None] / slopes[None, :]
    return matrix * jnp.where(result.error < TOLERATED_ERROR, 1.0, jnp.nan)


def _prepared(model: Model, params: Any, x: Any, censor_at: Any) -> tuple[Likelihood, Any, Rows]:
    rows = make_rows(checked_model(model), x, censor_at)
    point = model._parameters.point(params, "params")
    likelihood = model._bind(rows)
    if has_formula(likelihood, rows):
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
    model: Model, params: Mapping[str, Any], x: Any = None, *, censor_at: Any = None
) -> Array:
    """The expected Fisher information, as a (d, d) array in declared order.

    It is summed over the rows of `x`, or else is for one observation. It works under `jit`, `vmap`
    and `grad`; there it is NaN where it would otherwise raise.

    Args:
        model: The model.
        params: The value of each parameter.
        x: Covariates, one row for each observation.
        censor_at: The time of right censoring: one for all rows, or one for each.

    Raises:
        MpjaxError: If the density is not normalised, or its support moves with the parameters.
    """
    return declared_information(*_prepared(model, params, x, censor_at))


def information_error(
    model: Model, params: Mapping[str, Any], x: Any = None, *, censor_at: Any = None
) -> np.ndarray:
    """An estimate of the absolute error in each entry of `information`.

    With `MonteCarlo` it is the standard deviation over other seeds. With `Quadrature` it comes
    from the defect in Bartlett's identities. It is zero for a model that gives its information.
    """
    likelihood, point, rows = prepared = _prepared(model, params, x, censor_at)
    if is_traced(prepared):
        raise MpjaxError("information_error cannot run inside jit, vmap or grad.")
    if has_formula(likelihood, rows):
        return np.zeros((len(point), len(point)))
    if likelihood.draws:
        others = [declared_information(other, point, rows) for other in redrawn(likelihood)]
        return np.std(others, axis=0, ddof=1)
    scale = np.sqrt(np.diag(declared_information(*prepared)))
    return float(audit(*prepared).error) * np.outer(scale, scale)
