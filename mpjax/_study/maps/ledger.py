"""Run a size map's replicates, and keep their counts in a checkpoint.

The search is a function of the seed and the counts. A resumed map therefore asks for the same
replicates again, in the same order, and those that are in the ledger need not run.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..checkpoint import Checkpoint
from ..driver import Driver
from ..engine import Engine, Segment
from ..tally import Tally
from .counts import Counts

_LONGEST_ENTRY = 2**14
"""An interruption loses at most this many replicates for each core."""


def _key(segment: Segment) -> tuple[int, int, bytes]:
    return int(segment.start), int(segment.stop), segment.truth.tobytes()


class Ledger:
    def __init__(self, driver: Driver, engine: Engine, first_index: int) -> None:
        self._driver, self._engine, self._next = driver, engine, first_index
        self._known: dict[tuple[int, int, bytes], Counts] = {}
        self._store: Checkpoint | None = None
        self._saved = [Tally()]
        """Its records are the entries."""

    @contextlib.contextmanager
    def kept_in(self, checkpoint: Checkpoint) -> Iterator[None]:
        with checkpoint as self._store:
            self._saved = checkpoint.resume([(self._engine, self._engine.request.truths[0])])
            entries = self._saved[0].records
            for truth, (start, stop), counts in zip(*entries.values(), strict=True):
                self._known[_key(Segment(truth, start, stop))] = counts
            try:
                yield
            finally:
                checkpoint.save(self._saved)

    def _enter(self, segment: Segment, counts: Counts) -> None:
        self._known[_key(segment)] = counts
        if self._store is not None:
            entry = {"truth": segment.truth, "indices": np.array(segment[1:3]), "counts": counts}
            added = Tally(segment.size, {}, [{name: part[None] for name, part in entry.items()}])
            self._saved[0] = self._saved[0].add(added)
            self._store.save_if_due(self._saved)

    def count(self, truths: np.ndarray, replicates: np.ndarray, stage: str) -> Counts:
        """Of that many new replicates at each truth."""
        parts: list[list[Segment]] = []
        for truth, wanted in zip(truths, replicates.tolist(), strict=True):
            starts, self._next = (
                range(self._next, self._next + wanted, _LONGEST_ENTRY),
                self._next + wanted,
            )
            parts.append([Segment(truth, j, min(j + _LONGEST_ENTRY, self._next)) for j in starts])
        todo = [segment for part in parts for segment in part if _key(segment) not in self._known]
        tallies = [Tally() for _ in todo]
        for chunk in self._driver.run(self._engine, todo, stage):
            for number, tally in chunk.items():
                tallies[number] = tallies[number].add(tally)
                if tallies[number].replications == todo[number].size:
                    self._enter(todo[number], tallies[number].sums["counts"])
        return np.array([sum(self._known[_key(segment)] for segment in part) for part in parts])
