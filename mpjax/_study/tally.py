"""What a run of consecutive replicates adds up to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass
class Tally:
    replications: int = 0
    sums: Arrays = field(default_factory=dict)
    pieces: list[Arrays] = field(default_factory=list)
    """Per-replicate records, in order, if they are kept."""

    def add(self, following: "Tally") -> "Tally":
        """A new tally, so that an interrupt can never leave one half updated."""
        sums = {name: self.sums.get(name, 0) + value for name, value in following.sums.items()}
        count = self.replications + following.replications
        return Tally(count, sums or self.sums, self.pieces + following.pieces)

    @property
    def records(self) -> Arrays:
        if len(self.pieces) > 1:
            names = self.pieces[0]
            self.pieces = [{k: np.concatenate([piece[k] for piece in self.pieces]) for k in names}]
        return self.pieces[0] if self.pieces else {}


def pack(tally: Tally) -> dict[str, Any]:
    return {"replications": tally.replications, "sums": tally.sums, "records": tally.records}


def unpack(packed: dict[str, Any]) -> Tally:
    records = packed["records"]
    return Tally(packed["replications"], packed["sums"], [records] if records else [])
