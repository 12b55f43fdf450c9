"""`regress`: a regression from a formula and a table."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._errors import InferenceError, MpjaxError, MpjaxWarning
from .._fit.fit import Fit
from .._formula.design import Design, build_design
from .._formula.response import ResponseKind
from .._io.reading import as_table, read_table
from .._io.table import Table
from .._report.rows import Origin
from .._status import Status
from ..models import regression
from .data import RegressionData
from .separated import SeparatedFit, remainder
from .separation import Separation, find_separation

# Each family's kind of response, and what its exponentiated coefficients are.
_FAMILIES: dict[str, tuple[ResponseKind, str | None]] = {
    "binomial": ("binary", "odds ratios"),
    "poisson": ("count", "rate ratios"),
    "negative_binomial": ("count", "rate ratios"),
    "gaussian": ("real", None),
    "student_t": ("real", None),
    "gamma": ("positive", "ratios of means"),
    "weibull": ("positive", "time ratios"),
    "lognormal": ("positive", "ratios of medians"),
    "exponential": ("positive", "ratios of means"),
}
_LINK_RATIOS = {"probit": None, "cloglog": "hazard ratios"}
_ROWS_LISTED = 10
_SIZE_LOST_IN_ROUNDING = 1e5
_IF_THE_FIT_FAILS = (
    "Look for extreme values in the response, the covariates and any offset, or fit fewer terms. "
    "An exposure goes in as offset(log(exposure))."
)


def _sides(kind: ResponseKind, design: Design) -> np.ndarray:
    """Which way each row's linear predictor may run off with the likelihood still rising."""
    if kind == "binary":
        return (design.y == design.trials).astype(int) - (design.y == 0)
    if kind == "count":
        return -(design.y == 0).astype(int)
    return np.zeros(len(design.y), int) if design.observed is None else 1 - design.observed


def _refuse_poisson_counts(data: RegressionData, separation: Separation | None) -> None:
    """The negative binomial's size is infinite if the score for 1/size is not positive at 0."""
    if data.family != "negative_binomial":
        return
    if separation is not None:
        data = remainder(data, ~separation.rows, list(range(len(data.design.terms))))
    try:
        poisson = dataclasses.replace(data, family="poisson").fit()
    except MpjaxError:
        return
    design = data.design
    mean = np.exp(design.matrix @ poisson._estimates + design.offset)
    if np.sum((design.y - mean) ** 2 - design.y) <= 0:
        detail = "The counts vary no more than Poisson ones do, so size has no finite estimate."
        raise InferenceError(Status.NO_FINITE_MLE, detail, "Use the poisson family.")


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
    family: str,
    *,
    link: str | None = None,
    df: float | None = None,
    event: Any = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
) -> Fit:
    """Fit a regression. Its parameters are named by term, as `fit.names` lists them.

    Rows with a missing value are left out, and `summary()` counts them. Separated data give a
    warning and a `Fit` with the status `SEPARATED`, whose results come from the signed root.

    Args:
        formula: Such as `"chd ~ age + C(site)"`, `"dead / n ~ log(dose)"` or
            `"Surv(time, status) ~ group + offset(z)"`.
        data: A pandas or polars frame, a dict of arrays, or the path of a CSV, TSV or xlsx file.
        family: One of those of `models.regression`.
        link: For binomial: "logit" (the default), "probit" or "cloglog".
        df: For student_t: the degrees of freedom, by default 4.
        event: Which of a response's two levels is the event, where its labels do not say.
        encoding: A file's text encoding. This and the next four are detected if not given.
        delimiter: The character between a file's cells.
        decimal: The decimal mark, "." or ",".
        header_row: The row that names the columns, counting from 1.
        sheet: A workbook's sheet, by name or by number from 1.
        missing: More words that mark a missing value in a file.

    Example:
        ```python
        fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
        print(fit.summary())
        ```
    """
    if not isinstance(formula, str):
        raise MpjaxError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    regression(family, ["x"], link=link, df=df)  # Refuse a bad option before reading anything.
    kind, ratio = _FAMILIES[family]
    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        table = read_table(data, header_row=header_row, missing=missing, **reading)
    elif missing or any(value is not None for value in (header_row, *reading.values())):
        raise MpjaxError("Options such as encoding= and missing= are for files, not data frames.")
    else:
        table = as_table(data)
    design = build_design(formula, table, kind, event=event)
    whole, notes = RegressionData(design, family, link, df), _notes(design, table)
    separation = find_separation(design.matrix, _sides(kind, design))
    try:
        fit = (
            whole.fit()
            if separation is None
            else SeparatedFit(whole, _sides(kind, design), separation)
        )
    except InferenceError as error:
        _refuse_poisson_counts(whole, separation)
        if error.status in (Status.NOT_CONVERGED, Status.DENSITY_NOT_FINITE):
            raise InferenceError(error.status, "The fit failed.", _IF_THE_FIT_FAILS) from error
        raise
    if family == "negative_binomial" and fit._estimates[-1] > _SIZE_LOST_IN_ROUNDING:
        _refuse_poisson_counts(whole, separation)
    if isinstance(fit, SeparatedFit):
        notes.append(fit._explanation)
        warnings.warn(f"{fit._explanation} {fit.status.message}", MpjaxWarning, stacklevel=2)
    options = [f"{link} link"] * (link is not None) + [f"{df or 4:g} df"] * (family == "student_t")
    fit._origin = Origin(
        formula=formula,
        family=", ".join([family, *options]),
        event=design.event,
        dropped=tuple(design.dropped.tolist()),
        notes=(*notes, *fit._origin.notes),
        ratio=_LINK_RATIOS.get(link or "", ratio),
    )
    return fit
