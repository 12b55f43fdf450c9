"""Run ranges of replicates on this machine's devices."""

import threading
import time

import jax
import numpy as np
from jax.sharding import Mesh

from .._jaxpr.frozen import fingerprint
from .._jaxpr.settings import fixed_settings
from .batch_size import accelerator_batch_size, cpu_batch_size, runs_in_turn
from .kernel import Shape, compiled_in_turn, compiled_kernel
from .request import Request, bind
from .tally import Arrays, Tally

PROBES = 64
"""How many replicates identify a study in a checkpoint."""

_KEPT_AT_ONCE = 2**15
_BLOCKS_SORTED_TOGETHER, _MOST_LANES_SORTED = 8, 1024
_compiling = threading.Lock()


def device_mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(np.array(devices), ("replicates",)) if len(devices) > 1 else None


class Engine:
    """A bound request. Several threads may run it at once."""

    def __init__(self, request: Request) -> None:
        job, self.rows = bind(request)
        self.request, self.job, self._mesh = request, job, device_mesh()
        on_cpu, batch_size = jax.default_backend() == "cpu", request.block
        in_turn = on_cpu and batch_size in (None, 1) and runs_in_turn(job, self.rows)
        self._kernel = compiled_in_turn if in_turn else compiled_kernel
        if batch_size is None and on_cpu:
            batch_size = 1 if in_turn else cpu_batch_size(job, self.rows)
        elif batch_size is None:
            batch_size = accelerator_batch_size(job, jax.local_devices()[0], request.replications)
        sorts = on_cpu and 1 < batch_size <= _MOST_LANES_SORTED
        self.block = batch_size * (_BLOCKS_SORTED_TOGETHER if sorts else 1)
        self.devices = self._mesh.size if self._mesh else 1
        self._capacity = -(-(_KEPT_AT_ONCE if request.keep else PROBES) // self.block) * self.block
        self.shape = Shape(batch_size, self.block, self._capacity)
        self._compiled = False

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.job)

    @fixed_settings()
    def _call(self, start: int, stop: int, keep: bool) -> Tally:
        share = -((start - stop) // (self.devices * self.block)) * self.block
        cuts = np.minimum(start + share * np.arange(self.devices + 1), stop)
        bounds = np.column_stack([cuts[:-1], cuts[1:]])
        sums, records = self._kernel(self.job, bounds, self.shape, self._mesh)
        totals = {name: np.asarray(values).sum(axis=0) for name, values in sums.items()}
        pieces: list[Arrays] = [
            {name: np.asarray(values)[device, :count].copy() for name, values in records.items()}
            for device, count in enumerate(np.diff(cuts) if keep else ())
        ]
        return Tally(stop - start, totals, pieces)

    def compile(self) -> None:
        """Threads that all met an uncompiled kernel would each compile it."""
        if not self._compiled:
            with _compiling:
                self._call(0, 0, keep=False)
                self._compiled = True

    def run(self, start: int, stop: int) -> tuple[Tally, float]:
        """The tally of those replicates, and the seconds that they took."""
        self.compile()
        began, keep, tally = time.perf_counter(), self.request.keep, Tally()
        stride = self._capacity * self.devices if keep else stop - start
        for first in range(start, stop, stride):
            tally = tally.add(self._call(first, min(first + stride, stop), keep))
        return tally, time.perf_counter() - began

    def probes(self) -> Arrays:
        return self._call(0, PROBES, keep=True).records
