"""Which of a formula's names are the table's columns."""

import re

from ..._errors import MpjaxError
from ..files.table import Table
from .contrasts import CONTRASTS
from .evaluation import CONSTANTS
from .limits import MAX_MODEL_COLUMNS
from .syntax import Call, Constant, Node, Operation, Variable, Word


class Namer:
    """Turns words into variables. `notes` says where a name was matched in another letter case."""

    def __init__(self, table: Table) -> None:
        self._table, self._names = table, table.names
        self._spellings: dict[int, str] = {}

    @property
    def notes(self) -> list[str]:
        spellings = ((self._names[index], text) for index, text in self._spellings.items())
        pairs = [f"{name!r} as {text}" for name, text in spellings if text != name]
        return [f"Read the column{'s' * (len(pairs) > 1)} {', '.join(pairs)}."] if pairs else []

    def variable(self, name: str) -> Variable:
        index = self._table.index(name)
        if (earlier := self._spellings.setdefault(index, name)) != name:
            raise MpjaxError(
                f"The formula has both {earlier!r} and {name!r}, but the table has only the column "
                f"{self._names[index]!r}. Correct one of them."
            )
        return Variable(index, name)

    def others(self, taken: list[int]) -> list[Node]:
        """What a dot stands for."""
        others = [index for index, name in enumerate(self._names) if name and index not in taken]
        if not others or len(others) > 2 * MAX_MODEL_COLUMNS:
            raise MpjaxError(
                f"The dot in the formula stands for {len(others):,} columns. A model takes at "
                f"least 1, and the limit is {MAX_MODEL_COLUMNS}. Name the predictors."
            )
        return [self.variable(self._spellings.get(index, self._names[index])) for index in others]

    def bound(self, node: Node) -> Node:
        match node:
            case Word(text=".", backquoted=False) | Constant() | Variable():
                return node
            case Word(text=text, backquoted=backquoted):
                # T is R's TRUE, unless the table has a column that it could mean.
                is_column = self._table.matches(text) if len(text) == 1 else text in self._names
                is_constant = text in CONSTANTS and not backquoted and not is_column
                return node if is_constant else self.variable(text)
            case Operation():
                return Operation(node.symbol, tuple(map(self.bound, node.operands)))
            case Call(written="Q", arguments=(Constant(value=str() as name),), keywords=()):
                return self.variable(name)
        takes_contrasts = node.name in ("C", "factor")

        def argument(value: Node, named: bool, first: bool) -> Node:
            if isinstance(value, Word) and not value.backquoted and not first:
                is_switch = named and value.text in ("T", "F") and node.name != "Surv"
                if is_switch or (takes_contrasts and value.text in CONTRASTS):
                    return value
            return self.bound(value)

        return Call(
            node.written,
            tuple(argument(value, False, i == 0) for i, value in enumerate(node.arguments)),
            tuple((name, argument(value, True, False)) for name, value in node.keywords),
        )


def check_backquotes(text: str, table: Table) -> None:
    """Unquoted, a name such as `dose-group` would be read as one column minus another."""
    bare = re.sub(r"`[^`]*`|\"[^\"]*\"|(?<=[(=,] |.[(=,])'[^']*'", "", text).casefold()
    for name in table.names:
        if not name or name.casefold() not in bare or re.fullmatch(r"[\w.]+", name):
            continue
        pieces = re.findall(r"[^\W\d][\w.]*", re.sub(r"\w+\(", "(", name))
        if not re.search(rf"(?<![\w.]){re.escape(name.casefold())}(?![\w.])", bare):
            continue
        if " " in name and not all(table.matches(piece) for piece in pieces):
            raise MpjaxError(f"Put the column name {name!r} in backquotes: `{name}`.")
        if pieces and re.search(r"\w[-/]\w", name):
            raise MpjaxError(
                f"Put the column name {name!r} in backquotes, `{name}`, or put spaces around the "
                "sign if it is an operator."
            )
