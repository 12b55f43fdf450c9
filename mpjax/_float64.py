"""Turn on float64 in JAX, now or as soon as it is imported.

Importing it here would make `mpjax --help` wait for it, and JAX's environment variable would
reach the user's child processes.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _WhenImported:
    """A finder that leaves the finding to the others, and adds a step to the loading."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        if name != "jax":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _WhenImported))
        spec = next(filter(None, (finder.find_spec(name, *where) for finder in others)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_with_float64(module: ModuleType) -> None:
                load(module)
                turn_on()

            spec.loader.exec_module = load_with_float64
        return spec


def turn_on() -> None:
    sys.meta_path = [finder for finder in sys.meta_path if not isinstance(finder, _WhenImported)]
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _WhenImported())  # pyright: ignore[reportArgumentType]
