"""Keep a study's finished work on disk, and resume from it.

A checkpoint holds a digest of each traced function. Digests cannot see into a callback, or be
compared across releases, so it also holds its first replicates, which a resumed run must reproduce.
"""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from .._errors import MpjaxError, MpjaxWarning
from . import files
from .description import Description, Settings
from .identity import differences, identify
from .study import Results, study_from
from .tally import Arrays, Tallies, Tally

_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_OF_TIME_SAVING = 0.05
_SAME_LIKELIHOOD, _SAME_ESTIMATE, _SAME_STATISTIC = 1e-9, 1e-6, 1e-5
"""Another processor or release may differ by this much: by rounding, a fit's error and an ODE's."""


def _declared_differences(old: Description, new: Description) -> Iterator[str]:
    def shown(description: Description) -> dict[str, Any]:
        settings = description["settings"]
        names = ("model", "x", "censor_at", "nulls", "level", "seed", "keep", "for_tuning")
        return {name: description[name] for name in names} | {
            "size map": description.get("size_map"),
            "methods": list(description["methods"].items()),
            "n": list(dict.fromkeys(setting["n"] for setting in settings)),
            "truth": [s["truth"] for s in settings if s["n"] == settings[0]["n"]],
        }

    for (name, before), now in zip(shown(old).items(), shown(new).values(), strict=True):
        if before != now:
            yield f"{name} was {before}, and is now {now}"


def _agree(old: np.ndarray, new: np.ndarray, tolerance: float) -> bool:
    """A borderline replicate may fail on one processor and not on another."""
    both = np.isfinite(old) & np.isfinite(new)
    same_failures = np.mean(np.isfinite(old) != np.isfinite(new)) < 0.05
    scale = np.mean(np.abs(old[both])) if both.any() else 0.0
    return bool(same_failures and np.allclose(old[both], new[both], tolerance, tolerance * scale))


def _behavioural_differences(old: Arrays, new: Arrays, labels: Iterable[str]) -> Iterator[str]:
    if not _agree(old["log_likelihood"], new["log_likelihood"], _SAME_LIKELIHOOD):
        yield "the model (its density, its sampler or a random x) gives other likelihoods"
    elif not _agree(old["estimate"], new["estimate"], _SAME_ESTIMATE):
        yield "the interest or the model gives other estimates"
    elif "feet" in old and not _agree(old["feet"], new["feet"], _SAME_STATISTIC):
        yield "the prior has other feet"
    else:
        for index, label in enumerate(labels):
            if not _agree(
                old["statistic"][..., index], new["statistic"][..., index], _SAME_STATISTIC
            ):
                yield f"the method {label!r} gives other statistics"


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{path.name}.{suffix}")


def _locked(path: Path) -> contextlib.AbstractContextManager[Any]:
    if path.is_dir():
        raise MpjaxError(f"The checkpoint {path} is a folder. Give a file's path.")
    try:
        return filelock.FileLock(_beside(path, "lock")).acquire(blocking=False)
    except filelock.Timeout as error:
        raise MpjaxError(
            f"Another run is writing to the checkpoint {path}. Wait for it to end, or use another "
            "path."
        ) from error
    except OSError as error:
        raise MpjaxError(f"Cannot write beside {path}: {error.strerror}.") from error


class _Checkpoint(Tallies):
    """Tallies that are kept in a file, and in a second copy that stands in if that is damaged."""

    def __init__(self, path: Path, description: Description, settings: Settings) -> None:
        """It starts from what the file holds."""
        super().__init__(len(settings))
        self._path, self._description = path, description
        self._saved, self._due, self._warned = -1, 0.0, False
        content = self._read()
        if content is not None:
            self._refuse(_declared_differences(content["description"], description))
            if not content["probes"]:
                raise MpjaxError(f"{path} is a saved result, not a checkpoint. Use load().")
        identity = functools.cache(identify)
        self._identities = [identity(engine) for engine, _ in settings]
        for old, new in zip((content or {}).get("identities", ()), self._identities, strict=False):
            self._refuse(differences(old, new))
        self._probes = [engine.probes(truth) for engine, truth in settings]
        if content is not None:
            for old, new in zip(content["probes"], self._probes, strict=True):
                self._refuse(_behavioural_differences(old, new, description["methods"]))
            self[:] = study_from(content).results.tallies
        else:
            self._write()  # A path that cannot be written should fail now.

    def _read(self) -> dict[str, Any] | None:
        if not self._path.exists():
            return None
        for path in (self._path, _beside(self._path, "copy")):
            try:
                kind, content = files.read(path) if path.exists() else ("study", None)
            except files.DamagedFile:
                continue
            if kind != "study":
                raise MpjaxError(f"{path} holds a {kind} result, not a checkpoint.")
            if content is not None:
                return content
        if self._path.stat().st_size:
            kept = self._path.replace(_beside(self._path, "damaged"))
            message = f"The checkpoint and its copy are damaged, so the study starts anew: {kept}"
            warnings.warn(message, MpjaxWarning, stacklevel=8)
        return None

    def _refuse(self, differences: Iterator[str]) -> None:
        if text := "; ".join(differences):
            raise MpjaxError(
                f"The checkpoint {self._path} is of another study: {text}. Use another path, or "
                "delete it to start anew."
            )

    def _write(self) -> None:
        checks = {"probes": self._probes, "identities": self._identities}
        data = files.serialise("study", Results(self._description, self).content() | checks)
        for path in (self._path, _beside(self._path, "copy")):
            files.write_atomically(path, data, _beside(self._path, "part"))
        self._saved = sum(tally.replications for tally in self)

    def save(self) -> None:
        """A full disk must not end a run whose work is safe in memory."""
        if sum(tally.replications for tally in self) == self._saved:
            return
        began = time.monotonic()
        try:
            self._write()
        except MpjaxError as error:
            if not self._warned:
                message = f"{error} The run goes on, and the last good checkpoint is kept."
                warnings.warn(message, MpjaxWarning, stacklevel=6)
            self._warned = True
        pause = (time.monotonic() - began) / _SHARE_OF_TIME_SAVING
        self._due = began + max(_LEAST_SECONDS_BETWEEN_SAVES, pause)

    def add(self, number: int, part: Tally) -> None:
        super().add(number, part)
        if time.monotonic() >= self._due:
            self.save()


@contextlib.contextmanager
def resumed(
    checkpoint: Any, description: Description, settings: Settings, most: float = math.inf
) -> Generator[Tallies]:
    """What is done so far in each setting, which may not be more than the `most` replicates.

    What is added is saved from time to time, and at the end, unless the `checkpoint` is None.
    """
    if checkpoint is None:
        yield Tallies(len(settings))
        return
    path = files.as_path("checkpoint", checkpoint).resolve()
    with _locked(path):
        tallies = _Checkpoint(path, description, settings)
        if (held := max(tally.replications for tally in tallies)) > most:
            raise MpjaxError(
                f"The checkpoint already holds {held:,} replicates, more than the {most:,} asked "
                "for. Ask for that many, or open it with load()."
            )
        try:
            yield tallies
        finally:
            tallies.save()
