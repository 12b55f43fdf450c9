"""Holm's (1979) allowance for several tests."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._arguments import one_of
from .report_rows import Heading, Row

ADJUSTMENTS = ("holm",)


def check_adjustment(adjust: str | None) -> None:
    if adjust is not None:
        one_of("adjust", adjust, ADJUSTMENTS)


def holm(pvalues: np.ndarray) -> np.ndarray:
    """A test that failed stays NaN, and counts as one that rejects nothing."""
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def adjusted(
    heading: Heading, rows: Sequence[Row], adjust: str | None
) -> tuple[Heading, list[Row]]:
    """The tests by each method are one family."""
    if adjust is None:
        return heading, list(rows)
    result, size = [dataclasses.replace(row, unadjusted=row.pvalue) for row in rows], 0
    # A row's position among its interest's says which method was asked for; its label may not.
    seen = collections.defaultdict(itertools.count)
    positions = [next(seen[row.name]) for row in rows]
    for position in set(positions):
        family = [
            j for j, row in enumerate(rows) if positions[j] == position and not math.isnan(row.null)
        ]
        for j, pvalue in zip(family, holm(np.array([rows[j].pvalue for j in family])), strict=True):
            result[j] = dataclasses.replace(result[j], pvalue=float(pvalue))
        size = max(size, len(family))
    note = (
        f"P-values are adjusted by Holm's method for {size} test{'s' * (size != 1)}. Each interval "
        "has its level on its own."
    )
    return dataclasses.replace(heading, notes=(*heading.notes, note)), result
