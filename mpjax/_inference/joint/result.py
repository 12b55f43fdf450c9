"""What a joint test returns."""

import math
from dataclasses import dataclass

from ..._status import Status


@dataclass(frozen=True, kw_only=True)
class JointTest:
    """The result of `Fit.joint_test`.

    Attributes:
        name: What was tested.
        method: The name of the method that gave the result.
        df: How many quantities were tested.
        statistic: On the chi-square scale: `pvalue` is its upper tail with `df` degrees of freedom.
        pvalue: The p-value.
        status: `Status.OK`, or a flag that `message` explains.
        likelihood_ratio: Twice the drop in the log-likelihood, uncorrected; NaN for "wald".
        factor: For "bartlett", what the ratio was divided by: its mean under the null, over `df`.
        factor_error: The factor's Monte Carlo standard error.
        notes: Further cautions.
    """

    name: str
    method: str
    df: int
    statistic: float = math.nan
    pvalue: float = math.nan
    status: Status
    likelihood_ratio: float = math.nan
    factor: float = math.nan
    factor_error: float = math.nan
    notes: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        """What needs care in this result; empty if nothing does."""
        return " ".join(filter(None, (*self.notes, self.status.message)))

    def __repr__(self) -> str:
        return (
            f"JointTest({self.name}, {self.method}: statistic={self.statistic:.4g}, df={self.df}, "
            f"pvalue={self.pvalue:.4g}, status={self.status})"
        )
