import gc
from pathlib import Path

import jax
import pytest

import mpjax  # noqa: F401  (turns on float64)

MAPS = Path("/proc/self/maps")


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    """Linux allows a process 65,530 memory maps, and XLA aborts when its programs use them up."""
    if MAPS.exists() and MAPS.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def compiles():
    """A list that grows by one whenever XLA is asked for a program."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
