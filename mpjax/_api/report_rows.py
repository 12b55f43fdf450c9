"""What a summary holds."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from .._status import Status

if TYPE_CHECKING:
    from .._model.family import KnownFamily
    from .._tables.formulas.coding import Coding


@dataclass(frozen=True, kw_only=True)
class Row:
    name: str
    estimate: float
    se: float
    null: float
    statistic: float
    pvalue: float
    low: float
    high: float
    method: str
    status: Status
    messages: tuple[str, ...]
    unadjusted: float | None = None
    """The p-value before any allowance for several tests, if one was made."""

    def plain(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)[:-2]}
        values |= {} if self.unadjusted is None else {"unadjusted_pvalue": self.unadjusted}
        return values | {"status": str(self.status), "message": " ".join(self.messages)}


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a fit's data came from, and the choices made in reading them."""

    formula: str | None = None
    family: str | None = None
    event: str | None = None
    dropped: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    ratio: str | None = "ratios"
    """What exponentiated coefficients are; None if they mean nothing."""
    untested: tuple[str, ...] = ()
    """The parameters of which 0 is no value to test, unless it is asked for."""
    coding: "Coding | None" = None
    law: "KnownFamily | None" = None
    groups: tuple[tuple[str, int], ...] = ()
    """How many each random term has."""


@dataclass(frozen=True, kw_only=True)
class Heading:
    origin: Origin
    nobs: int
    log_likelihood: float
    level: float = 0.95
    alternative: str = "two-sided"
    exponentiated: bool = False
    tested: bool = True
    notes: tuple[str, ...] = ()
    """On this table, where the origin's are on the fit."""
