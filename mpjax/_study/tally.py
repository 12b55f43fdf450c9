"""What a run of replicates at one truth adds up to. docs/formats.md describes the sums."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._status import is_failure
from .bins import PER_TAIL
from .pairs import discordant_counts

STATUS_SLOTS = 32
"""More than there are statuses, so that a new one does not change the shape of saved counts."""

Arrays = dict[str, np.ndarray]
Summarise = Callable[[Arrays], Arrays]
"""From the records of some replicates to sums over them."""

_ONLY_FOR_SUMS = ("bin", "true_value", "fit_status")


@dataclass
class Tally:
    replications: int = 0
    sums: Arrays = field(default_factory=dict)
    pieces: list[Arrays] = field(default_factory=list)
    """Per-replicate records, in order, if they are kept."""

    def add(self, following: "Tally") -> "Tally":
        """A new tally, so that an interrupt can never leave one half updated.

        A sum that an older release's checkpoint lacks would cover only part, so it is left out.
        """
        if not self.replications:
            return following
        sums = {name: value + following.sums[name] for name, value in self.sums.items()}
        count = self.replications + following.replications
        return Tally(count, sums, self.pieces + following.pieces)

    @property
    def records(self) -> Arrays:
        if len(self.pieces) > 1:
            names = self.pieces[0]
            self.pieces = [{k: np.concatenate([piece[k] for piece in self.pieces]) for k in names}]
        return self.pieces[0] if self.pieces else {}


class Tallies(list[Tally]):
    """One for each of some segments or settings, to which parts are added as they finish."""

    def __init__(self, count: int) -> None:
        super().__init__(Tally() for _ in range(count))

    def add(self, number: int, part: Tally) -> None:
        self[number] = self[number].add(part)


def kept(records: Arrays) -> Arrays:
    return {name: values.copy() for name, values in records.items() if name not in _ONLY_FOR_SUMS}


def counted(values: np.ndarray, slots: int) -> np.ndarray:
    """How often each value comes up along the first axis, with the counts along the last."""
    cells = np.arange(values[0].size).reshape(values.shape[1:])
    counts = np.bincount((cells * slots + values).ravel(), minlength=cells.size * slots)
    return counts.reshape(*cells.shape, slots)


def _moments(values: np.ndarray, highest: int) -> np.ndarray:
    """The sums of the finite values' powers from 0 up, along the first axis."""
    finite = np.isfinite(values)
    powers = [1.0 * finite]
    with np.errstate(over="ignore"):
        for _ in range(highest):
            powers.append(powers[-1] * np.where(finite, values, 0.0))
    return np.stack([power.sum(axis=0) for power in powers], axis=-1)


def _interval_sums(records: Arrays) -> Arrays:
    status, (low, high) = records["interval_status"], np.moveaxis(records["limits"], 2, 0)
    found, true_value = ~is_failure(status), records["true_value"][:, None]
    with np.errstate(invalid="ignore"):
        lengths = np.where(found, high - low, np.nan)
    return {
        "interval_statuses": counted(status, STATUS_SLOTS),
        "covered": np.sum(found & (low <= true_value) & (true_value <= high), axis=0),
        "length_moments": _moments(lengths, 2),
    }


def study_sums(records: Arrays) -> Arrays:
    failed = is_failure(records["status"])
    sums = {
        "histogram": counted(np.where(failed, 2 * PER_TAIL, records["bin"]), 2 * PER_TAIL + 1),
        "statuses": counted(records["status"], STATUS_SLOTS),
        "discordant": discordant_counts(records["bin"], failed),
        "fit_statuses": counted(records["fit_status"], STATUS_SLOTS),
        "error_moments": _moments(records["estimate"] - records["true_value"], 4),
    }
    sums["histogram"] = sums["histogram"][..., :-1]
    return sums | _interval_sums(records) if "limits" in records else sums


def pack(tally: Tally) -> dict[str, Any]:
    return {"replications": tally.replications, "sums": tally.sums, "records": tally.records}


def unpack(packed: dict[str, Any]) -> Tally:
    records = packed["records"]
    return Tally(packed["replications"], packed["sums"], [records] if records else [])
