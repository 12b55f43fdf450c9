"""The structure of a formula: its response, terms and offsets.

Column names are replaced by placeholders before anything is parsed, so no text from a data file
ever reaches a parser.
"""

import ast
import dataclasses
import re
from typing import Any

from .._errors import MpjaxError
from .._io.limits import MAX_EXPANDED_TERMS, MAX_MODEL_COLUMNS
from .._io.table import Table, tidy

_PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')
      | `(?P<backquoted>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
      | (?P<name>(?:[\w.]|[^\x00-\x7f\s])+)(?P<call>\s*(?:\(|=(?!=)))?
      | (?P<symbol>[~^`"'\#])""",
    re.VERBOSE,
)
_CONSTANT = re.compile(
    r"True|False|TRUE|FALSE|(np\.)?pi|contr\.\w+|Treatment|Sum|Helmert|Poly|Diff"
)
_NO_BAR = "Random effects and formulas with | are not supported. Use fixed terms."


@dataclasses.dataclass(frozen=True)
class Formula:
    """Expressions over placeholders. A term is a product of them, empty for the intercept."""

    response: str
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> list[int]:
        return _columns_in(" ".join([self.response, *self.factors, *self.offsets]))


def column_index(node: ast.AST) -> int | None:
    """The column that `node` stands for, if it is just a column."""
    match = _PLACEHOLDER.fullmatch(node.id) if isinstance(node, ast.Name) else None
    return int(match[1]) if match else None


def spelled(code: str, table: Table) -> str:
    """An expression with the columns' own names."""
    if match := _PLACEHOLDER.fullmatch(code):
        return table.columns[int(match[1])].name

    def name_of(match: re.Match[str]) -> str:
        name = table.columns[int(match[1])].name
        return name if name.replace(".", "_").isidentifier() else f"`{name}`"

    return _PLACEHOLDER.sub(name_of, code)


def parse_formula(text: str, table: Table) -> Formula:
    if not isinstance(text, str):
        raise MpjaxError(f"A formula is text such as 'y ~ x', not a {type(text).__name__}.")
    left, right = _with_placeholders(tidy(text), table)
    try:
        response = ast.unparse(ast.parse(left, mode="eval"))
        terms = _expand(right, table)
    except (SyntaxError, RecursionError) as error:
        raise MpjaxError(
            f"Cannot read the formula {text!r}. Look for a missing operator or bracket, and put "
            "names with spaces or signs in backquotes, as in y ~ `body weight` + age."
        ) from error
    offsets = [term for term in terms if len(term) == 1 and term[0].startswith("offset(")]
    terms = [term for term in terms if term not in offsets]
    if len(re.findall(r"\boffset\(", right)) != len(offsets) or "offset(" in str(terms):
        raise MpjaxError("An offset is added once, on its own, as in y ~ x + offset(log(t)).")
    if not terms:
        raise MpjaxError("The formula leaves nothing to estimate. Keep a term, or write y ~ 1.")
    if any(response in term for term in terms):
        raise MpjaxError(
            f"The response {spelled(response, table)!r} is also a predictor. Remove it from the "
            "right of the ~."
        )
    return Formula(response, tuple(terms), tuple(term[0] for term in offsets))


def _columns_in(code: str) -> list[int]:
    return list(dict.fromkeys(int(index) for index in _PLACEHOLDER.findall(code)))


def _with_placeholders(text: str, table: Table) -> tuple[str, str]:
    """The two sides of the formula."""
    _check_backquotes(text, table)
    sides, end = [""], 0
    for token in _TOKEN.finditer(text):
        sides[-1] += text[end : token.start()]
        end = token.end()
        name, piece = token["name"], token[0]
        if piece == "~":
            sides.append("")
            continue
        if piece == "^":
            piece = "**"
        elif token["symbol"] or (token["text"] and _PLACEHOLDER.search(piece)):
            raise MpjaxError(f"The formula {text!r} has a stray {piece}. Close or remove it.")
        elif token["backquoted"] is not None:
            piece = f"_column{table.index(token['backquoted'])}_"
        elif token["call"]:
            if _PLACEHOLDER.search(name):
                raise MpjaxError(f"Unknown function or argument {name!r} in the formula.")
            piece = name + token["call"].strip()
        elif name == "." and len(sides) == 2:
            piece = _other_columns(table, _columns_in(sides[0]))
        elif name and (name in table.names or not _CONSTANT.fullmatch(name)):
            piece = f"_column{table.index(name)}_"
        sides[-1] += piece
    sides[-1] += text[end:]
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise MpjaxError(
            f"The formula {text!r} needs a response, one ~ and predictors, as in y ~ x or y ~ 1."
        )
    return sides[0].strip(), sides[1].strip()


