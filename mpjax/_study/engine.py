"""Run replicates on this machine's devices."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._jaxpr.frozen import fingerprint
from .._jaxpr.settings import fixed_settings
from . import kernel
from .batch_size import PROBES, batching
from .design import Drawn, draw_each
from .replicate import Case
from .request import Request, bind
from .tally import Arrays, Tallies, Tally, kept

_compiling = threading.Lock()


class Segment(NamedTuple):
    """The replicates of one truth whose indices run from `start` to `stop`."""

    truth: Float[np.ndarray, " d"]
    """In unconstrained coordinates."""
    start: int
    stop: int
    distance: float = math.nan
    """As in `Case`."""

    @property
    def size(self) -> int:
        return self.stop - self.start


class Finished(NamedTuple):
    tallies: list[Tally]
    """One for each segment."""
    seconds: float
    unit: int
    """How many replicates take no longer than one, where these ran."""


def chunks_of(segments: Sequence[Segment], sizes: Iterator[int]) -> Iterator[dict[int, Segment]]:
    """Cut the segments, in order, into chunks of those sizes. Parts have their segment's number."""
    chunk, room = {}, next(sizes)
    for number, segment in enumerate(segments):
        while segment.size:
            cut = segment.start + min(room, segment.size)
            chunk[number], segment = segment._replace(stop=cut), segment._replace(start=cut)
            if not (room := room - chunk[number].size):
                yield chunk
                chunk, room = {}, next(sizes)
    if chunk:
        yield chunk


class Engine:
    """A bound request. Several threads may run it at once."""

    def __init__(self, request: Request) -> None:
        bound = bind(request)
        self.job, self.design, self.problem = bound
        self.request, self.rows = request, bound.problem.rows
        self._mesh = kernel.device_mesh()
        self.devices = self._mesh.size if self._mesh else 1
        self.batching = batching(request, bound)
        self.unit = self.batching.size * self.devices
        self._compiled = False

    @property
    def fingerprint(self) -> str:
        return fingerprint((self.job, self.design))

    @fixed_settings()
    def records(self, segments: Sequence[Segment]) -> Arrays:
        """Of no more replicates than one call holds."""
        sizes = [segment.size for segment in segments]
        coordinates, total = self.job.system.likelihood.coordinates, sum(sizes)
        # The last replicate is repeated to fill the call. Each device takes one in turn.
        numbers = np.minimum(np.arange(self.batching.capacity * self.devices), max(total - 1, 0))
        numbers = numbers.reshape(-1, self.devices)
        owners = np.repeat(np.arange(len(sizes)), sizes)[numbers] if total else numbers
        truths, starts, _, distances = map(np.array, zip(*segments, strict=True))
        indices = (starts - np.cumsum([0, *sizes[:-1]]))[owners] + numbers
        count, drawn = np.int64(-(-total // self.devices)), Drawn()
        if self.design is not None:
            thetas = self.request.model.parameters.coordinates.constrain(truths, np)
            drawn = draw_each(self.design, indices, thetas[owners], count)
        cases = Case(indices, coordinates.from_plain(truths)[owners], distances[owners], drawn)
        if self.batching.as_one_kernel:
            found, _ = kernel.run_cases_in_turn(self.job, cases, count, self._mesh)
        else:
            found = kernel.run_cases(self.job, cases, count, self.batching.size, self._mesh)
        return {k: np.asarray(v).reshape(-1, *v.shape[2:])[:total] for k, v in found.items()}

    def compile(self) -> None:
        """Threads that all met an uncompiled kernel would each compile it."""
        if not self._compiled:
            with _compiling:
                self.records([Segment(self.request.truths[0], 0, 0)])
                self._compiled = True

    def run(self, segments: Sequence[Segment]) -> Finished:
        self.compile()
        began, tallies = time.perf_counter(), Tallies(len(segments))
        capacity = self.batching.capacity * self.devices
        for chunk in chunks_of(segments, iter(lambda: capacity, None)):
            records, first = self.records([*chunk.values()]), 0
            for number, part in chunk.items():
                own = {name: values[first : first + part.size] for name, values in records.items()}
                pieces = [kept(own)] if self.request.keep else []
                tallies.add(number, Tally(part.size, self.request.summarise(own), pieces))
                first += part.size
        return Finished(tallies, time.perf_counter() - began, self.unit)

    def probes(self, truth: np.ndarray) -> Arrays:
        return kept(self.records([Segment(truth, 0, PROBES)]))
