"""Cut a study into chunks, and gather them in order."""

import collections
import contextlib
import sys
import time
from collections.abc import Generator, Sequence
from typing import Any

from .._errors import MpjaxError
from .._numerics.linalg import TINY
from .checkpoint import Checkpoint
from .description import Description
from .engine import Engine
from .executors import Cluster, Place, ThisMachine
from .tally import Tally

_FIRST_TUNING_INDEX = 2**48
"""Tuning draws its replicates from here on, so that no study of the same seed has seen them."""


def _chunks(place: Place, engine: Engine, start: int, stop: int) -> Generator[Tally]:
    """Chunks grow until each takes the place's preferred time."""
    submit, unit = place.submitter(engine), engine.block * engine.devices
    pending: collections.deque[Any] = collections.deque()
    size, slots, counted = unit, place.slots(), time.monotonic()
    try:
        while pending or start < stop:
            while start < stop and len(pending) < 2 * slots + 1:
                # Smaller chunks at the end keep every slot busy.
                units = max(1, min(size, (stop - start) // slots) // unit)
                end = min(start + units * unit, stop)
                pending.append(submit(start, end))
                start = end
            tally, seconds = pending[0].result()
            pending.popleft()
            size = int(tally.replications * min(16.0, place.seconds_per_chunk / (seconds + TINY)))
            if time.monotonic() - counted > 2:
                slots, counted = place.slots(), time.monotonic()
            yield tally
    finally:
        for future in pending:
            future.cancel()


def _progress_bar(total: int, done: int, shown: bool) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=" replicates",
        unit_scale=True,
        delay=2.0,
        mininterval=0.2 if watched else 10.0,
        disable=not shown,
    )


def run(
    engines: Sequence[Engine],
    description: Description,
    replications: int,
    *,
    checkpoint: Any,
    client: Any,
    progress: bool,
) -> list[Tally]:
    """One tally for each engine."""
    with contextlib.ExitStack() as stack:
        place = ThisMachine() if client is None else Cluster(client)
        stack.callback(place.close)
        tallies, store = [Tally() for _ in engines], None
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, description))
            tallies = store.resume(engines)
            if (held := max(tally.replications for tally in tallies)) > replications:
                raise MpjaxError(
                    f"The checkpoint already holds {held:,} replicates, more than the "
                    f"{replications:,} asked for. Ask for that many, or open it with load()."
                )
            stack.callback(store.save, tallies)
        if client is None:
            engines[0].compile()  # Or the time left would count it.
        done = sum(tally.replications for tally in tallies)
        bar = stack.enter_context(_progress_bar(replications * len(engines), done, progress))
        for index, engine in enumerate(engines):
            first = _FIRST_TUNING_INDEX if engine.request.for_tuning else 0
            chunks = _chunks(
                place, engine, first + tallies[index].replications, first + replications
            )
            for chunk in stack.enter_context(contextlib.closing(chunks)):
                tallies[index] = tallies[index].add(chunk)
                bar.update(chunk.replications)
                if store is not None:
                    store.save_if_due(tallies)
        return tallies
