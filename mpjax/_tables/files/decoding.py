"""From a file's bytes to UTF-8 with plain line ends."""

import codecs
import dataclasses
import itertools
import re
from collections.abc import Callable

from ..._errors import MpjaxError
from .limits import SAMPLE_ROWS
from .options import option

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
    *("cp1253", "cp1254", "cp1257"),
)
# On a few words many code pages fit about equally well: this much apart on charset-normalizer's
# scale of disorder, which runs from 0 to 1.
_EQUAL_FIT = 0.1
_BYTES_AT_ONCE = 1 << 22
_BYTES_TO_GUESS_FROM = 50_000
_LATIN_WORD_IN_UTF8 = re.compile(rb"[a-z][\xc3-\xc5][\x80-\xbf]|[\xc3-\xc5][\x80-\xbf][a-z]")
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


@dataclasses.dataclass(frozen=True)
class Decoded:
    """`code_pages` are those that fit a file which names none, starting with the one used."""

    utf8: bytes
    code_pages: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def decode(data: bytes, encoding: str | None) -> Decoded:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        b"a".decode(known or "utf-8", "ignore")
        decoded = Decoded(
            data if not known and data.isascii() else _as_utf8(data, known or "utf-8")
        )
    except LookupError:
        raise MpjaxError(
            f"Unknown encoding {encoding!r}. Give {option('encoding')} a name such as utf-8 or "
            "cp1252."
        ) from None
    except UnicodeError:
        if known and (encoding or known != "utf-8"):
            raise _invalid(data, known) from None
        decoded = _undeclared(data)
    # Old DOS programs end a file with Ctrl-Z, and fixed-width exports pad text with NUL.
    text = decoded.utf8.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in text:
        text = re.sub(rb"(?<=[^\0-\x1f\d.,;])\0+(?=[\t\r\n\",;|])", b"", text)
    if b"\0" in text:
        raise _not_text()
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return dataclasses.replace(decoded, utf8=text if text.endswith(b"\n") else text + b"\n")


def respelled(text: str, read_as: str, code_page: str) -> str | None:
    """What `text` would have been in another code page, or None if that cannot hold it."""
    try:
        return text.encode(read_as).decode(code_page)
    except UnicodeError:
        return None


def _as_utf8(
    data: bytes, encoding: str, errors: str = "strict", repair: Callable[[str], str] = str
) -> bytes:
    # In parts, because one emoji makes Python keep four bytes for every character of a string.
    parts = (data[at : at + _BYTES_AT_ONCE] for at in range(0, len(data), _BYTES_AT_ONCE))
    return b"".join(repair(text).encode() for text in codecs.iterdecode(parts, encoding, errors))


def _invalid(data: bytes, encoding: str) -> MpjaxError:
    start = 0
    try:
        data.decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    line = max(data.count(b"\n", 0, start), data.count(b"\r", 0, start)) + 1
    return MpjaxError(
        f"Line {line} is not valid {encoding}. Give the file's encoding with "
        f"{option('encoding')}, or save it again as UTF-8."
    )


def _not_text() -> MpjaxError:
    return MpjaxError(
        "The file is not text, nor of a format that mpjax reads. Save it as CSV or xlsx, or give "
        f"its encoding with {option('encoding')}."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters leave a zero in every second byte."""
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) <= 4 * min(even, odd) + len(data[:4000]) // 10:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _undeclared(data: bytes) -> Decoded:
    """A file that is not valid UTF-8, and does not say what it is."""
    if re.search(rb"[\x01-\x08]", data[:_BYTES_TO_GUESS_FROM]):
        raise _not_text()
    sample = _accented_lines(data)
    pages = [page for page in _fitting_code_pages(sample) if _decodes(data, page)]
    as_utf8 = sample.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", as_utf8))
    valid = len(re.findall("[^\0-\x7f]", as_utf8)) - stray
    western = not pages or pages[0] in ("cp1252", "cp1250", "mac_roman")
    # Read in one code page, a file pieced together from two would split a label in two levels.
    if valid >= stray or (western and _LATIN_WORD_IN_UTF8.search(sample)):
        text = _as_utf8(data, "utf-8", "surrogateescape", lambda t: t.translate(_STRAY_BYTES))
        return Decoded(text, notes=("The file is UTF-8 with stray bytes, read as cp1252.",))
    pages = pages or ["latin-1"]
    return Decoded(_as_utf8(data, pages[0]), tuple(pages))


def _accented_lines(data: bytes) -> bytes:
    # Each match runs from a byte beyond ASCII to the end of its line; the word's start is added.
    found = itertools.islice(re.finditer(rb"[\x80-\xff][^\r\n]{0,200}", data), SAMPLE_ROWS)
    lines = [re.split(rb"[\r\n]", data[max(0, m.start() - 20) : m.end()])[-1] for m in found]
    return b"\n".join(lines)


def _decodes(data: bytes, code_page: str) -> bool:
    try:
        _as_utf8(data, code_page)
    except UnicodeError:
        return False
    return True


def _fitting_code_pages(sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    # Greek, Turkish and Baltic pages differ too little from others to be told from a few words.
    matches = list(from_bytes(sample, cp_isolation=list(CODE_PAGES[:-3])))
    least = min((match.chaos for match in matches), default=0)
    close = [match for match in matches if match.chaos <= least + _EQUAL_FIT]
    pages = [page for match in close for page in match.could_be_from_charset] or ["cp1252"]
    # Accents come singly in Latin scripts, and whole words are beyond ASCII in the others.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if 2 * in_runs < len(re.findall(rb"[\x80-\xff]", sample)) and "cp1252" in pages:
        pages = [page for page in ("cp1252", "cp1250") if page in pages]
    return list(dict.fromkeys(pages))
