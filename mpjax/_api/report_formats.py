"""A table of results as text, HTML, LaTeX and JSON. In each, users' names stay text."""

import json
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from .report_rows import Heading, Row

_TEXT_COLUMNS = ("", "method", "status")
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SMALLEST_P = 1e-300
"""Below it, floats lose their digits."""


class Page(NamedTuple):
    title: list[str]
    grid: list[list[str]]
    """The header, then a line of cells for each row."""
    of_the_fit: Sequence[str]
    of_the_table: Sequence[str]

    @property
    def notes(self) -> list[str]:
        return [*self.of_the_fit, *self.of_the_table]


def number(value: float, digits: int = 5) -> str:
    return "" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def p_value(value: float) -> str:
    return f"<{_SMALLEST_P}" if value < _SMALLEST_P else number(value, 4)


def _grid(heading: Heading, rows: Sequence[Row]) -> list[list[str]]:
    level = f"{100 * heading.level:.10g}%"
    grid = [["", "estimate", "s.e.", "null", "p-value", f"{level} low", f"{level} high"]]
    grid[0] += ["method", "status"]
    for row in rows:
        null = "" if math.isnan(row.null) else f"{row.null:.6g}"
        numbers = [number(row.estimate), number(row.se, 4), null, p_value(row.pvalue)]
        numbers += _limits(row)
        grid.append([row.name, *numbers, row.method, str(row.status)])
    return grid if heading.tested else [line[:3] + line[5:] for line in grid]


def _limits(row: Row) -> list[str]:
    """With enough digits to tell the two apart."""
    ends, digits = (row.low, row.high), 5
    if 0 < row.high - row.low < math.inf:
        digits += max(0, round(math.log10(max(map(abs, ends)) / (row.high - row.low))) - 1)
    return [number(end, min(digits, 15)) for end in ends]


def _title(heading: Heading) -> list[str]:
    origin = heading.origin
    lines = [f"{origin.formula}  ({origin.family})"] if origin.formula else []
    facts = [f"{heading.nobs:,} observations", f"log-likelihood {heading.log_likelihood:.6g}"]
    facts[1:1] = [f"{count:,} groups of {name}" for name, count in origin.groups]
    facts += [f"event: {origin.event}"] if origin.event is not None else []
    facts += [f"alternative: {heading.alternative}"] if heading.alternative != "two-sided" else []
    facts += [f"exp() rows are {origin.ratio}"] if heading.exponentiated else []
    return [*lines, "; ".join(facts)]


def page(
    heading: Heading, grid: list[list[str]], cautions: Iterable[tuple[str, Sequence[str]]]
) -> Page:
    """`cautions` are each row's name and messages."""
    concerning: dict[str, dict[str, None]] = {}
    for name, messages in cautions:
        for message in filter(None, messages):
            concerning.setdefault(message, {})[name] = None
    remarks = [f"{', '.join(names)}: {message}" for message, names in concerning.items()]
    return Page(_title(heading), grid, heading.origin.notes, [*heading.notes, *remarks])


def summary_page(heading: Heading, rows: Sequence[Row]) -> Page:
    return page(heading, _grid(heading, rows), ((row.name, row.messages) for row in rows))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def text(page: Page) -> str:
    grid = [[_printable(cell) for cell in line] for line in page.grid]
    widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]

    def padded(cell: str, name: str, width: int) -> str:
        space = " " * (width - _width(cell))
        return cell + space if name in _TEXT_COLUMNS else space + cell

    table = ["  ".join(map(padded, line, grid[0], widths)).rstrip() for line in grid]
    notes = [textwrap.fill(_printable(note), 88) for note in page.notes]
    blocks = (map(_printable, page.title), table, notes)
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def html(page: Page) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *body = page.grid
    # Notebooks would typeset what lies between two dollar signs.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    parts += [f"<p>{'<br>'.join(map(escape, page.title))}</p>"]
    parts += ["<table>", f"<thead>{line(header, 'th')}</thead>", "<tbody>"]
    parts += [*(line(cells, "td") for cells in body), "</tbody>", "</table>"]
    return "\n".join([*parts, *(f"<p>{escape(n)}</p>" for n in page.notes), "</div>"])


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _printable(text))


def _latex_number(cell: str) -> str:
    mantissa, _, exponent = cell.replace("inf", r"\infty").partition("e")
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return cell and f"${mantissa}{power}$"


def latex(page: Page) -> str:
    header, *body = page.grid
    styles = [_latex_text if name in _TEXT_COLUMNS else _latex_number for name in header]
    lines = [[style(cell) for style, cell in zip(styles, cells, strict=True)] for cells in body]
    header_line, *lines = (" & ".join(c) + r" \\" for c in [map(_latex_text, header), *lines])
    columns = "".join("l" if name in _TEXT_COLUMNS else "r" for name in header)
    table = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header_line, r"\hline", *lines]
    table += [r"\hline", r"\end{tabular}"]
    notes = map(_latex_text, [*page.title, *page.notes])
    return "\n\n".join(["\n".join(table), *notes]) + "\n"


def document(heading: Heading, records: Iterable[dict[str, Any]]) -> dict[str, Any]:
    def result(values: dict[str, Any]) -> dict[str, Any]:
        ends = {k: v for k, v in values.items() if isinstance(v, float) and math.isinf(v)}
        return values | {"infinite": {name: f"{value:+}" for name, value in ends.items()}}

    origin = heading.origin
    return {
        "results": [result(values) for values in records],
        "formula": origin.formula,
        "family": origin.family,
        "event": origin.event,
        "nobs": heading.nobs,
        **({"groups": dict(origin.groups)} if origin.groups else {}),
        "dropped": len(origin.dropped),
        "dropped_rows": list(origin.dropped),
        "log_likelihood": heading.log_likelihood,
        "level": heading.level,
        "alternative": heading.alternative,
        "notes": [*origin.notes, *heading.notes],
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(content: dict[str, Any]) -> str:
    return json.dumps(_finite(content), allow_nan=False, indent=2)
