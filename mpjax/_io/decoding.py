"""From a file's bytes to its text."""

import codecs

from .._errors import MpjaxError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed.

    A guess is harmless to numbers, so it is questioned only where a formula uses affected labels.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guess = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise MpjaxError(
            f"Unknown encoding {encoding!r}. Give --encoding a name such as utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        if known:
            before = data[: getattr(error, "start", 0)].decode("latin-1")
            line = max(before.count("\n"), before.count("\r")) + 1
            raise MpjaxError(
                f"Line {line} is not valid {known}. Give the file's encoding with --encoding, or "
                "save it again as UTF-8."
            ) from None
        guess = _guess_code_page(data)
        text = data.decode(guess, errors="replace")
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise MpjaxError(
            "The file is not text. Save it as CSV or xlsx, or give its encoding with --encoding."
        )
    return text, guess


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters leave a zero in every second byte."""
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) <= 4 * min(even, odd) + len(data[:4000]) // 10:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    # On a few words many code pages fit about equally well, and this one is the commonest.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.1
        for match in matches
    ):
        return "cp1252"
    return best.encoding
