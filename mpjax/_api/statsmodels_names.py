"""The names that users of statsmodels reach for."""

import abc
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import probability
from .._inference.methods.names import MethodLike

if TYPE_CHECKING:
    import pandas as pd


class StatsmodelsNames(abc.ABC):
    names: tuple[str, ...]
    log_likelihood: float
    _covariance: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of the observed information, in the order of `names`."""
        return self._covariance.copy()

    @abc.abstractmethod
    def _results(self, level: float, method: MethodLike) -> "pd.DataFrame":
        """The summary's frame, with a warning for each status other than OK."""

    @property
    def llf(self) -> float:
        """The maximised log-likelihood."""
        return self.log_likelihood

    @property
    def bse(self) -> "pd.Series":
        """The standard errors."""
        import pandas as pd

        return pd.Series(np.sqrt(np.diag(self.covariance)), index=list(self.names))

    @property
    def pvalues(self) -> "pd.Series":
        """Each parameter's two-sided p-value at 0, by the default method."""
        return self._results(0.95, None)["pvalue"]

    def cov_params(self) -> "pd.DataFrame":
        """`covariance`, with labels."""
        import pandas as pd

        names = pd.Index(self.names)
        return pd.DataFrame(self.covariance, index=names, columns=names)

    def conf_int(self, alpha: float = 0.05, method: MethodLike = None) -> "pd.DataFrame":
        """Each parameter's interval at the level `1 - alpha`, in the columns 0 and 1."""
        results = self._results(1 - probability("alpha", alpha), method)
        return results[["low", "high"]].set_axis([0, 1], axis=1)
