"""Left censoring, as below a limit of detection."""

from typing import Any

from .base import AbstractObservation


class LeftCensoring(AbstractObservation):
    """A response at or below its limit is seen only to be so. Record it as the limit, or less.

    Attributes:
        at: One limit, or one for each row, with minus infinity for none.
    """

    at: Any

    def hidden(self) -> list[tuple[None, Any]]:
        return [(None, self.at)]
