"""Run a size map's replicates, and keep their counts in a checkpoint.

The search is a function of the seed and the counts. A resumed map therefore asks for the same
replicates again, in the same order, and those that are in the ledger need not run.
"""

import numpy as np

from ..driver import Driver
from ..engine import Engine, Segment
from ..indices import FIRST_FOR_A_MAP
from ..tally import Tallies, Tally
from .counts import Counts
from .region import Region, Units

_LONGEST_ENTRY = 2**14
"""An interruption loses at most this many replicates for each core."""


def _key(segment: Segment) -> tuple[int, int, bytes]:
    return int(segment.start), int(segment.stop), segment.truth.tobytes()


class Ledger:
    def __init__(self, driver: Driver, engine: Engine, region: Region, saved: Tallies) -> None:
        """`saved` has one tally, whose records are the entries."""
        self._driver, self._engine, self._region, self._saved = driver, engine, region, saved
        self._next = FIRST_FOR_A_MAP
        self._known = {
            _key(Segment(truth, *indices)): counts
            for truth, indices, counts in zip(*saved[0].records.values(), strict=True)
        }

    def _enter(self, segment: Segment, counts: Counts) -> None:
        self._known[_key(segment)] = counts
        entry = {"truth": [segment.truth], "indices": [segment[1:3]], "counts": [counts]}
        self._saved.add(0, Tally(segment.size, {}, [{k: np.array(v) for k, v in entry.items()}]))

    def count(self, units: Units, replicates: np.ndarray, stage: str) -> Counts:
        """Of that many new replicates at each truth."""
        parts: list[list[Segment]] = []
        for truth, wanted in zip(self._region.points(units), replicates.tolist(), strict=True):
            starts = range(self._next, self._next + wanted, _LONGEST_ENTRY)
            self._next += wanted
            parts.append([Segment(truth, j, min(j + _LONGEST_ENTRY, self._next)) for j in starts])
        todo = [segment for part in parts for segment in part if _key(segment) not in self._known]
        tallies = Tallies(len(todo))
        for number, tally in self._driver.run(self._engine, todo, stage):
            tallies.add(number, tally)
            if tallies[number].replications == todo[number].size:
                self._enter(todo[number], tallies[number].sums["counts"])
        return np.array([sum(self._known[_key(segment)] for segment in part) for part in parts])
