"""`regress`: a regression from a formula and a table."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np

from .._arguments import one_of
from .._errors import InferenceError, MpjaxError
from .._fitting.maximum import PENALTIES
from .._inference.solution import Solution
from .._likelihood.domains import between, counts, finite, positive
from .._model.compatibility import Feature, refuse_conflicts
from .._model.families import find_family
from .._model.family import Family, KnownFamily
from .._status import Status
from .._tables.files.reading import as_table
from .._tables.formulas.design import build_design
from .._tables.formulas.response import ResponseKind
from .._tables.formulas.variances import precision_of
from .fit import Fit, announced
from .meta import MetaAnalysis
from .ordered import solve_ordered
from .random_effects import checked_for_random_effects, group_counts
from .regression_data import RegressionData
from .regression_notes import notes_on
from .report_rows import Origin
from .separated import solve_separated
from .separation import find_separation

_IF_THE_FIT_FAILS = (
    "Look for extreme values in the response, the covariates and any offset, or fit fewer terms. "
    "An exposure goes in as offset(log(exposure))."
)


class RegressOptions(TypedDict, total=False):
    """The keywords of `regress`, for its overloads and the command line."""

    link: str | None
    df: float | None
    event: Any
    levels: Sequence[Any] | None
    weights: Any
    variance: Any
    se: Any
    penalty: Literal["jeffreys"] | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    sheet: str | int | None
    missing: str | Iterable[str]
    summary_rows: Iterable[int] | None


def _response_kind(family: KnownFamily) -> ResponseKind:
    support = family.support
    if family.levels:
        return "ordinal"
    if support == finite(0, 1) or family.grouped:
        return "binary"
    if support == between(0, 1):
        return "proportion"
    return "count" if support == counts else "positive" if support == positive else "real"


def _solution(data: RegressionData, penalty: str | None) -> Solution:
    if data.family.levels and not penalty and (separated := solve_ordered(data)):
        return separated
    sides = None if penalty else data.sides
    separation = None if sides is None else find_separation(data.design.matrix, sides)
    try:
        if sides is None or separation is None:
            return data.solve(penalty)
        return solve_separated(data, sides, separation)
    except InferenceError as error:
        vague = error.status in (Status.NOT_CONVERGED, Status.DENSITY_NOT_FINITE)
        if vague and data.family.ready_made:
            raise InferenceError(error.status, "The fit failed.", _IF_THE_FIT_FAILS) from error
        raise


def _untested(data: RegressionData) -> tuple[str, ...]:
    """Correlations, cuts, and coefficients that at 0 would put a row outside the valid region."""
    design, family = data.design, data.family
    if design.random:
        return tuple(name for term in design.random for name in term.names[2:])
    if family.levels:
        return data.model.definition.parameters.names[len(design.terms) :]
    alone = (np.count_nonzero(design.matrix, axis=1) == 1) & ~family.region.contains(design.offset)
    return tuple(design.terms[j] for j in np.flatnonzero(design.matrix[alone].any(axis=0)))


@overload
def regress(
    formula: str, data: Any, family: Literal["meta"], **options: Unpack[RegressOptions]
) -> MetaAnalysis: ...  # pyright: ignore[reportOverlappingOverload]


@overload
def regress(
    formula: str, data: Any, family: str | Family, **options: Unpack[RegressOptions]
) -> Fit: ...


def regress(
    formula: str,
    data: Any,
    family: str | Family,
    *,
    link: str | None = None,
    df: float | None = None,
    event: Any = None,
    levels: Sequence[Any] | None = None,
    weights: Any = None,
    variance: Any = None,
    se: Any = None,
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
        formula: Such as `"chd ~ age + C(clinic)"`, `"dead / n ~ log(dose)"` or
            `"Surv(time, status) ~ group + offset(z)"`. `Surv(y, seen, type="left")` and
            `Surv(low, high, type="interval2")` give left and interval censoring. `(1 | g)`,
            `(x | g)`, `(x || g)` and `(1 | a/b)` add random effects.
        data: A pandas or polars frame, a dict of arrays, or the path of a data file.
        family: One of those of `models.regression`, or a `Family` of your own.
        link: For binomial: "logit" (the default), "probit", "cloglog", "log" or "identity". For
            poisson: "log" or "identity". For gamma: "log", "inverse" or "identity".
        df: For student_t: the degrees of freedom, by default 4.
        event: Which of a response's two levels is the event, where its labels do not say.
        levels: For ordinal: the response's levels from the lowest, unless they are numbers or an
            ordered categorical.
        weights: How often each row was observed: a column's name, or a whole number for each row.
        variance: For meta: the column with each study's variance. It gives a `MetaAnalysis`.
        se: Or the one with its standard error.
        penalty: "jeffreys" for Firth's estimates, which are finite under separation. See `fit`.
        encoding: A file's text encoding. This and the next four are detected if not given.
        delimiter: The character between a file's cells.
        decimal: The decimal mark, "." or ",".
        header_row: The row that names the columns, counting from 1.
        sheet: A workbook's sheet, by name or by number from 1.
        missing: More words that mark a missing value.
        summary_rows: The numbers of the rows that hold totals, means and the like, which are left
            out. They are detected if this is not given; `[]` says that there are none.

    Raises:
        MpjaxError: If the file, the formula or the response is refused; the message says why.
        InferenceError: If there is no regular maximum; its `status` says why.

    Example:
        ```python
        fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
        print(fit.summary())
        ```
    """
    if not isinstance(formula, str):
        raise MpjaxError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}.")
    # A bad option is refused before anything is read.
    kind = _response_kind(find_family(family, link=link, df=df))
    if penalty is not None:
        one_of("penalty", penalty, PENALTIES)
    precision = precision_of(family == "meta", variance, se)
    features = (
        Feature.META_ANALYSIS if precision else None,
        None if weights is None else Feature.WEIGHTS,
        None if penalty is None else Feature.PENALTY,
    )
    refuse_conflicts(*features)
    reading = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    table = as_table(
        data, header_row=header_row, missing=missing, summary_rows=summary_rows, **reading
    )
    design = build_design(
        formula, table, kind, event=event, weights=weights, levels=levels, precision=precision
    )
    censored = any(part is not None for part in (design.observed, design.low, design.censor_at))
    refuse_conflicts(
        *features,
        Feature.CENSORING if censored else None,
        Feature.RANDOM_EFFECTS if design.random else None,
    )
    grouped = bool(np.any(design.trials != 1))
    known = find_family(family, link=link, df=df, grouped=grouped, levels=design.levels)
    if known.grouped and not grouped:
        raise MpjaxError(
            "With one trial in each row, this family is the binomial. Use that, or write the "
            "response as successes / trials."
        )
    regression = RegressionData(design, known)
    if precision or design.random:
        regression = checked_for_random_effects(regression)
    origin = Origin(
        formula=formula,
        family=known.name,
        event=design.event,
        dropped=tuple(design.dropped.tolist()),
        notes=notes_on(design, table),
        ratio=known.ratios,
        untested=_untested(regression),
        coding=design.coding,
        law=known,
        groups=group_counts(design),
    )
    return announced(_solution(regression, penalty), origin, MetaAnalysis if precision else Fit)
