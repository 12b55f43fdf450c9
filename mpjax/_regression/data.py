"""A regression's data with its family, from which parts can be cut and fitted."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .._fit.fit import Fit, fit
from .._formula.design import Design
from .._model.model import Model
from ..models import regression


@dataclass(frozen=True, eq=False)
class RegressionData:
    design: Design
    family: str
    link: str | None
    df: float | None

    @property
    def _grouped(self) -> bool:
        return bool(np.any(self.design.trials != 1))

    @property
    def model(self) -> Model:
        options = {"link": self.link, "df": self.df, "grouped": self._grouped}
        return regression(self.family, self.design.terms, **options)

    @property
    def x(self) -> dict[str, np.ndarray]:
        x = {"design": self.design.matrix, "offset": self.design.offset}
        return x | {"trials": self.design.trials} if self._grouped else x

    def fit(self) -> Fit:
        design = self.design
        return fit(self.model, design.y, self.x, event=design.observed, censor_at=design.censor_at)

    def replace(self, **changes: object) -> "RegressionData":
        return dataclasses.replace(self, design=dataclasses.replace(self.design, **changes))

    def part(self, rows: np.ndarray, columns: list[int]) -> "RegressionData":
        names = ("y", "offset", "trials", "observed", "censor_at", "rows")
        arrays = {name: getattr(self.design, name) for name in names}
        return self.replace(
            terms=tuple(self.design.terms[j] for j in columns),
            matrix=self.design.matrix[rows][:, columns],
            **{name: array[rows] for name, array in arrays.items() if array is not None},
        )
