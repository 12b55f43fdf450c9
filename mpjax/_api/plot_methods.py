"""The methods of `Fit` that plot."""

import abc
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import numeric_array, probability
from .._errors import MpjaxError
from .._inference.analysis import Analysis
from .._inference.methods.names import Methods
from .._inference.methods.signed_root import SignedRoot
from .._inference.solution import Solution
from .._priors.default import PriorLike
from .._priors.interest import InterestLike, as_interest
from .._priors.matching_prior import MatchingPrior, draw_over
from .._priors.plot import GRID_SIDE
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def analyses_of(
    solution: Solution, interest: InterestLike, methods: Methods
) -> dict[str, Analysis]:
    return solution.analyses(as_interest(solution.parameters, interest), methods)


def grid_of(solution: Solution, interest: InterestLike, nulls: Any) -> np.ndarray:
    if nulls is None:
        return plots.default_grid(*analyses_of(solution, interest, SignedRoot()).values())
    grid = np.atleast_1d(numeric_array("nulls", nulls))
    if grid.ndim != 1:
        raise MpjaxError(f"nulls must be a list of values, not of shape {grid.shape}.")
    return grid


def curves(
    solution: Solution, interest: InterestLike, methods: Methods, level: float, nulls: Any
) -> tuple[dict[str, Analysis], np.ndarray, float]:
    analyses = analyses_of(solution, interest, methods or solution.compared)
    return analyses, grid_of(solution, interest, nulls), probability("level", level)


class PlotMethods(abc.ABC):
    solution: Solution

    @abc.abstractmethod
    def prior(self, interest: InterestLike, initial: PriorLike = None) -> MatchingPrior: ...

    def plot_significance(
        self,
        interest: InterestLike,
        methods: Methods = None,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each method's significance function, with its limits at `level`.

        Args:
            interest: A parameter's name, an expression, or a function of the parameters.
            methods: One, a list or a dict; by default Wald, the signed root and the default.
            level: The confidence level to mark.
            nulls: The values at which to draw; by default they span the 99.9% interval.
            ax: The axes to draw on; by default, new ones.
        """
        return plots.significance(
            *curves(self.solution, interest, methods, level, nulls), False, ax
        )

    def plot_confidence(
        self,
        interest: InterestLike,
        methods: Methods = None,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot each method's confidence curve: the level whose interval ends at each value.

        The arguments are those of `plot_significance`.
        """
        return plots.significance(*curves(self.solution, interest, methods, level, nulls), True, ax)

    def plot_profile(
        self,
        interest: InterestLike,
        level: float = 0.95,
        *,
        nulls: Any = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the profile log-likelihood, with Wald's approximation to it.

        The arguments are those of `plot_significance`.
        """
        (analysis,) = analyses_of(self.solution, interest, SignedRoot()).values()
        grid = grid_of(self.solution, interest, nulls)
        return plots.profile(analysis, grid, probability("level", level), ax)

    def plot_prior(
        self,
        interest: InterestLike,
        initial: PriorLike = None,
        *,
        over: tuple[str, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot the prior within three standard errors of the estimate, as `MatchingPrior.plot`.

        Args:
            interest: A parameter's name, an expression, or a function of the parameters.
            initial: The prior, as `DiCiccioMartin` takes it.
            over: The two parameters to show; the others stay at their estimates.
            ax: The axes to draw on; by default, new ones.
        """
        prior, solution = self.prior(interest, initial), self.solution
        parameters = solution.parameters
        names = list(over or sorted(parameters.names, key=lambda name: name != interest)[:2])
        if len(set(names)) != 2:
            raise MpjaxError("A prior is plotted over two different parameters.")
        centre = parameters.coordinates.unconstrain(solution.estimates, np)
        errors = np.sqrt(np.diag(solution.covariance)) / np.exp(
            parameters.coordinates.log_slopes(centre, np)
        )
        steps = np.diag(errors)[[parameters.index(name) for name in names]]
        points = centre + np.stack(np.meshgrid(*[np.linspace(-3, 3, GRID_SIDE)] * 2), -1) @ steps
        return draw_over(prior, parameters, parameters.coordinates.constrain(points, np), names, ax)
