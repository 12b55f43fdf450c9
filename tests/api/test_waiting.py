"""What a user sees and can do during a long wait, and the cache that shortens the next one."""

import io
import os
import signal
import subprocess
import sys
import threading

import pytest

import mpjax as mp
from mpjax import _waiting


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.written.set()


def test_a_wait_is_explained_and_then_wiped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(_waiting, "_PATIENCE", 0.0)
    with _waiting.waiting("searching"), _waiting.waiting("compiling"):
        assert terminal.written.wait(60)
    lines = terminal.getvalue().strip("\r").split("\r")
    assert lines[0].startswith("mpjax: compiling, ")
    assert lines[-1] == " " * len(lines[0])


def test_only_a_terminal_is_watched(monkeypatch):
    for stream in (io.StringIO(), None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert not _waiting.is_watched()


def test_ctrl_c_ends_the_wait_for_work_that_goes_on():
    release, finished = threading.Event(), []

    def work():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        finished.append(release.wait(60))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            _waiting.interruptibly(work)
        assert not finished
    finally:
        release.set()
        signal.signal(signal.SIGINT, before)


@pytest.mark.exhaustive
def test_a_second_process_finds_the_compiled_code(tmp_path):
    script = """
import sys, jax, mpjax as mp
jax.jit(lambda x: x + 1)(1.0)
mp.use_compile_cache(sys.argv[1])
jax.monitoring.register_event_listener(lambda event, **_: print(event))
mp.fit(mp.models.simple_logistic(), [0, 1, 0, 1, 1], [1, 2, 3, 4, 5])
"""
    settings = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    command = [sys.executable, "-c", script, tmp_path / "new"]
    first, second = (
        subprocess.run(command, env=settings, capture_output=True, text=True, check=True).stdout
        for _ in range(2)
    )
    assert "cache_misses" in first
    assert "cache_hits" in second and "cache_misses" not in second


def test_a_cache_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mp.MpjaxError, match="Cannot keep compiled code"):
        mp.use_compile_cache(tmp_path / "file" / "cache")
