"""Tables from delimited text. A sample of the lines gives the layout, and pandas reads the rest."""

import dataclasses
import functools
import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._errors import MpjaxError
from .columns import Column, Columns, column_of, compact, objects
from .decoding import Decoded
from .delimiters import choose_delimiter
from .layout import Layout, find_layout, usually_numeric
from .limits import SAMPLE_ROWS
from .numerals import OTHER_MARK, DecimalMarks, evident_marks, looks_numeric, parse_number
from .options import Options, option
from .records import Records, check_line_lengths, find_records
from .row_names import with_row_names
from .spaces import with_tabs
from .table import Table
from .text import MISSING_WORDS

# Below this, splitting the lines in Python takes less time than importing pandas.
_SMALL_FILE_BYTES = 100_000
_LONG_FILE_ROWS = 20_000
_SAMPLE_CELLS = 50_000
# It stands in for no delimiter, and for one of several bytes. Text does not hold it.
_UNIT_SEPARATOR = "\x1f"


def read_delimited(decoded: Decoded, options: Options) -> Table:
    check_line_lengths(decoded.utf8)
    text, delimiter = choose_delimiter(decoded.utf8, options.delimiter)
    if delimiter == " ":
        records = find_records(with_tabs(text), "\t")
    elif delimiter is None or not delimiter.isascii():
        text = text.replace(delimiter.encode(), _UNIT_SEPARATOR.encode()) if delimiter else text
        records = find_records(text, _UNIT_SEPARATOR)
    else:
        records = find_records(text, delimiter)
    layout = find_layout(records, options.header_row, "line")
    body = layout.body
    sampled = body[: max(10, min(SAMPLE_ROWS, _SAMPLE_CELLS // len(layout.names)))]
    sample = [records[position][1] for position in sampled]
    layout, shift_doubt = with_row_names(records, layout, sample)
    _check_widths(records, layout, sample, strict=delimiter == " ")
    by_column = [[row[j] for row in sample if j < len(row)] for j in range(len(layout.names))]
    marks = DecimalMarks(options.decimal, evident_marks(by_column), delimiter)
    if len(records.text) < _SMALL_FILE_BYTES:
        columns = Columns(functools.partial(_split_columns, records, body), len(body))
    else:
        parser = _Parser(records, body, by_column, marks, MISSING_WORDS.union(options.missing))
        ends = _ends_of_ids(records, body, by_column)
        columns = Columns(parser.load, len(body), parser.spell, ends)
    return Table(
        layout.names,
        columns,
        records.lines[body.start : body.stop],
        "line",
        int(records.lines[layout.header]),
        marks,
        options.missing,
        code_pages=decoded.code_pages,
        shift_doubt=shift_doubt,
        notes=decoded.notes + layout.notes,
    )


def _check_widths(records: Records, layout: Layout, sample: list[list[str]], strict: bool) -> None:
    """A delimiter too many or too few moves values into the wrong columns."""
    names, body = layout.names, layout.body
    widths = records.widths[body.start : body.stop]
    shortest = max((index for index, name in enumerate(names) if name), default=0) + 1
    if not strict and widths.min() < shortest:
        # Empty remarks at the end of a line are often left off; a shift would not go unseen.
        shortest = min(shortest, max(usually_numeric(sample), default=0) + 1)
    wrong = (widths < shortest) | ((widths > len(names)) & (widths != np.bincount(widths).argmax()))
    # Cells past the header must be empty, so those lines end with as many delimiters.
    characters = np.frombuffer(records.text, np.uint8)
    for back in range(1, int(widths.max()) - len(names) + 1):
        longer = np.flatnonzero((widths >= len(names) + back) & ~wrong)
        last = characters[records.ends[body.start + longer] - back]
        for row in longer[last != ord(records.delimiter)].tolist():
            if "".join(records[body[row]][1][len(names) :]).strip():
                wrong[row] = True
                break
        if wrong.any():
            break
    if wrong.any():
        position = body[int(np.argmax(wrong))]
        raise MpjaxError(
            f"Line {records.lines[position]} has {records.widths[position]} cells, but the header "
            f"on line {records.lines[layout.header]} has {records.widths[layout.header]}. Correct "
            "the line (a value that holds the delimiter needs quotes), or give "
            f"{option('delimiter')} or {option('header_row')}."
        )


def _ends_of_ids(records: Records, body: range, sample: list[list[str]]) -> dict[int, list[str]]:
    if len(body) < _LONG_FILE_ROWS:
        return {}
    varied = [j for j, cells in enumerate(sample) if 2 * len(set(cells)) > len(cells)]
    ids = [j for j in varied if not any(map(looks_numeric, sample[j][-10:]))]
    rows = [records[at][1] for at in (*body[:SAMPLE_ROWS], *body[-SAMPLE_ROWS:])] if ids else []
    return {j: [row[j] if j < len(row) else "" for row in rows] for j in ids}


def _split_columns(records: Records, body: range, indices: list[int]) -> list[Column]:
    rows = [records[position][1] for position in body]
    return [column_of([row[j] if j < len(row) else "" for row in rows]) for j in indices]


@dataclasses.dataclass(frozen=True, eq=False)
class _Parser:
    """Columns of a large file. pandas' numbers are kept where ours could not differ from them."""

    records: Records
    body: range
    sample: list[list[str]]
    marks: DecimalMarks
    missing: frozenset[str]

    @functools.cached_property
    def _mark(self) -> str:
        mark = self.marks.given or ("," if self.marks.evident == {","} else ".")
        return OTHER_MARK[mark] if mark == self.records.delimiter else mark

    @functools.cached_property
    def _width(self) -> int:
        return max(len(self.sample), self.records.widths[self.body.start : self.body.stop].max())

    @functools.cached_property
    def _block(self) -> tuple[bytes, int]:
        return self.records.block(self.body, self._width)

    def load(self, indices: list[int]) -> list[Column]:
        expected = {index: self._expected_kinds(self.sample[index]) for index in indices}
        frame = self._frame(indices, [index for index in indices if expected[index]])
        columns = {}
        for index, kinds in expected.items():
            series = frame.pop(index)
            if not kinds:
                columns[index] = _text_column(series)
            elif series.dtype.kind in kinds and not np.isinf(values := series.to_numpy()).any():
                columns[index] = Column(compact(values))
        if again := [index for index in indices if index not in columns]:
            columns.update(zip(again, self.spell(again), strict=True))
        return [columns[index] for index in indices]

    def spell(self, indices: list[int]) -> list[Column]:
        frame = self._frame(indices, [])
        return [_text_column(frame.pop(index)) for index in indices]

    def _expected_kinds(self, sample: list[str]) -> str:
        """The kinds of NumPy type that would show the whole column to be plain numbers."""
        cells = [cell for cell in sample if cell.strip() not in self.missing]
        if not cells or any(parse_number(cell, self._mark) is None for cell in cells):
            return ""
        if not any(self._mark in cell for cell in cells):
            # Further down, 1.500 might be 1500, and only the text would tell.
            return "if" if self.marks.given == self._mark else "i" * (len(cells) == len(sample))
        reading = self.marks.read(list(dict.fromkeys(cells)))
        return "f" if reading.mark == self._mark and reading.doubtful is None else ""

    def _frame(self, indices: Sequence[int], numeric: list[int]) -> Any:
        import pandas as pd

        text, start = self._block
        stream = io.BytesIO(text)
        stream.seek(start)
        repeats = {j: 2 * len(set(self.sample[j])) <= len(self.sample[j]) for j in indices}
        types: Any = {j: "category" if repeats[j] else object for j in indices if j not in numeric}
        words = [word for word in self.missing if not looks_numeric(word)]
        na_values: Any = dict.fromkeys(numeric, words)
        with warnings.catch_warnings():
            # A column of mixed types is read again, as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                stream,
                sep=self.records.delimiter,
                names=range(self._width),
                index_col=False,
                usecols=list(indices),
                nrows=len(self.body),
                dtype=types,
                decimal=self._mark,
                na_values=na_values,
                keep_default_na=False,
                skip_blank_lines=False,
                **_exact_floats(),
            )


@functools.cache
def _exact_floats() -> dict[str, Any]:
    """Older releases of pandas count leading zeros among the 17 digits that they keep."""
    import pandas as pd

    exact = pd.read_csv(io.StringIO("0.00000000000000000001"), header=None).iloc[0, 0] != 0
    return {} if exact else {"float_precision": "round_trip"}


def _text_column(series: Any) -> Column:
    if series.dtype == "category":
        return Column(objects(series.cat.categories.tolist()), series.cat.codes.to_numpy())
    codes, distinct = series.factorize(use_na_sentinel=False)
    return Column(objects(distinct.tolist()), compact(codes))
