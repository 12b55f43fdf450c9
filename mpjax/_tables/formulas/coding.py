"""How a fit's terms became columns, kept so that later questions can be put in those terms."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._errors import MpjaxError, unknown_name
from ..files.cells import Selection
from ..files.factors import Factor
from ..files.table import Table
from ..files.text import listed
from .empty_cells import Aliases
from .evaluation import Evaluator
from .formula import Formula
from .matrix import Product, model_columns, model_matrix
from .new_rows import Extended, unseen_level
from .syntax import columns_in, spelled

Term = tuple[str, ...]


class CodedRows(NamedTuple):
    numbers: np.ndarray
    """The source's number of each row."""
    matrix: np.ndarray
    """NaN in a row that lacks a value."""
    offset: np.ndarray
    estimable: np.ndarray


class Levels(NamedTuple):
    labels: tuple[str, ...]
    matrix: np.ndarray
    """A row of the model matrix for each level, averaged over the other variables."""
    partners: tuple[str, ...]
    """The variables with which the factor interacts."""
    comparable: np.ndarray
    """For each two levels, whether their difference can be estimated."""


def _bare(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace("^", "**").replace('"', "'")


@dataclasses.dataclass(frozen=True, eq=False)
class Coding:
    formula: Formula
    data: Evaluator
    columns: Mapping[str, Term]
    """The term to which each column of the model matrix belongs."""
    aliases: Aliases

    @property
    def terms(self) -> dict[str, list[str]]:
        """The columns of each term but the intercept."""
        found: dict[str, list[str]] = {}
        for column, term in self.columns.items():
            found.setdefault(":".join(term), []).append(column)
        return {name: columns for name, columns in found.items() if name}

    def _variables_of(self, name: str) -> set[str]:
        return set(self.columns[self.terms[name][0]])

    def containing(self, name: str) -> list[str]:
        """The interactions of which a term is a part."""
        return [each for each in self.terms if self._variables_of(each) > self._variables_of(name)]

    def term_named(self, text: str) -> str | None:
        """Spacing and an interaction's order are free, and `site` may stand for `C(site)`."""
        if text in self.terms:
            return text
        table, aliases = self.data.selection.table, {}
        for node in self.formula.variables:
            sources = [_bare(table.names[index]) for index in columns_in(node)]
            is_factor = re.match(r"(C|factor|as\.factor|ordered|relevel)\(", spelled(node))
            aliases[spelled(node)] = sources[0] if is_factor and sources else _bare(spelled(node))
        wanted = sorted(_bare(text).split(":"))
        for spell in (_bare, aliases.__getitem__):
            spellings = {n: ":".join(map(spell, self._variables_of(n))) for n in self.terms}
            found = [n for n, each in spellings.items() if sorted(each.split(":")) == wanted]
            if len(found) == 1:
                return found[0]
        return None

    def _fitted_values(self) -> dict[str, Any]:
        return self.data.predictors(self.formula.variables)

    def _in_the_fit(self, products: Iterable[Product], whole: np.ndarray) -> np.ndarray:
        """The whole model matrix also has the columns that the fit leaves out."""
        return whole[:, [product.name in self.columns for product in products]]

    def _coded(self, data: Evaluator, values: Mapping[str, Any]) -> tuple[np.ndarray, ...]:
        count, products = len(data.selection.kept), model_columns(self.formula.terms, values)
        offset = sum(map(data.numbers, self.formula.offsets), np.zeros(count))
        whole = model_matrix(products, count)
        return self._in_the_fit(products, whole), offset, self.aliases.is_estimable(whole)

    def fitted_rows(self) -> CodedRows:
        selection = self.data.selection
        coded = self._coded(self.data, self._fitted_values())
        return CodedRows(selection.table.rows[selection.kept], *coded)

    def new_rows(self, table: Table) -> CodedRows:
        rows, used = np.flatnonzero(table.rows_with([])), []
        for index in columns_in(*self.formula.variables, *self.formula.offsets):
            if not table.matches(name := self.data.selection.table.names[index]):
                raise MpjaxError(
                    f"The new rows lack the column {name!r}, which the formula uses. They have "
                    f"{listed([repr(each) for each in table.names])}."
                )
            used.append(table.index(name))
        complete = table.rows_with(used)[rows]
        matrix, offset = np.full((len(rows), len(self.columns)), np.nan), np.zeros(len(rows))
        estimable = np.ones(len(rows), dtype=bool)
        if complete.any():
            data = Extended.of(self.data, Selection(table, rows[complete]))
            values, start = data.predictors(self.formula.variables), len(self.data.selection.kept)
            _refuse_new_levels(self._fitted_values(), values, data.selection)
            coded = (array[start:] for array in self._coded(data, values))
            matrix[complete], offset[complete], estimable[complete] = coded
        return CodedRows(table.rows[rows], matrix, offset, estimable)

    def _factor_named(self, text: str, factors: Iterable[str]) -> str:
        name, factors = self.term_named(text) or text, list(factors)
        if name in factors:
            return name
        if name in self.terms or not factors:
            raise MpjaxError(
                f"{text} is not a factor of this model. Numbers become one inside factor()."
            )
        raise unknown_name("factor", text, factors)

    def levels(self, text: str) -> Levels:
        """Other factors' levels count equally, and numbers are at their means."""
        values = self._fitted_values()
        factors = {
            name: dataclasses.replace(value, codes=np.arange(len(value.levels)))
            for name, value in values.items()
            if isinstance(value, Factor)
        }
        name = self._factor_named(text, factors)
        sources = {spelled(node): set(columns_in(node)) for node in self.formula.variables}
        for other in (each for each in sources if each != name and sources[each] & sources[name]):
            raise MpjaxError(
                f"{name} cannot change while {other} is held still, as they use the same column. "
                "Write the contrast as an interest."
            )
        labels = tuple(map(str, factors[name].levels))

        def by_level(variable: str, column: np.ndarray) -> np.ndarray | float:
            if variable == name:
                return column
            return np.average(column, weights=None if variable in factors else self.data.weights)

        products = model_columns(self.formula.terms, values | factors)
        whole = np.empty((len(labels), len(products)))
        for j, product in enumerate(products):
            whole[:, j] = math.prod(by_level(each, part()) for each, part in product.parts.items())
        partners = (each for term in self.columns.values() if name in term for each in term)
        others = tuple(each for each in dict.fromkeys(partners) if each != name)
        comparable = self.aliases.is_estimable(whole[:, None] - whole)
        return Levels(labels, self._in_the_fit(products, whole), others, comparable)


def _refuse_new_levels(old: Mapping[str, Any], new: Mapping[str, Any], rows: Selection) -> None:
    for name, value in new.items():
        if isinstance(value, Factor) and value.levels != old[name].levels:
            code = next(j for j, level in enumerate(value.levels) if level not in old[name].levels)
            location = rows.location(np.argmax(value.codes == code))
            raise unseen_level(name, value.levels[code], location, old[name].levels)
