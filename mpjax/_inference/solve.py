"""From one checked data set to its `Solution`."""

import functools
from typing import Any

import numpy as np

from .._fitting.best_fit import BestFit, best_fit
from .._fitting.boundary import as_declared, even_at_zero
from .._fitting.diagnosis import explain
from .._fitting.maximum import covariance_of, with_penalty
from .._fitting.starts import given_start
from .._likelihood.expectation.resolution import resolve
from .._likelihood.rows import Rows
from .._model.definition import Definition
from .._model.model import Model
from .._status import Status
from .limiting import Limiting, explanation
from .solution import Regular


def _best(model: Definition, y: np.ndarray, rows: Rows, start: Any, penalty: str | None) -> BestFit:
    likelihood = with_penalty(even_at_zero(model.bind(rows), rows), penalty)
    given = given_start(model, y, rows, start)
    if not likelihood.penalised or likelihood.has_formula(rows):
        return best_fit(likelihood, y, rows, given)
    # The penalty takes expectations, whose nodes can be audited only near the estimate.
    plain = best_fit(with_penalty(likelihood, None), y, rows, given)
    near = np.zeros(len(model.parameters)) if given is None else given
    if not plain.status.failed:
        near = plain.likelihood.coordinates.plain(plain.maximum.local.point)
    return best_fit(resolve(likelihood, rows, [near]), y, rows, near)


def solve(
    model: Model, y: np.ndarray, rows: Rows, start: Any = None, penalty: str | None = None
) -> Regular:
    """Fit checked data, or raise with the reason why there is no regular maximum."""
    definition = model.definition.frozen(rows)
    found = _best(definition, y, rows, start, penalty)
    if found.status.failed:
        raise explain(definition, found, y, rows)
    best, likelihood = found.maximum, found.likelihood
    point, coordinates = best.local.point, likelihood.coordinates
    jacobian = coordinates.jacobian(point, np)
    covariance = jacobian @ covariance_of(best) @ jacobian.T
    estimates = as_declared(likelihood, point, np)
    kind, status, notes = Regular, found.status, (*found.notes, found.status.message)
    if (simpler := likelihood.simpler) and simpler.is_at(point):
        kind = functools.partial(Limiting, simpler=simpler)
        status = Status.ON_BOUNDARY if status == Status.OK else status
        notes = (explanation(simpler), *notes)
    ends = [
        value in (r.low, r.high) for r, value in zip(coordinates.ranges, estimates, strict=True)
    ]
    covariance[ends, ends] = np.nan  # An estimate at the end of its range has no standard error.
    solution = kind(
        model=model,
        estimates=estimates,
        covariance=covariance,
        log_likelihood=float(best.local.value),
        nobs=rows.n,
        status=status,
        penalised=likelihood.penalised,
        definition=definition,
        likelihood=likelihood,
        y=y,
        rows=rows,
        best=best,
    )
    solution.notes = tuple(filter(None, (*solution.tail_doubts(), *notes)))
    return solution
