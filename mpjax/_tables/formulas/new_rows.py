"""New rows, evaluated below the fitted ones so that levels, centres and knots stay the same."""

import dataclasses
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from ..files.cells import Selection
from ..files.factors import ANSWERS, Factor
from ..files.text import label_key, listed
from .arguments import find_level
from .evaluation import Basis, Evaluator
from .syntax import Node, Variable


def unseen_level(name: str, level: Any, location: str, known: tuple[Any, ...]) -> MpjaxError:
    return MpjaxError(
        f"{name} is {level!r} on {location}, which is not a level of the fit. Its levels are "
        f"{listed([repr(each) for each in known])}."
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Stacked(Selection):
    old: Selection
    new: Selection

    def location(self, row: int | np.integer) -> str:
        beyond = row - len(self.old.kept)
        if beyond < 0:
            return self.old.location(row)
        return f"{self.new.location(beyond)} of the new rows"

    def values(
        self, index: int, *, as_factor: bool = False, caseless: bool = False
    ) -> np.ndarray | Factor:
        name = self.table.names[index]
        old = self.old.values(index, as_factor=as_factor, caseless=caseless)
        column = self.new.table.index(name)
        if not isinstance(old, Factor) and old.dtype != bool:
            numbers = Evaluator(self.new).numbers(Variable(column, name))
            return np.concatenate([old, numbers])
        known = old if isinstance(old, Factor) else Factor(old.astype(np.intp), (False, True))
        new = self.new.values(column, as_factor=True, caseless=True)
        if not isinstance(new, Factor):
            distinct, codes = np.unique(new, return_inverse=True)
            new = Factor(codes, tuple(distinct.tolist()))
        positions = [self._position(name, known, new, code) for code in range(len(new.levels))]
        codes = np.concatenate([known.codes, np.array(positions)[new.codes]])
        return dataclasses.replace(old, codes=codes) if isinstance(old, Factor) else codes > 0

    def _position(self, name: str, known: Factor, new: Factor, code: int) -> int:
        level = new.levels[code]
        if known.levels == (False, True) and label_key(level) in ANSWERS[0]:
            return ANSWERS[0].index(label_key(level))
        if (position := find_level(known, level, [])) is None:
            row = len(self.old.kept) + np.argmax(new.codes == code)
            raise unseen_level(name, level, self.location(row), known.levels)
        return position


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Extended(Evaluator):
    old: Evaluator
    new: Selection

    @staticmethod
    def of(old: Evaluator, new: Selection) -> "Extended":
        rows = np.arange(len(old.selection.kept) + len(new.kept))
        stacked = _Stacked(old.selection.table, rows, old=old.selection, new=new)
        return Extended(stacked, functions=old.functions, old=old, new=new)

    @property
    def fitted(self) -> slice:
        return slice(len(self.old.selection.kept))

    def observations(self, values: np.ndarray) -> np.ndarray:
        return self.old.observations(values[self.fitted])

    def predictor(self, node: Node) -> np.ndarray | Factor | Basis:
        """A column that was stored as small integers must not round the new values."""
        value = super().predictor(node)
        return self.numbers(node) if isinstance(value, np.ndarray) else value

    def widened(self, node: Node) -> tuple[Evaluator, np.ndarray]:
        wide, kept = self.old.widened(node)
        added = len(wide.selection.kept) + np.arange(len(self.new.kept))
        return Extended.of(wide, self.new), np.concatenate([kept, added])
