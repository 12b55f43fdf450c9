"""Calls into the libraries that read binary formats."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from typing import Any

from ..._errors import MpjaxError, missing_extra


def optional_library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(f"Reading {kind} files", "formats") from None


@contextlib.contextmanager
def failures_explained(kind: str) -> Iterator[None]:
    """A damaged file can make a library raise nearly anything."""
    try:
        with warnings.catch_warnings():
            # They warn of styles, extensions and classes, which do not bear on the values.
            warnings.simplefilter("ignore")
            yield
    except MpjaxError:
        raise
    except Exception as error:
        raise MpjaxError(
            f"The file is not a readable {kind} file ({str(error) or type(error).__name__}). It "
            "may be damaged or have a password. Save it again, or as CSV."
        ) from error
