"""The saved format: one JSON document with a checksum. docs/formats.md describes it."""

import base64
import contextlib
import hashlib
import json
import math
import os
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import MpjaxError

VERSION = 1
_OPENING = b'{"format": "mpjax"'


class DamagedFile(MpjaxError):
    """One of our files, cut short or altered."""


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise MpjaxError(f"{name} must be a file's path, not {value!r}.")
    return Path(value).expanduser()


def _encoded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        value = np.array(value)
    if not isinstance(value, np.ndarray):
        return value
    little = value.astype(value.dtype.newbyteorder("<"))
    packed = base64.b64encode(zlib.compress(little.tobytes(), 1)).decode()
    return {"dtype": little.dtype.str, "shape": list(value.shape), "zlib": packed}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) != {"dtype", "shape", "zlib"} or not isinstance(value["shape"], list):
        return {key: _decoded(item) for key, item in value.items()}
    raw = zlib.decompress(base64.b64decode(value["zlib"]))
    return np.frombuffer(raw, dtype=value["dtype"]).reshape(value["shape"]).copy()[()]


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, allow_nan=False).encode()).hexdigest()


def serialise(kind: str, content: dict[str, Any]) -> bytes:
    plain = _encoded(content)
    head = {"format": "mpjax", "kind": kind, "version": VERSION, "sha256": _checksum(plain)}
    return json.dumps({**head, "content": plain}).encode() + b"\n"


def write_atomically(path: Path, data: bytes, scratch: Path | None = None) -> None:
    """Whatever happens, `path` holds either what it held before or all of `data`."""
    path = path.resolve()
    scratch = scratch or path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise MpjaxError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def save(path: Any, kind: str, content: dict[str, Any]) -> None:
    write_atomically(as_path("path", path), serialise(kind, content))


def read(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's kind and its content."""
    try:
        with path.open("rb") as file:
            data = file.read(len(_OPENING))
            # A crash can leave a file with zeros in place of blocks that never reached the disk.
            if not _OPENING.startswith(data.rstrip(b"\0")):
                raise MpjaxError(f"{path} is not a file that mpjax saved.")
            data += file.read()
    except OSError as error:
        raise MpjaxError(f"Cannot read {path}: {error.strerror or error}.") from error
    try:
        document = json.loads(data)
        if document["version"] > VERSION:
            raise MpjaxError(
                f"{path} has format version {document['version']}, and this mpjax reads up to "
                f"version {VERSION}. Upgrade mpjax."
            )
        if _checksum(document["content"]) != document["sha256"]:
            raise ValueError("wrong checksum")
        return document["kind"], _decoded(document["content"])
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise DamagedFile(f"{path} is cut short or damaged.") from error
