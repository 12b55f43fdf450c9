"""What a summary holds."""

from dataclasses import dataclass, fields
from typing import Any

from .._status import Status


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

    def plain(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)[:-1]}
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


@dataclass(frozen=True, kw_only=True)
class Heading:
    origin: Origin
    nobs: int
    log_likelihood: float
    level: float
    alternative: str
    exponentiated: bool
