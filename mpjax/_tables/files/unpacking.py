"""A source's bytes, unpacked if they are compressed, and never more than the limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path

from ..._errors import MpjaxError
from . import limits

ZIP_MARK = b"PK\x03\x04"
_STREAMS = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9]1AY&SY", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
# RuntimeError is a zip's password, and its subclass NotImplementedError an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_bytes(source: str | os.PathLike[str]) -> bytes:
    """The content of a path, or of standard input for "-"."""
    try:
        if source == "-":
            data = sys.stdin.buffer.read(limits.MAX_FILE_BYTES + 1)
        else:
            path = Path(source).expanduser()
            size = path.stat().st_size
            limits.check_bytes(size, "The file")
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read((size if path.is_file() else limits.MAX_FILE_BYTES) + 1)
    except OSError as error:
        raise MpjaxError(
            f"Cannot read {os.fspath(source)!r}: {error.strerror}. Check the path."
        ) from None
    limits.check_bytes(len(data), "The input")
    try:
        # R compresses its own files, and they may then be zipped.
        return _decompressed(_unzipped(_decompressed(data)))
    except _DAMAGE as error:
        raise MpjaxError(
            f"The file is compressed, but cannot be unpacked ({error}). Save or copy it again."
        ) from None


def _decompressed(data: bytes) -> bytes:
    for mark, open_stream in _STREAMS:
        if re.match(mark, data):
            with open_stream(io.BytesIO(data), "rb") as stream:
                data = bytes(stream.read(limits.MAX_FILE_BYTES + 1))
            limits.check_bytes(len(data), "The unpacked file")
            break
    return data


def _unzipped(data: bytes) -> bytes:
    """The one file in a zip archive. A workbook, which is an archive too, stays as it is."""
    if not data.startswith(ZIP_MARK) or not zipfile.is_zipfile(io.BytesIO(data)):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return data
        size = sum(part.file_size for part in archive.infolist())
        limits.check_bytes(size, "The unpacked file")
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
        if len(names) != 1:
            raise MpjaxError(
                f"The zip archive holds {len(names)} files. Unpack it, and name the one to read."
            )
        with archive.open(names[0]) as member:
            return member.read(size)
