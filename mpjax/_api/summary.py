"""`Summary`: tests and intervals for several interests, by one method or several."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from .._arguments import Alternative
from .._errors import InferenceError, MpjaxError
from .._inference.analysis import LOG_OF_LARGEST, Analysis
from .._status import advice, gravest
from . import report_formats as formats
from .report import Report
from .report_rows import Heading, Row


def summarise(
    analysis: Analysis, null: float | None, level: float, alternative: Alternative
) -> Row:
    """A failure becomes the row's status. With no `null` there is no test."""
    return analysis.from_one_maximum(lambda: _row(analysis, null, level, alternative))


def _row(analysis: Analysis, null: float | None, level: float, alternative: Alternative) -> Row:
    statuses, messages = [], []

    def attempt(compute: Callable[..., Any], *arguments: Any) -> Any:
        try:
            result = compute(*arguments)
        except InferenceError as error:
            statuses.append(error.status)
            messages.append(str(error))
            return None
        statuses.append(result.status)
        messages.extend([*result.notes, advice(result.status, analysis.tried)])
        return result

    test = None if null is None else attempt(analysis.test, null, alternative)
    ends = list(analysis.ends(level, alternative))
    interval = attempt(analysis.interval, level, alternative, ends)
    low, high = interval or (math.nan if isinstance(e, InferenceError) else e.value for e in ends)
    return Row(
        name=analysis.target.name,
        estimate=analysis.estimate,
        se=analysis.se,
        null=math.nan if null is None else null,
        statistic=test.statistic if test else math.nan,
        pvalue=test.pvalue if test else math.nan,
        low=low,
        high=high,
        method=analysis.label,
        status=gravest(*statuses),
        messages=tuple(dict.fromkeys(filter(None, messages))),
    )


def log_of_null_ratio(null: float | None) -> float:
    if null is not None and null <= 0:
        raise MpjaxError(f"With ratios, null is a ratio and must be above 0, not {null:g}.")
    return math.log(null or 1.0)


def exponentiated(row: Row) -> Row:
    """The test is the same on this scale; the standard error is by the delta method."""

    def exp(value: float) -> float:
        return math.inf if value > LOG_OF_LARGEST else math.exp(value)

    values = {name: exp(getattr(row, name)) for name in ("estimate", "null", "low", "high")}
    return dataclasses.replace(
        row, name=f"exp({row.name})", se=row.se * values["estimate"], **values
    )


class Summary(Report):
    """The result of `Fit.summary`, `Fit.pairwise` and `Fit.predict`.

    It prints as a table, in a terminal or a notebook. A number that could not be computed is NaN,
    and its row's status says why.
    """

    def __init__(self, heading: Heading, rows: Sequence[Row]) -> None:
        records = [row.plain() for row in rows]
        unused = () if heading.tested else ("null", "statistic", "pvalue")
        records = [{k: v for k, v in record.items() if k not in unused} for record in records]
        super().__init__(heading, formats.summary_page(heading, rows), records)
