"""Say on a terminal what a long wait is for, and let Ctrl-C end it."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Generator
from concurrent import futures
from typing import TypeVar

T = TypeVar("T")

_PATIENCE, _TICK = 2.0, 0.2
"""In seconds: how long a wait goes unexplained, and how often it is looked at."""
_LONGEST_PAUSE = 0.5
"""Activities with less between them are one wait, as the steps of a summary are."""


def is_watched() -> bool:
    """Whether this is the thread that a user at a terminal waits for."""
    if threading.current_thread() is not threading.main_thread():
        return False
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


class _Notice:
    """One line, which is wiped before the caller can print anything."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._activities: list[str] = []
        self._wait_began = self._activity_began = self._ended = -_LONGEST_PAUSE
        self._width, self._watcher = 0, None

    def begin(self, activity: str) -> None:
        with self._changed:
            if not self._activities:
                self._activity_began = time.monotonic()
                if self._activity_began - self._ended > _LONGEST_PAUSE:
                    self._wait_began = self._activity_began
            self._activities.append(activity)
            if self._watcher is None:
                self._watcher = threading.Thread(target=self._watch, daemon=True)
                self._watcher.start()
            self._changed.notify()

    def end(self) -> None:
        with self._changed:
            self._activities.pop()
            self._ended = time.monotonic()
            if self._width and not self._activities:
                self._show("")

    def _show(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)

    def _watch(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._activities)
                now = time.monotonic()
                # A loop of quick calls is no wait.
                if now - self._wait_began > _PATIENCE and now - self._activity_began > _TICK:
                    seconds = now - self._wait_began
                    self._show(f"mpjax: {self._activities[-1]}, {seconds:.0f} s (Ctrl-C stops)")
            time.sleep(_TICK)


_notice = _Notice()


@contextlib.contextmanager
def waiting(activity: str) -> Generator[None]:
    """`activity` is such as "compiling". Also a decorator."""
    if not is_watched():
        yield
        return
    _notice.begin(activity)
    try:
        yield
    finally:
        _notice.end()


def wait_until(is_done: Callable[[], bool]) -> None:
    """JAX's own waits do not hear Ctrl-C. This one overshoots by a tenth at most."""
    began = time.monotonic()
    while not is_done():
        time.sleep(min(_TICK, (time.monotonic() - began) / 10))


def interruptibly(work: Callable[[], T]) -> T:
    """Python hears Ctrl-C only between its own steps, so work that is one long step gets a thread.

    After an interrupt the thread runs on, and its result is dropped. It is no daemon, since
    Python would abort if it ended meanwhile.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    pool = futures.ThreadPoolExecutor(1, "mpjax")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while not future.done():
        futures.wait([future], _TICK)
    return future.result()
