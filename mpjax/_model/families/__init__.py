"""The ready-made families. Each file here whose name has no leading underscore is one.

It defines `family(**options)`, which returns `ready_made(log_density, ...)`. Unless that function
takes a `link`, the file names its one link in `LINK`. The first line of its docstring is its help.

`ready_made` assumes one maximum and no separation. Give `unimodal=False` if there can be several,
and `sides=` if a response at an end of the support can send a coefficient to infinity, as a count
of 0 can. `poisson.py` is a short example.

This module imports no JAX, so that the command line can list the families quickly.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import pkgutil
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..._errors import MpjaxError, unknown_name

if TYPE_CHECKING:
    from ..family import Family, KnownFamily

NAMES = tuple(m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_"))
_IN_WORDS = {"grouped": "trials"}


def summaries() -> dict[str, str]:
    def summary(name: str) -> str:
        source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
        return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]

    return {name: summary(name) for name in NAMES}


def find_family(family: "str | Family", **options: Any) -> "KnownFamily":
    """A family by name, or a user's own. An option that is None or False is not given."""
    from ..family import Family, KnownFamily

    given = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    if isinstance(family, Family):
        for name in given:
            raise MpjaxError(f"A family of your own has no {_IN_WORDS.get(name, name)}.")
        return KnownFamily(**{f.name: getattr(family, f.name) for f in dataclasses.fields(family)})
    if isinstance(family, str) and family.casefold() == "normal":
        raise MpjaxError("The normal family is named 'gaussian'.")
    if family not in NAMES:
        raise unknown_name("family", family, NAMES)
    if not all(isinstance(value, Hashable) for value in given.values()):
        raise MpjaxError(f"A family's options must be words or numbers, not {given}.")
    return _ready_made(str(family), **given)


@functools.lru_cache(maxsize=64)
def _ready_made(family: str, **given: Any) -> "KnownFamily":
    """The same object each time, so that its traces can be kept."""
    from ..family import Family

    module = importlib.import_module(f"{__name__}.{family}")
    accepted = inspect.signature(module.family).parameters
    linked = [f"{given['link']} link"] if "link" in given else []
    if "link" not in accepted and (link := given.pop("link", module.LINK)) != module.LINK:
        raise MpjaxError(f"The {family} family has only the {module.LINK} link, not {link!r}.")
    for name in given.keys() - accepted:
        raise MpjaxError(f"The {family} family has no {_IN_WORDS.get(name, name)}.")
    known = module.family(**given)
    details = [known.name] if known.name != Family.name else []
    return dataclasses.replace(known, name=", ".join([family, *linked, *details]))
