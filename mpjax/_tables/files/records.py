"""Where each record of delimited text starts and ends, found without splitting it into cells."""

import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._errors import MpjaxError
from . import limits
from .layout import usually_numeric
from .limits import SAMPLE_ROWS
from .numerals import looks_numeric
from .text import MISSING_WORDS

_NEWLINE, _QUOTE = ord("\n"), ord('"')
# Small enough to stay in the processor's cache.
_BYTES_AT_ONCE = 1 << 18
_LONGEST_RECORD = 20_000_000
# A record is blank if it has nothing but these, or is a rule such as "-----+-----".
_PADDING = b' \t"\n'
_RULE = b"-=_+:|"


@contextlib.contextmanager
def long_cells_allowed() -> Iterator[None]:
    before = csv.field_size_limit(limits.MAX_FILE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


@dataclasses.dataclass(frozen=True, eq=False)
class Records(Sequence[tuple[int, list[str]]]):
    """The records of `text` that are not blank. Each is its line's number and its cells.

    `ends` are the positions of their closing line breaks, and `widths` count their cells.
    """

    text: bytes
    delimiter: str
    starts: np.ndarray
    ends: np.ndarray
    lines: np.ndarray
    widths: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> tuple[int, list[str]]:  # pyright: ignore[reportIncompatibleMethodOverride]
        written = self.written(index)
        if '"' not in written:
            return int(self.lines[index]), written.split(self.delimiter)
        with long_cells_allowed():
            return int(self.lines[index]), next(csv.reader([written], delimiter=self.delimiter))

    def written(self, index: int) -> str:
        return self.text[self.starts[index] : self.ends[index]].decode()

    def block(self, chosen: range, width: int) -> tuple[bytes, int]:
        """Text in which the chosen records follow each other with `width` cells, and its start."""
        part = slice(chosen.start, chosen.stop)
        starts, ends, lacking = self.starts[part], self.ends[part], width - self.widths[part]
        if not lacking.any() and np.array_equal(starts[1:], ends[:-1] + 1):
            return self.text, int(starts[0])
        limits.check_bytes(int(lacking.sum()), "Filled out with its empty cells, the file")
        padding = {n: (self.delimiter * n + "\n").encode() for n in np.unique(lacking).tolist()}
        block = io.BytesIO()
        for start, end, count in zip(starts.tolist(), ends.tolist(), lacking.tolist(), strict=True):
            block.write(self.text[start:end] + padding[count])
        return block.getvalue(), 0


def find_records(text: bytes, delimiter: str) -> Records:
    """`text` is UTF-8, ends with a line break and has a delimiter of one byte."""
    records = _scan(text, delimiter)
    if records is None:
        records = _scan(_requoted(text, delimiter), delimiter)
    if records is None:
        raise _too_long()
    return records


def check_line_lengths(text: bytes) -> None:
    starts = range(0, len(text), _LONGEST_RECORD)
    if any(text.find(b"\n", start, start + _LONGEST_RECORD) < 0 for start in starts):
        raise _too_long()


def _too_long() -> MpjaxError:
    return MpjaxError(
        f"A line or a quoted cell is longer than {_LONGEST_RECORD / 1e6:g} MB, which is the limit. "
        "Look for an unclosed quote, or for missing line breaks."
    )


def _blocks(text: bytes) -> Iterator[tuple[int, int]]:
    """Parts that end at the end of a record. They stop short if there is no such place."""
    start, quoted = 0, b'"' in text
    while start < len(text):
        end = text.find(b"\n", min(start + _BYTES_AT_ONCE, len(text) - 1)) + 1
        quotes = text.count(b'"', start, end) if quoted else 0
        while quotes % 2 and end - start <= _LONGEST_RECORD:
            if (closing := text.find(b'"', end)) < 0:
                return
            later = text.find(b"\n", closing) + 1
            quotes, end = quotes + text.count(b'"', end, later), later
        if end - start > _LONGEST_RECORD:
            return
        yield start, end
        start = end


def _scan(text: bytes, delimiter: str) -> Records | None:
    """None unless quotes stand only around whole cells, so that counting them finds the cells."""
    parts, line, count, end = [], 1, 0, 0
    for start, end in _blocks(text):
        block = np.frombuffer(text, np.uint8, end - start, start)
        found = _ends_of_records(block, delimiter, quoted=text.find(b'"', start, end) >= 0)
        if found is None:
            return None
        ends, widths, spans = found
        starts = np.concatenate([[0], ends[:-1] + 1])
        lines = line + np.cumsum(spans) - spans
        arrays = [starts + start, ends + start, lines, widths, spans]
        blank = _blank(block, starts, ends, delimiter)
        parts.append([each[~blank] for each in arrays] if blank.any() else arrays)
        line, count = int(lines[-1] + spans[-1]), count + len(parts[-1][0])
        limits.check_rows(count - SAMPLE_ROWS)
        limits.check_columns(int(widths.max()))
    if end < len(text):
        return None
    *arrays, spans = map(np.concatenate, zip(*parts, strict=True))
    records = Records(text, delimiter, *arrays)
    _check_quotes(records, np.flatnonzero(spans > 1))
    return records


def _ends_of_records(
    block: np.ndarray, delimiter: str, quoted: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Where each record ends, and how many cells and lines it has."""
    is_edge = (block == _NEWLINE) | (block == ord(delimiter))
    if not quoted:
        edges = np.flatnonzero(is_edge)
        closing = np.flatnonzero(block[edges] == _NEWLINE)
        return edges[closing], np.diff(closing, prepend=-1), np.ones(len(closing), dtype=np.int32)
    is_edge |= block == _QUOTE
    edges = np.flatnonzero(is_edge)
    signs = block[edges]
    is_quote = signs == _QUOTE
    quotes = np.compress(is_quote, edges)
    if not (is_edge[quotes[::2] - 1].all() and is_edge[quotes[1::2] + 1].all()):
        return None
    outside = ~(np.logical_xor.accumulate(is_quote) | is_quote)
    closing = np.flatnonzero(np.compress(outside, signs) == _NEWLINE)
    spans = np.diff(np.flatnonzero(np.compress(signs == _NEWLINE, outside)), prepend=-1)
    return np.compress(outside, edges)[closing], np.diff(closing, prepend=-1), spans


def _blank(block: np.ndarray, starts: np.ndarray, ends: np.ndarray, delimiter: str) -> np.ndarray:
    padding = _PADDING + delimiter.encode()
    is_filler = np.zeros(256, dtype=bool)
    # The two bytes of a no-break space are among the suspects.
    is_filler[list(padding + _RULE + "\xa0".encode())] = True
    blank = starts == ends
    suspects = np.flatnonzero(
        is_filler.take(block[ends - 1]) & is_filler.take(block[starts]) & ~blank
    )
    for offset in range(1, 4 if suspects.size else 0):
        at = np.minimum(starts[suspects] + offset, ends[suspects])
        suspects = suspects[is_filler[block[at]]]
    text = block.tobytes() if suspects.size else b""
    for index in suspects.tolist():
        rest = text[starts[index] : ends[index]].replace("\xa0".encode(), b"")
        is_rule = not rest.translate(None, padding + _RULE) and re.search(rb"---|===|___", rest)
        blank[index] = bool(is_rule) or not rest.translate(None, padding)
    return blank


def _requoted(text: bytes, delimiter: str) -> bytes:
    """The same cells on the same lines, quoted by the book."""
    lines = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n")
    # R's write.table puts a backslash before a quote inside a cell.
    escaped = re.search(rb'\\"(?![\n%b])' % re.escape(delimiter.encode()), text)
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, escapechar="\\" if escaped else None
    )
    output = io.BytesIO()
    stream = io.TextIOWrapper(output, encoding="utf-8", newline="\n")
    writer, count = csv.writer(stream, delimiter=delimiter, lineterminator="\n"), 0
    with long_cells_allowed():
        for cells in reader:
            writer.writerow(cells)
            count += any(cells)
            limits.check_rows(count - SAMPLE_ROWS)
    stream.flush()
    return output.getvalue()


def _check_quotes(records: Records, multiline: np.ndarray) -> None:
    """A stray quote swallows the rows after it into one cell, and they would vanish unseen."""
    if not multiline.size:
        return
    sample = [records[index][1] for index in range(min(len(records), SAMPLE_ROWS))]
    width = int(np.bincount(records.widths[:SAMPLE_ROWS]).argmax())
    numeric, delimiter = usually_numeric(sample[1:]), records.delimiter

    def is_row(cells: list[str]) -> bool:
        if not numeric:
            return len(cells) == width
        found = [cells[j].strip(' "') for j in numeric if j < len(cells)]
        numbers = sum(map(looks_numeric, found))
        missing = sum(cell in MISSING_WORDS for cell in found)
        return numbers > 0 and 2 * (numbers + missing) > len(numeric)

    for index in multiline:
        line, cells = records[index]
        if not any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
            continue
        # Without the quotes, would the lines hold more rows than the record does?
        bare = delimiter.join(c if "\n" in c else c.replace(delimiter, "") for c in cells)
        rows = (each for each in bare.split("\n") if is_row(each.split(delimiter)))
        if next(itertools.islice(rows, int(is_row(cells)), None), None) is not None:
            raise MpjaxError(
                f"A quote on line {line} is not closed on that line, and takes in what looks "
                "like the next rows. Remove the quote, or the line break inside it."
            )
