"""`regress`: a regression from a formula and a table."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from .._arguments import one_of
from .._errors import InferenceError, MpjaxError
from .._families import find_family
from .._fit.fit import Fit, announced
from .._fitting.maximum import PENALTIES
from .._formula.design import Design, build_design
from .._formula.response import ResponseKind
from .._inference.solution import Solution
from .._io.reading import as_table
from .._io.table import Table
from .._model.family import Family
from .._parameters.domains import Support, counts, finite, positive
from .._report.rows import Origin
from .._status import Status
from .data import RegressionData, remainder
from .separated import solve_separated
from .separation import Separation, find_separation

_ROWS_LISTED = 10
_LOST_IN_ROUNDING = 1e5
"""A shape this large may be infinite."""
_IF_THE_FIT_FAILS = (
    "Look for extreme values in the response, the covariates and any offset, or fit fewer terms. "
    "An exposure goes in as offset(log(exposure))."
)


def _response_kind(support: Support) -> ResponseKind:
    if support == finite(0, 1):
        return "binary"
    return "count" if support == counts else "positive" if support == positive else "real"


def _refuse_if_simpler_suffices(data: RegressionData, separation: Separation | None) -> None:
    if (simpler := data.family.simpler) is None:
        return
    if separation is not None:
        data = remainder(data, ~separation.rows, list(range(len(data.design.terms))))
    try:
        coefficients = RegressionData(data.design, find_family(simpler.family)).solve().estimates
    except MpjaxError:
        return
    if simpler.suffices(data.design.y, data.design.matrix @ coefficients + data.design.offset):
        advice = f"Use the {simpler.family} family."
        raise InferenceError(Status.NO_FINITE_MLE, simpler.reason, advice)


def _solution(data: RegressionData, penalty: str | None) -> Solution:
    sides = None if penalty else data.sides
    separation = None if sides is None else find_separation(data.design.matrix, sides)
    try:
        if sides is None or separation is None:
            solution = data.solve(penalty)
        else:
            solution = solve_separated(data, sides, separation)
    except InferenceError as error:
        _refuse_if_simpler_suffices(data, separation)
        vague = error.status in (Status.NOT_CONVERGED, Status.DENSITY_NOT_FINITE)
        if vague and data.family.ready_made:
            raise InferenceError(error.status, "The fit failed.", _IF_THE_FIT_FAILS) from error
        raise
    if solution.estimates[-1] > _LOST_IN_ROUNDING:
        _refuse_if_simpler_suffices(data, separation)
    return solution


def _notes(design: Design, table: Table) -> list[str]:
    notes, dropped = list(design.notes), design.dropped.tolist()
    if dropped:
        listed = ", ".join(map(str, dropped[:_ROWS_LISTED])) + ", ..." * (
            len(dropped) > _ROWS_LISTED
        )
        plural, counting = "s" * (len(dropped) > 1), " (from 0)" * (table.header_row is None)
        notes.append(
            f"{len(dropped):,} row{plural} with missing values left out: "
            f"{table.row_word}{plural} {listed}{counting}."
        )
    if design.observed is not None:
        estimated = "" if design.censor_at is not None else ", with censoring times estimated"
        notes.append(f"{np.sum(~design.observed):,} responses are right-censored{estimated}.")
    return notes


def regress(
    formula: str,
    data: Any,
    family: str | Family,
    *,
    link: str | None = None,
    df: float | None = None,
    event: Any = None,
    penalty: Literal["jeffreys"] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
    summary_rows: Iterable[int] | None = None,
) -> Fit:
    """Fit a regression. Its parameters are named by term, as `fit.names` lists them.

    Rows with a missing value are left out, and `summary()` counts them. Separated data give a
    warning and a `Fit` with the status `SEPARATED`, whose results come from the signed root.

    Args:
        formula: Such as `"chd ~ age + C(site)"`, `"dead / n ~ log(dose)"` or
            `"Surv(time, status) ~ group + offset(z)"`.
        data: A pandas or polars frame, a dict of arrays, or the path of a data file.
        family: One of those of `models.regression`, or a `Family` of your own.
        link: For binomial: "logit" (the default), "probit" or "cloglog".
        df: For student_t: the degrees of freedom, by default 4.
        event: Which of a response's two levels is the event, where its labels do not say.
        penalty: "jeffreys" for Firth's estimates, which are finite under separation. See `fit`.
        encoding: A file's text encoding. This and the next four are detected if not given.
        delimiter: The character between a file's cells.
        decimal: The decimal mark, "." or ",".
        header_row: The row that names the columns, counting from 1.
        sheet: A workbook's sheet, by name or by number from 1.
        missing: More words that mark a missing value.
        summary_rows: The numbers of the rows that hold totals, means and the like, which are left
            out. They are detected if this is not given; `[]` says that there are none.

    Example:
        ```python
        fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
        print(fit.summary())
        ```
    """
    if not isinstance(formula, str):
        raise MpjaxError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    # A bad option is refused before anything is read.
    kind = _response_kind(find_family(family, link=link, df=df).support)
    if penalty is not None:
        one_of("penalty", penalty, PENALTIES)
    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    table = as_table(
        data, header_row=header_row, missing=missing, summary_rows=summary_rows, **reading
    )
    design = build_design(formula, table, kind, event=event)
    known = find_family(family, link=link, df=df, grouped=bool(np.any(design.trials != 1)))
    origin = Origin(
        formula=formula,
        family=known.name,
        event=design.event,
        dropped=tuple(design.dropped.tolist()),
        notes=tuple(_notes(design, table)),
        ratio=known.ratios,
    )
    return announced(_solution(RegressionData(design, known), penalty), origin)
