"""Where chunks of replicates run: threads on this machine, or a Dask cluster."""

import functools
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from .._errors import MpjaxError, missing_extra
from .._jaxpr.settings import fixed_settings
from .._numerics.blocks import on_accelerator
from .engine import Engine, Finished, Segment

Submit = Callable[[Sequence[Segment]], Any]
"""To a future of what `Engine.run` returns."""

_SECONDS_BETWEEN_COUNTS = 2.0


class ThisMachine:
    """One CPU device runs a small kernel on one core, so each core gets a thread of its own."""

    seconds_per_chunk = 0.2

    def __init__(self) -> None:
        usable = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))(0)
        one_cpu = not on_accelerator() and jax.local_device_count() == 1
        self._threads = len(usable) if one_cpu else 1
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="mpjax")

    def slots(self) -> int:
        """How many chunks can run at once."""
        return self._threads

    def submitter(self, engine: Engine) -> Submit:
        engine.compile()
        return functools.partial(self._pool.submit, engine.run)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


_binding = threading.Lock()


@functools.lru_cache(maxsize=8)
def _workers_engine(request: bytes, expected: str) -> Engine:
    engine = Engine(pickle.loads(request))
    if engine.fingerprint != expected:
        raise MpjaxError(
            "A worker's copy of the model, interest or methods differs from the client's. Install "
            "the same versions of mpjax, JAX and your own modules on every machine. If you have "
            "changed a value that the model reads since it was fitted, fit it again."
        )
    return engine


@fixed_settings()
def run_on_worker(request: bytes, expected: str, segments: Sequence[Segment]) -> Finished:
    with _binding:
        engine = _workers_engine(request, expected)
    return engine.run(segments)


class Cluster:
    """Each task carries its whole request, so Dask can rerun it when any worker is lost."""

    seconds_per_chunk = 0.5

    def __init__(self, client: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise missing_extra("client=", "dask") from error
        if not isinstance(client, distributed.Client):
            raise MpjaxError(f"client must be a dask.distributed.Client, not {client!r}.")
        self._client, self._slots, self._due = client, 1, 0.0

    def slots(self) -> int:
        """Workers come and go."""
        if time.monotonic() >= self._due:
            self._slots = max(1, sum(self._client.nthreads().values()))  # pyright: ignore[reportAttributeAccessIssue]
            self._due = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        return self._slots

    def submitter(self, engine: Engine) -> Submit:
        import cloudpickle

        try:
            request = cloudpickle.dumps(engine.request)
        except Exception as error:
            raise MpjaxError(f"The model cannot be sent to the workers: {error}") from error
        submit = self._client.submit
        return functools.partial(submit, run_on_worker, request, engine.fingerprint, pure=False)

    def close(self) -> None:
        """The client is the caller's to close."""