def _check_backquotes(text: str, table: Table) -> None:
    """Unquoted, a name such as `dose-group` would be read as one column minus another."""
    bare = re.sub(r"`[^`]*`|\"[^\"]*\"", "", text)
    for name in table.names:
        pieces = re.findall(r"[^\W\d][\w.]*", re.sub(r"\w+\(", "(", name))
        if name in bare and not re.fullmatch(r"[\w.]+", name):
            written = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
            if written and any(piece not in table.names for piece in pieces) and " " in name:
                raise MpjaxError(f"Put the column name {name!r} in backquotes: `{name}`.")
            if written and pieces and re.search(r"\w[-/]\w", name):
                raise MpjaxError(
                    f"Put the column name {name!r} in backquotes, `{name}`, or put spaces around "
                    "the sign if it is an operator."
                )


def _other_columns(table: Table, response_columns: list[int]) -> str:
    others = [name for i, name in enumerate(table.names) if i not in response_columns]
    if not others or len(others) > 2 * MAX_MODEL_COLUMNS:
        raise MpjaxError(
            f"The dot in the formula stands for {len(others)} columns, and a model takes from 1 "
            f"to {MAX_MODEL_COLUMNS}. Name the predictors."
        )
    return "(" + " + ".join(f"_column{table.index(name)}_" for name in others) + ")"


def _expand(right: str, table: Table) -> list[tuple[str, ...]]:
    summands = [summand.strip() for summand in right.split("+")]
    # The commonest formulas need no algebra, and importing formulaic is slow.
    if all(summand == "1" or _PLACEHOLDER.fullmatch(summand) for summand in summands):
        return [(), *((summand,) for summand in dict.fromkeys(summands) if summand != "1")]

    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    try:
        _count_terms(DefaultFormulaParser().get_ast(right), table)
        parsed: Any = formulaic.Formula.from_spec(right)
    except FormulaicError as error:
        if "|" in right:
            raise MpjaxError(_NO_BAR) from error
        raise SyntaxError(str(error)) from error
    terms = []
    for term in parsed:
        factors = tuple(factor.expr for factor in term.factors if factor.expr != "1")
        for factor in factors:
            ast.parse(factor, mode="eval")
            if not _columns_in(factor) and not factor.startswith("offset("):
                raise MpjaxError(
                    f"{factor} in the formula uses no column. Arithmetic goes inside I(), as in "
                    "I(2 * x)."
                )
        terms.append(factors)
    return terms


def _count_terms(node: Any, table: Table) -> int:
    """A bound on the terms that formulaic will go through, which can grow exponentially."""
    if not hasattr(node, "operator"):
        return 1
    symbol = node.operator.symbol
    if symbol == "|":
        raise MpjaxError(_NO_BAR)
    counts = [_count_terms(argument, table) for argument in node.args]
    if symbol == "**":
        if counts[0] == 1:
            base = spelled(str(node.args[0]), table)
            raise MpjaxError(
                f"In a formula ^ and ** cross terms, so they would leave {base} as it is. For a "
                f"power write I({base}^2)."
            )
        power = str(node.args[1])
        count = counts[0] ** min(int(power), 64) if power.isdecimal() else counts[0]
    elif symbol in ("*", ":"):
        count = counts[0] * counts[1] + (sum(counts) if symbol == "*" else 0)
    else:
        count = sum(counts)
    if count > MAX_EXPANDED_TERMS:
        raise MpjaxError(
            f"The formula's interactions multiply out to far more than {MAX_MODEL_COLUMNS} model "
            "columns, which is the limit. List the interactions that you need."
        )
    return count
