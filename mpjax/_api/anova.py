"""`Anova`: a table of joint tests."""

from collections.abc import Sequence

from .._inference.joint.result import JointTest
from . import report_formats as formats
from .report import Report
from .report_rows import Heading


class Anova(Report):
    """The result of `Fit.anova`. It prints as a table, in a terminal or a notebook.

    Its frame is indexed by term, and has `df`, `statistic`, `pvalue`, `status` and the other fields
    of `JointTest`. A test that could not be computed is NaN, and its status says why.
    """

    def __init__(self, heading: Heading, tests: Sequence[JointTest]) -> None:
        grid, records = [["", "df", "statistic", "p-value", "method", "status"]], []
        for test in tests:
            numbers = [str(test.df), formats.number(test.statistic), formats.p_value(test.pvalue)]
            grid.append([test.name, *numbers, test.method, str(test.status)])
            records.append(
                {
                    "term": test.name,
                    "df": test.df,
                    "statistic": test.statistic,
                    "pvalue": test.pvalue,
                    "status": str(test.status),
                    "method": test.method,
                    "likelihood_ratio": test.likelihood_ratio,
                    "factor": test.factor,
                    "message": test.message,
                }
            )
        cautions = ((test.name, (*test.notes, test.status.message)) for test in tests)
        super().__init__(heading, formats.page(heading, grid, cautions), records)
