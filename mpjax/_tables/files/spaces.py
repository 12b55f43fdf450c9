"""Text whose cells are parted or lined up by spaces, written again with tabs."""

import io
import itertools
import re
from collections.abc import Callable

import numpy as np

from . import limits
from .limits import SAMPLE_ROWS
from .numerals import looks_numeric

Splitter = Callable[[str], list[str]]

_QUOTED = r'"(?:[^"\\]|\\.|"")*"'
_WORDS = re.compile(rf"{_QUOTED}(?!\S)|\S+")
_PHRASES = re.compile(rf"{_QUOTED}(?!\S)|\S+(?: \S+)*")
_BETWEEN_SINGLE_SPACES = re.compile(rf"(?:^| )({_QUOTED}(?!\S)|[^ ]*)")
_NOT_A_ROW = re.compile(r"[-=_+:|\s]*|```\w*")
_SAMPLE_BYTES = 1_000_000


def with_tabs(text: bytes) -> bytes:
    """The same lines, with one tab between cells."""
    sample = text[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")[:-1][:SAMPLE_ROWS]
    split = _splitter([_uncommented(line) for line in sample if not _NOT_A_ROW.fullmatch(line)])
    if split is _single_spaces and (swapped := _spaces_to_tabs(text)) is not None:
        return swapped
    output, count = io.BytesIO(), 0
    for line in io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n"):
        line = _uncommented(line[:-1])
        cells = [] if _NOT_A_ROW.fullmatch(line) else split(line)
        output.write(("\t".join(cells) + "\n").encode())
        count += bool(cells)
        limits.check_rows(count - SAMPLE_ROWS)
    return output.getvalue()


def _uncommented(line: str) -> str:
    """NumPy's savetxt writes "# " before the names."""
    return "  " + line[2:] if line.startswith("# ") else line


def _words(line: str) -> list[str]:
    return _WORDS.findall(line) if '"' in line else [*filter(None, re.split("[ \t]", line))]


def _single_spaces(line: str) -> list[str]:
    return _BETWEEN_SINGLE_SPACES.findall(line) if line[:1] != " " else ["", *_words(line)]


def _spaces_to_tabs(text: bytes) -> bytes | None:
    """At once, unless an odd quote or a tab calls for reading line by line."""
    if b"\t" in text or b'\\"' in text or text.count(b'"') % 2:
        return None
    if b'"' not in text:
        return text.replace(b" ", b"\t")
    characters = np.frombuffer(text, np.uint8).copy()
    inside = np.logical_xor.accumulate(characters == ord('"'))
    characters[(characters == ord(" ")) & ~inside] = ord("\t")
    return characters.tobytes()


def _splitter(lines: list[str]) -> Splitter:
    """The way of splitting under which the header and the rows agree."""
    has_numbers = [any(map(looks_numeric, _words(line)[:SAMPLE_ROWS])) for line in lines]
    first = next((i for i in range(1, len(lines)) if has_numbers[i] > has_numbers[i - 1]), 1)
    header, rows = lines[first - 1 : first], lines[first:]
    rows = list(itertools.compress(rows, has_numbers[first:])) or rows
    if not rows:
        return _words

    def excess(split: Splitter) -> int | None:
        """How many more cells each row has than the header, if they all have as many."""
        widths = {len(split(line)) for line in rows}
        return widths.pop() - len(split(header[0])) if len(widths) == 1 else None

    # As write.table writes: two spaces in a row, or one at the end, stand for an empty cell.
    evenly = not re.search(r"^ |  | $|\t", header[0]) and not any(r[0] == " " for r in rows)
    counts_up = len(rows) > 3 and all(r.startswith(f"{n} ") for n, r in enumerate(rows, start=1))
    may_have_row_names = excess(_words) != 0 or counts_up or all(r[-1] == " " for r in rows)
    if evenly and excess(_single_spaces) in (0, int(may_have_row_names)):
        return _single_spaces
    by_position = _by_position(header[0], rows)
    if excess(_words) == 0 and not (by_position and _spills(by_position, header[0], rows)):
        return _words
    has_phrases = len(_PHRASES.findall(header[0])) > 1 and excess(_PHRASES.findall) == 0
    if has_phrases and not _joins_numbers(_PHRASES.findall, rows):
        return _PHRASES.findall
    if excess(_words) == 1 and by_position is None:
        return _words
    return by_position or _words


def _spills(by_position: Splitter, header: str, rows: list[str]) -> bool:
    """Whether some row has as many words as cells only because one is empty and one has two."""
    if len(by_position(header)) != len(_words(header)):
        return True
    return any("" in by_position(row) for row in rows)


def _joins_numbers(split: Splitter, rows: list[str]) -> bool:
    phrases = [cell.split() for row in rows for cell in split(row) if " " in cell]
    return any(all(map(looks_numeric, words)) for words in phrases)


def _by_position(header: str, rows: list[str]) -> Splitter | None:
    """A splitter at the positions that are blank in every line, if the text is lined up."""
    lines = [line.expandtabs() for line in (header, *rows)]
    used = {i for line in lines for i, character in enumerate(line) if character != " "}
    outline = "".join("x" if i in used else " " for i in range(max(used) + 1))
    spans = [match.span() for match in re.finditer("x+", outline)]
    cuts = [0]
    for (_, end), (start, stop) in itertools.pairwise(spans):
        # A gap of one space may be inside a name or a label, if one side has nothing of its own.
        named = lines[0][start:stop].strip()
        filled = any(line[start:stop].strip() for line in lines[1:])
        before = any(line[cuts[-1] : end].strip() for line in lines[1:])
        if (named and filled and before) or (start - end > 1 and named):
            cuts.append(start)
        elif start - end > 1 and lines[0][cuts[-1] : end].strip():
            return None

    def split(line: str) -> list[str]:
        line = line.expandtabs()
        # Past the sample a value may be wider, and must not be cut in two.
        if any(cut < len(line) and line[cut - 1] != " " != line[cut] for cut in cuts[1:]):
            return _words(line)
        return [line[a:b].strip() for a, b in itertools.pairwise([*cuts, None])]

    return split if len(cuts) > 1 and not _joins_numbers(split, rows) else None
