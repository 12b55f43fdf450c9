"""A regression's data with its family, from which parts can be cut and fitted."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._inference.solution import Regular
from .._inference.solve import solve
from .._likelihood.censoring.interval import inferred_scheme, stand_ins
from .._likelihood.rows import Rows
from .._model.data import observed_rows, responses
from .._model.definition import Definition
from .._model.family import KnownFamily
from .._model.grouped import meta_model, mixed_model
from .._model.linear import linear_model
from .._model.model import Model
from .._numerics.linalg import TINY
from .._tables.formulas.design import Design
from .._tables.formulas.terms import Effects

DEPENDENT = 1e-11
"""A singular value of columns of unit length that is only rounding error."""


@dataclass(frozen=True, eq=False)
class RegressionData:
    design: Design
    family: KnownFamily

    @property
    def model(self) -> Model:
        design = self.design
        if design.variance is not None:
            return meta_model(self.family, design.terms, self.x)
        if design.random:
            return mixed_model(self.family, design.terms, design.random, self.x)
        return linear_model(self.family, design.terms)

    @property
    def x(self) -> dict[str, np.ndarray]:
        x = {"design": self.design.matrix, "offset": self.design.offset}
        if self.design.variance is not None:
            return x | {"variance": self.design.variance}
        return x | {"trials": self.design.trials} if self.family.grouped else x

    @property
    def sides(self) -> np.ndarray | None:
        """Which way each row's predictor may run off with the likelihood still rising, if known."""
        if self.family.sides is None:
            return None
        if self.design.low is not None and self.design.high is not None:
            return np.isinf(self.design.high).astype(int) - np.isinf(self.design.low)
        if self.design.observed is not None:
            return 1 - self.design.observed
        return self.family.sides(self.design.y, self.design.trials)

    def checked(self, model: Definition) -> tuple[np.ndarray, Rows]:
        design, weights = self.design, self.design.weights
        if design.low is not None and design.high is not None:
            y = responses(model, stand_ins(design.low, design.high))
            scheme = inferred_scheme(design.low, design.high, design.censor_at, weights)
            return y, observed_rows(model, y, self.x, None, None, scheme, weights)
        y = responses(model, design.y)
        return y, observed_rows(model, y, self.x, design.observed, design.censor_at, None, weights)

    def solve(self, penalty: str | None = None) -> Regular:
        model = self.model
        return solve(model, *self.checked(model.definition), penalty=penalty)

    def replace(self, **changes: object) -> "RegressionData":
        return dataclasses.replace(self, design=dataclasses.replace(self.design, **changes))

    def holding(self, values: Mapping[str, float]) -> tuple["RegressionData", list[int]]:
        """With these coefficients in the offset; and the columns of the others."""
        design = self.design
        offset = design.offset + design.matrix @ [values.get(name, 0.0) for name in design.terms]
        others = [j for j, name in enumerate(design.terms) if name not in values]
        return self.replace(offset=offset), others

    def part(self, rows: np.ndarray, columns: list[int]) -> "RegressionData":
        names = ("y", "offset", "trials", "observed", "censor_at", "rows", "low", "high")
        arrays = {name: getattr(self.design, name) for name in (*names, "weights")}
        random = tuple(
            term._replace(effects=_of_rows(term.effects, rows)) for term in self.design.random
        )
        return self.replace(
            random=random,
            terms=tuple(self.design.terms[j] for j in columns),
            matrix=self.design.matrix[rows][:, columns],
            **{name: array[rows] for name, array in arrays.items() if array is not None},
        )


def _of_rows(effects: Effects, rows: np.ndarray) -> Effects:
    return Effects(np.unique(effects.group[rows], return_inverse=True)[1], effects.columns[rows])


def _independent_columns(matrix: np.ndarray) -> list[int]:
    scaled, chosen = matrix / (np.linalg.norm(matrix, axis=0) + TINY), []
    triangle = np.asarray(np.linalg.qr(scaled, mode="r")) if scaled.size else scaled
    for j in range(matrix.shape[1] if matrix.size else 0):
        if np.linalg.matrix_rank(triangle[:, [*chosen, j]], tol=DEPENDENT) > len(chosen):
            chosen.append(j)
    return chosen


def remainder(data: RegressionData, rows: np.ndarray, columns: list[int]) -> RegressionData:
    """Those rows, with as many of the columns as they can estimate."""
    chosen = _independent_columns(data.design.matrix[rows][:, columns])
    return data.part(rows, [columns[j] for j in chosen])
