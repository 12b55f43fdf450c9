"""A regression's data with its family, from which parts can be cut and fitted."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .._formula.design import Design
from .._inference.solution import Regular, solve
from .._likelihood.rows import Rows
from .._model.data import observed_rows, responses
from .._model.definition import Definition
from .._model.family import KnownFamily
from .._model.linear import linear_model
from .._model.model import Model
from .._numerics.linalg import TINY
from .._observation.interval import inferred_scheme, stand_ins

DEPENDENT = 1e-11
"""A singular value of columns of unit length that is only rounding error."""


@dataclass(frozen=True, eq=False)
class RegressionData:
    design: Design
    family: KnownFamily

    @property
    def model(self) -> Model:
        return linear_model(self.family, self.design.terms)

    @property
    def x(self) -> dict[str, np.ndarray]:
        x = {"design": self.design.matrix, "offset": self.design.offset}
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

    def part(self, rows: np.ndarray, columns: list[int]) -> "RegressionData":
        names = ("y", "offset", "trials", "observed", "censor_at", "rows", "low", "high")
        arrays = {name: getattr(self.design, name) for name in (*names, "weights")}
        return self.replace(
            terms=tuple(self.design.terms[j] for j in columns),
            matrix=self.design.matrix[rows][:, columns],
            **{name: array[rows] for name, array in arrays.items() if array is not None},
        )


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
