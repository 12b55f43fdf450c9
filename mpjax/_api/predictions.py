"""Predictions and pairwise contrasts: interests that are made from rows of the model matrix."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._errors import MpjaxError
from .._inference.methods.names import Methods, labelled
from .._inference.solution import Solution
from .._likelihood.domains import Range, counts, positive, real
from .._likelihood.parameters import Parameters
from .._model.family import KnownFamily
from .._numerics.shapes import Scalar, Values
from .._priors.interest import InterestLike
from .._status import Status
from .._tables.formulas.coding import CodedRows, Levels
from .report_rows import Row
from .summary import summarise

_ROUNDING = 1e-12
_NOT_ESTIMABLE = "This depends on a combination of levels that no row has."
_NO_MEAN = "Ask for kind='predictor', or for a quantile with mpjax.interests.quantile."


def _predictor(parameters: Parameters, row: np.ndarray) -> Callable[[Values], Scalar]:
    """`row` ends with the offset. As an array it is no part of the program, which compiles once."""

    def predictor(p: Values) -> Scalar:
        values = jnp.array([*(p[name] for name in parameters.names[: len(row) - 1]), 1.0])
        # A coefficient that does not enter may be infinite.
        return jnp.sum(jnp.where(row != 0, values, 0.0) * row)

    return predictor


def _range_of_mean(family: KnownFamily) -> Range:
    if family.mean_range is not None:
        return family.mean_range
    if isinstance(family.support, Range):
        return family.support
    return positive if family.support == counts else real


def _mean(parameters: Parameters, family: KnownFamily, row: np.ndarray, pick: np.ndarray) -> Any:
    predictor, own = _predictor(parameters, row), list(parameters.slots)[len(row) - 1 :]

    def mean(p: Values) -> Scalar:
        assert family.mean is not None
        values = {name: p[held] for name, held in zip(family.params, own, strict=False)}
        return jnp.sum(family.mean(predictor(p), values) * pick)

    mean.range = _range_of_mean(family)  # pyright: ignore[reportFunctionMemberAccess]
    return mean


def rows_for(
    solution: Solution, interest: InterestLike, null: float | None, level: float, methods: Methods
) -> list[Row]:
    analyses = solution.analyses(interest, methods).items()
    return [
        dataclasses.replace(summarise(analysis, null, level, "two-sided"), method=label)
        for label, analysis in analyses
    ]


def _blank(solution: Solution, methods: Methods, reason: str) -> list[Row]:
    numbers = dict.fromkeys(
        ["estimate", "se", "null", "statistic", "pvalue", "low", "high"], math.nan
    )
    return [
        Row(name="", method=label, status=Status.OUTSIDE_DOMAIN, messages=(reason,), **numbers)
        for label in labelled(methods, solution.penalised, solution.model.definition.default_method)
    ]


def _obstacle(solution: Solution, family: KnownFamily | None, row: np.ndarray) -> str | None:
    if not np.isfinite(row).all():
        return "The row lacks a value that the model needs."
    with np.errstate(invalid="ignore"):
        eta = np.append(solution.estimates[: len(row) - 1], 1.0) @ row
    if family is not None and np.isfinite(eta) and not family.region.contains(eta):
        return f"The predictor is {eta:.4g} there, for which the link gives no valid mean."
    return None


def _check_mean(solution: Solution, family: KnownFamily) -> None:
    if family.mean is None:
        own = "" if family.ready_made else " Give the Family mean=."
        raise MpjaxError(f"This family has no known mean.{own} {_NO_MEAN}")
    values = list(solution.parameters.unpack(solution.estimates).values())
    size = solution.model.definition.coefficients
    own = dict(zip(family.params, values[size:], strict=False))
    if family.ready_made and not family.levels and np.isinf(family.mean(np.float64(0.5), own)):
        raise MpjaxError(f"The fitted tail is so heavy that the mean is infinite. {_NO_MEAN}")


def predictions(
    solution: Solution, family: KnownFamily | None, coded: CodedRows, level: float, methods: Methods
) -> Iterator[Row]:
    """Without a family, of the linear predictor. Equal rows are computed once."""
    outcomes = [""]
    if family is not None:
        _check_mean(solution, family)
        outcomes = [f": {label}" for label in family.levels] or outcomes
    found: dict[tuple[bytes, bool, str], list[Row]] = {}
    rows = np.column_stack([coded.matrix, coded.offset])
    for number, row, estimable in zip(coded.numbers, rows, coded.estimable, strict=True):
        for outcome, pick in zip(outcomes, np.eye(len(outcomes)), strict=True):
            if (key := (row.tobytes(), estimable, outcome)) not in found:
                parameters = solution.parameters
                reason = _obstacle(solution, family, row) if estimable else _NOT_ESTIMABLE
                interest = (
                    _mean(parameters, family, row, pick) if family else _predictor(parameters, row)
                )
                interest.__name__ = "the prediction"
                found[key] = (
                    _blank(solution, methods, reason)
                    if reason
                    else rows_for(solution, interest, None, level, methods)
                )
            yield from (dataclasses.replace(r, name=f"row {number}{outcome}") for r in found[key])


def contrasts(solution: Solution, levels: Levels, level: float, methods: Methods) -> Iterator[Row]:
    """Each later level less each earlier one."""
    for first, second in itertools.combinations(range(len(levels.labels)), 2):
        name = f"{levels.labels[second]} - {levels.labels[first]}"
        weights = levels.matrix[second] - levels.matrix[first]
        weights[np.abs(weights) < _ROUNDING * np.abs(levels.matrix).max(axis=0)] = 0.0
        interest: Any = _predictor(solution.parameters, np.append(weights, 0.0))
        interest.__name__ = name
        if np.count_nonzero(weights) == 1 and weights.sum() == 1:
            interest = solution.parameters.names[np.argmax(weights)]
        rows = (
            rows_for(solution, interest, 0.0, level, methods)
            if levels.comparable[first, second]
            else _blank(solution, methods, _NOT_ESTIMABLE)
        )
        yield from (dataclasses.replace(row, name=name) for row in rows)
