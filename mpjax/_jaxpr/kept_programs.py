"""The compiled programs that a process keeps, so that no loop can exhaust its memory or maps."""

import contextlib
import ctypes
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax

Compiled = Callable[..., Any]

MOST_PROGRAMS = 128
_MAPS, _MAP_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")

_programs: OrderedDict[Hashable, Compiled] = OrderedDict()
"""The least recently used comes first."""
_lock = threading.Lock()


def recall(key: Hashable) -> Compiled | None:
    with _lock:
        if (program := _programs.get(key)) is not None:
            _programs.move_to_end(key)
        return program


def keep(key: Hashable, program: Compiled) -> None:
    with _lock:
        _programs[key] = program
        while len(_programs) > MOST_PROGRAMS:
            _programs.popitem(last=False)
    # glibc would keep what the compiler has freed, which is more than the program itself.
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _share_of_maps_used() -> float:
    try:
        return _MAPS.read_bytes().count(b"\n") / int(_MAP_LIMIT.read_text())
    except OSError:  # Only Linux has the limit.
        return 0.0


def make_room() -> None:
    """XLA aborts the process when it can map no more code, whoever compiled the rest."""
    if _share_of_maps_used() > 1 / 2:
        with _lock:
            _programs.clear()
        jax.clear_caches()
        gc.collect()
