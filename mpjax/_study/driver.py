"""Cut replicates into chunks, run them here or on a cluster, and gather them in order."""

import collections
import sys
from collections.abc import Iterator, Sequence
from typing import Any, Self

from .._numerics.linalg import TINY
from .engine import Engine, Segment, chunks_of
from .executors import Cluster, ThisMachine
from .tally import Tallies, Tally

_FASTEST_GROWTH = 16.0


def _progress_bar(shown: bool) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=0,
        unit=" replicates",
        unit_scale=True,
        delay=2.0,
        mininterval=0.2 if watched else 10.0,
        disable=not shown,
    )


class Driver:
    """The threads or workers of one call by a user, and its progress bar."""

    def __init__(self, client: Any, progress: bool) -> None:
        self._executor = ThisMachine() if client is None else Cluster(client)
        self._progress, self._bar, self._expected = progress, None, 0
        self._pending = collections.deque[tuple[dict[int, Segment], Any]]()
        """The chunks that have been sent and not yet gathered, each with its future."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for _chunk, future in self._pending:
            future.cancel()
        if self._bar is not None:
            self._bar.close()
        self._executor.close()

    def expect(self, replicates: int) -> None:
        """Tell the bar of work that later calls of `run` will do."""
        self._expected = replicates

    def _advance(self, done: int, left: int, stage: str | None) -> None:
        """The bar starts after the compiling, or the time left would count that."""
        if self._bar is None:
            self._bar = _progress_bar(self._progress)
        self._expected = max(self._expected - done, left)
        self._bar.total = self._bar.n + done + self._expected
        self._bar.set_description_str(stage, refresh=False)
        self._bar.update(done)

    def tallies(
        self, engine: Engine, segments: Sequence[Segment], stage: str | None = None
    ) -> list[Tally]:
        """One for each segment."""
        found = Tallies(len(segments))
        for number, part in self.run(engine, segments, stage):
            found.add(number, part)
        return found

    def run(
        self, engine: Engine, segments: Sequence[Segment], stage: str | None = None
    ) -> Iterator[tuple[int, Tally]]:
        """The tally of each part of a segment, in order, with that segment's number.

        Chunks grow until each takes the executor's preferred time.
        """
        if not (left := sum(segment.size for segment in segments)):
            return
        submit, slots = self._executor.submitter(engine), self._executor.slots
        # A worker may have other devices than this process, so its first result corrects the unit.
        unit = size = engine.unit
        unsent, pending = left, self._pending

        def next_size() -> int:
            """Smaller chunks at the end keep every slot busy."""
            return unit * max(1, min(size, -(-unsent // slots())) // unit)

        chunks = chunks_of(segments, iter(next_size, None))
        self._advance(0, left, stage)
        while left:
            while unsent and len(pending) < 2 * slots() + 1:
                chunk = next(chunks)
                unsent -= sum(part.size for part in chunk.values())
                pending.append((chunk, submit([*chunk.values()])))
            tallies, seconds, unit = pending[0][1].result()
            chunk, done = pending.popleft()[0], sum(tally.replications for tally in tallies)
            growth = min(_FASTEST_GROWTH, self._executor.seconds_per_chunk / (seconds + TINY))
            size, left = int(done * growth), left - done
            self._advance(done, left, stage)
            yield from zip(chunk, tallies, strict=True)
