"""The known variances of a meta-analysis."""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import MpjaxError
from ..files.cells import Selection
from ..files.options import option
from ..files.table import Table
from .evaluation import Evaluator
from .syntax import Variable


class Precision(NamedTuple):
    """A column's name, or a number for each row of the table."""

    given: Any
    is_se: bool

    def columns(self, table: Table) -> list[int]:
        return [table.index(self.given)] if isinstance(self.given, str) else []

    def variances(self, table: Table, kept: np.ndarray) -> np.ndarray:
        """A study that lacks one is refused: leaving it out would change the question."""
        selection, role = Selection(table, kept), "standard error" if self.is_se else "variance"
        if isinstance(self.given, str):
            index = table.index(self.given)
            column, present = Variable(index, self.given), table.rows_with([index])
            values = Evaluator(selection).numbers_or(np.nan, column, present)
        else:
            values = self._numbers(len(table.rows))[kept]
        for row in np.flatnonzero(~((values > 0) & np.isfinite(values)))[:1]:
            fault = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
            raise MpjaxError(
                f"The {role} on {selection.location(row)} is {fault}, but each study needs one "
                "that is positive. Correct it, or remove the study."
            )
        return values**2 if self.is_se else values

    def _numbers(self, count: int) -> np.ndarray:
        try:
            return np.asarray(self.given, dtype=float).reshape(count)
        except (TypeError, ValueError):
            raise MpjaxError(
                f"{option('se' if self.is_se else 'variance')} must be a column's name, or a "
                f"number for each of the {count:,} rows."
            ) from None


def precision_of(is_meta: bool, variance: Any, se: Any) -> Precision | None:
    names = f"{option('variance')} or {option('se')}"
    if not is_meta and (variance is not None or se is not None):
        raise MpjaxError(f"{names} is for the family 'meta'.")
    if is_meta and (variance is None) == (se is None):
        raise MpjaxError(f"A meta-analysis needs either {names}: the column with each study's own.")
    return Precision(variance if se is None else se, se is not None) if is_meta else None
