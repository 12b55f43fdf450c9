"""A summary as text, HTML, LaTeX and JSON. In each, users' names stay text."""

import json
import math
import textwrap
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any

from .rows import Heading, Row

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


def _number(value: float, digits: int = 5) -> str:
    return "" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def _grid(heading: Heading, rows: Sequence[Row]) -> list[list[str]]:
    """The header, then a line of cells for each row."""
    level = f"{100 * heading.level:.10g}%"
    grid = [["", "estimate", "s.e.", "null", "p-value", f"{level} low", f"{level} high"]]
    grid[0] += ["method", "status"]
    for row in rows:
        null = "" if math.isnan(row.null) else f"{row.null:.6g}"
        pvalue = f"<{_SMALLEST_P}" if row.pvalue < _SMALLEST_P else _number(row.pvalue, 4)
        numbers = [_number(row.estimate), _number(row.se, 4), null, pvalue]
        numbers += _limits(row)
        grid.append([row.name, *numbers, row.method, str(row.status)])
    return grid


def _limits(row: Row) -> list[str]:
    """With enough digits to tell the two apart."""
    ends, digits = (row.low, row.high), 5
    if 0 < row.high - row.low < math.inf:
        digits += max(0, round(math.log10(max(map(abs, ends)) / (row.high - row.low))) - 1)
    return [_number(end, min(digits, 15)) for end in ends]


def _title(heading: Heading) -> list[str]:
    origin = heading.origin
    lines = [f"{origin.formula}  ({origin.family})"] if origin.formula else []
    facts = [f"{heading.nobs:,} observations", f"log-likelihood {heading.log_likelihood:.6g}"]
    facts += [f"event: {origin.event}"] if origin.event is not None else []
    facts += [f"alternative: {heading.alternative}"] if heading.alternative != "two-sided" else []
    facts += [f"exp() rows are {origin.ratio}"] if heading.exponentiated else []
    return [*lines, "; ".join(facts)]


def _notes(heading: Heading, rows: Sequence[Row]) -> list[str]:
    concerning: dict[str, dict[str, None]] = {}
    for row in rows:
        for message in row.messages:
            concerning.setdefault(message, {})[row.name] = None
    remarks = [f"{', '.join(names)}: {message}" for message, names in concerning.items()]
    return [*heading.origin.notes, *remarks]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def text(heading: Heading, rows: Sequence[Row]) -> str:
    grid = [[_printable(cell) for cell in line] for line in _grid(heading, rows)]
    widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]

    def padded(cell: str, name: str, width: int) -> str:
        space = " " * (width - _width(cell))
        return cell + space if name in _TEXT_COLUMNS else space + cell

    table = ["  ".join(map(padded, line, grid[0], widths)).rstrip() for line in grid]
    notes = [textwrap.fill(_printable(note), 88) for note in _notes(heading, rows)]
    blocks = (map(_printable, _title(heading)), table, notes)
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def html(heading: Heading, rows: Sequence[Row]) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *body = _grid(heading, rows)
    # Notebooks would typeset what lies between two dollar signs.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    parts += [f"<p>{'<br>'.join(map(escape, _title(heading)))}</p>"]
    parts += ["<table>", f"<thead>{line(header, 'th')}</thead>", "<tbody>"]
    parts += [*(line(cells, "td") for cells in body), "</tbody>", "</table>"]
    return "\n".join([*parts, *(f"<p>{escape(n)}</p>" for n in _notes(heading, rows)), "</div>"])


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _printable(text))


def _latex_number(cell: str) -> str:
    mantissa, _, exponent = cell.replace("inf", r"\infty").partition("e")
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return cell and f"${mantissa}{power}$"


def latex(heading: Heading, rows: Sequence[Row]) -> str:
    header, *body = _grid(heading, rows)
    styles = [_latex_text if name in _TEXT_COLUMNS else _latex_number for name in header]
    lines = [[style(cell) for style, cell in zip(styles, cells, strict=True)] for cells in body]
    header_line, *lines = (" & ".join(c) + r" \\" for c in [map(_latex_text, header), *lines])
    columns = "".join("l" if name in _TEXT_COLUMNS else "r" for name in header)
    table = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header_line, r"\hline", *lines]
    table += [r"\hline", r"\end{tabular}"]
    notes = map(_latex_text, [*_title(heading), *_notes(heading, rows)])
    return "\n\n".join(["\n".join(table), *notes]) + "\n"


def document(heading: Heading, rows: Sequence[Row]) -> dict[str, Any]:
    def result(row: Row) -> dict[str, Any]:
        values = row.plain()
        ends = {k: v for k, v in values.items() if isinstance(v, float) and math.isinf(v)}
        return values | {"infinite": {name: f"{value:+}" for name, value in ends.items()}}

    origin = heading.origin
    return {
        "results": [result(row) for row in rows],
        "formula": origin.formula,
        "family": origin.family,
        "event": origin.event,
        "nobs": heading.nobs,
        "dropped": len(origin.dropped),
        "dropped_rows": list(origin.dropped),
        "log_likelihood": heading.log_likelihood,
        "level": heading.level,
        "alternative": heading.alternative,
        "notes": list(origin.notes),
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(content: dict[str, Any]) -> str:
    return json.dumps(_finite(content), allow_nan=False, indent=2)
