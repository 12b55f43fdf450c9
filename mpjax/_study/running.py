"""Run each setting of a study to its number of replicates, or until its rates are precise."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import MpjaxWarning
from .checkpoint import resumed
from .description import describe, settings_of
from .driver import Driver
from .engine import Engine, Segment
from .indices import FIRST_FOR_TUNING
from .study import RATES, Results, Study, measured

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


def _wanted(one: Study, first: int, se: float | None) -> int:
    """How many replicates a study of one setting should have next."""
    if se is None:
        return first
    count = first
    while count < one.replications:
        count = math.ceil(_GROWTH * count)
    if count > one.replications or _largest_error(one) <= se:
        return count
    # A rate of one half needs the most, and only the replicates that have a result count.
    if count < 0.25 / se**2 / _LEAST_SHARE_WITH_A_RESULT:
        return math.ceil(_GROWTH * count)
    message = f"Too few of {count:,} replicates have a result to reach a standard error of {se}."
    warnings.warn(message, MpjaxWarning, stacklevel=5)
    return count


def run_study(
    engines: Sequence[Engine],
    replications: int,
    se: float | None = None,
    *,
    checkpoint: Any,
    client: Any,
    progress: bool,
) -> Study:
    description, settings = describe(engines), settings_of(engines)
    first = FIRST_FOR_TUNING if description["for_tuning"] else 0
    most = replications if se is None else math.inf
    with (
        Driver(client, progress) as driver,
        resumed(checkpoint, description, settings, most) as tallies,
    ):
        unfinished = range(len(settings))
        while unfinished:
            so_far, todo = Results(description, tallies), dict[int, Segment]()
            for j in unfinished:
                wanted = _wanted(Study(*so_far.subset([j])), replications, se)
                todo[j] = Segment(settings[j][1], first + tallies[j].replications, first + wanted)
            unfinished = [j for j in todo if todo[j].size]
            driver.expect(sum(segment.size for segment in todo.values()))
            for engine in engines:
                own = [j for j in unfinished if settings[j][0] is engine]
                for number, part in driver.run(engine, [todo[j] for j in own]):
                    tallies.add(own[number], part)
        return Study(description, tallies)
