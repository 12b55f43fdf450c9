import jax
import pytest

import mpjax  # noqa: F401  (turns on float64)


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
