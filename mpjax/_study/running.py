"""Run each setting of a study to its number of replicates, or until its rates are precise."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from .._errors import MpjaxError, MpjaxWarning
from .checkpoint import Checkpoint
from .description import Description, settings_of
from .driver import Driver
from .engine import Engine, Segment
from .indices import FIRST_FOR_TUNING
from .study import RATES, Study, measured
from .tally import Tally

_GROWTH = 1.2
"""Precision is judged only at these multiples of the first count, so that an interrupted study
stops where a whole one would."""
_LEAST_SHARE_WITH_A_RESULT = 0.1
_LEVEL = 0.05


def _largest_error(study: Study) -> float:
    """Infinite where no replicate has a result."""
    cells = itertools.product(study.labels, RATES)
    errors = [found.se for cell in cells for *_, found in measured(study, *cell, _LEVEL)]
    return max(math.inf if math.isnan(error) else error for error in errors)


def _until(se: float, first: int, description: Description) -> Callable[[int, Tally], int]:
    """From a setting's number and its tally so far, to how many replicates it should have next."""
    # A rate of one half needs the most, and only the replicates that have a result count.
    most = 0.25 / se**2 / _LEAST_SHARE_WITH_A_RESULT

    def wanted(number: int, tally: Tally) -> int:
        one_setting = description.copy()
        one_setting["settings"] = [description["settings"][number]]
        count = first
        while count < tally.replications:
            count = math.ceil(_GROWTH * count)
        if count > tally.replications or _largest_error(Study(one_setting, [tally])) <= se:
            return count
        if count < most:
            return math.ceil(_GROWTH * count)
        message = (
            f"Too few of {count:,} replicates have a result to reach a standard error of {se}."
        )
        warnings.warn(message, MpjaxWarning, stacklevel=5)
        return count

    return wanted


def run_settings(
    engines: Sequence[Engine],
    description: Description,
    replications: int,
    se: float | None = None,
    *,
    checkpoint: Any,
    client: Any,
    progress: bool,
) -> list[Tally]:
    """One tally for each setting."""
    settings = settings_of(engines)
    wanted = (lambda *_: replications) if se is None else _until(se, replications, description)
    first = FIRST_FOR_TUNING if description["for_tuning"] else 0
    with contextlib.ExitStack() as stack:
        driver = stack.enter_context(Driver(client, progress))
        tallies, store = [Tally() for _ in settings], None
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, description))
            tallies = store.resume(settings)
            if (held := max(tally.replications for tally in tallies)) > replications and se is None:
                raise MpjaxError(
                    f"The checkpoint already holds {held:,} replicates, more than the "
                    f"{replications:,} asked for. Ask for that many, or open it with load()."
                )
            stack.callback(store.save, tallies)
        unfinished = range(len(settings))
        while unfinished:
            todo = {
                j: Segment(
                    settings[j][1], first + tallies[j].replications, first + wanted(j, tallies[j])
                )
                for j in unfinished
            }
            unfinished = [j for j in todo if todo[j].size]
            driver.expect(sum(segment.size for segment in todo.values()))
            for engine in engines:
                own = [j for j in unfinished if settings[j][0] is engine]
                for chunk in driver.run(engine, [todo[j] for j in own]):
                    for number, tally in chunk.items():
                        tallies[own[number]] = tallies[own[number]].add(tally)
                    if store is not None:
                        store.save_if_due(tallies)
        return tallies
