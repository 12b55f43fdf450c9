"""What a summary says of how a regression's data were read."""

import numpy as np

from .._tables.files.table import Table
from .._tables.formulas.design import Design

_ROWS_LISTED = 10
_ONE_DIFFERENCE = (
    "The variance between studies rests on a single difference, so these data can tell very "
    "little. A valid 95% interval is like Student's with 1 degree of freedom, which is "
    "6.5 times as wide as one with a known variance."
)


def _dropped(design: Design, table: Table) -> list[str]:
    if not (dropped := design.dropped.tolist()):
        return []
    listed = ", ".join(map(str, dropped[:_ROWS_LISTED])) + ", ..." * (len(dropped) > _ROWS_LISTED)
    plural, counting = "s" * (len(dropped) > 1), " (from 0)" * (table.header_row is None)
    return [
        f"{len(dropped):,} row{plural} with missing values left out: "
        f"{table.row_word}{plural} {listed}{counting}."
    ]


def _censored(design: Design) -> list[str]:
    if design.observed is not None:
        estimated = "" if design.censor_at is not None else ", with censoring times estimated"
        return [f"{design.count(~design.observed):,} responses are right-censored{estimated}."]
    if design.low is None or design.high is None:
        return []
    left, right = np.isinf(design.low), np.isinf(design.high)
    kinds = {"left": left, "interval": ~left & ~right & (design.low < design.high), "right": right}
    counts = [f"{design.count(rows):,} {kind}" for kind, rows in kinds.items() if rows.any()]
    unknown = "inspection times" if kinds["interval"].any() else "limits"
    estimated = "" if design.censor_at is not None else f", with the other {unknown} estimated"
    return [f"Censored responses: {', '.join(counts)}{estimated}."] if counts else []


def notes_on(design: Design, table: Table) -> tuple[str, ...]:
    notes = [*design.notes, *_dropped(design, table), *_censored(design)]
    if design.levels is not None:
        notes.append(f"Levels, from the lowest: {' < '.join(design.levels)}.")
    if design.variance is not None and len(design.y) == len(design.terms) + 1:
        notes.append(_ONE_DIFFERENCE)
    if design.weights is not None:
        rows, total = len(design.y), design.count()
        notes.append(f"By their weights, {rows:,} rows stand for {total:,} observations.")
    return tuple(notes)
