"""What every table of results can be turned into."""

import os
from typing import TYPE_CHECKING, Any

from .._tables.files.writing import write_csv
from . import report_formats as formats
from .report_rows import Heading

if TYPE_CHECKING:
    import pandas as pd


class Report:
    def __init__(self, heading: Heading, page: formats.Page, records: list[dict[str, Any]]) -> None:
        # The heading is not kept: it holds the whole table, and functions that cannot be pickled.
        self._document, self.page = formats.document(heading, records), page
        self._records = records

    def __repr__(self) -> str:
        return formats.text(self.page)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_frame(self) -> "pd.DataFrame":
        """The table with every digit, indexed by its first column."""
        import pandas as pd

        frame = pd.DataFrame(self._records)
        return frame.set_index(frame.columns[0])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write `to_frame`'s table, or return it as text. No label can run as a formula."""
        return write_csv(self._records, path)

    def to_html(self) -> str:
        """An HTML table, followed by its notes."""
        return formats.html(self.page)

    def to_latex(self) -> str:
        """A LaTeX `tabular`, followed by its notes. It needs no package."""
        return formats.latex(self.page)

    def to_json(self) -> str:
        """Strict JSON, as `mpjax fit --json` prints it. What is not finite is null."""
        return formats.strict_json(self._document)

    as_text = __repr__
    as_html = to_html
    as_latex = to_latex


def body_of(report: Report) -> str:
    """As text, for below another table of the same fit."""
    return formats.text(report.page._replace(title=[], of_the_fit=()))
