"""The methods of `Fit` that simulate at its design. Plain analyses need not import the studies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from .._inference.methods.names import Methods
from .._inference.solution import Regular, Solution
from .._model.model import model_of
from .._priors.interest import InterestLike
from .report_rows import Origin
from .terms import expanded, is_several

if TYPE_CHECKING:
    from .._study.learning.result import LearnedPrior
    from .._study.maps.result import SizeMap
    from .._study.study import Study


def _design(solution: Regular) -> dict[str, Any]:
    _, rows = solution.rows.repeated(None, "A simulation")
    design = {"n": rows.n, "x": rows.x, "observation": rows.censoring}
    return design | {"model": model_of(solution.definition)}


class Simulations:
    solution: Solution
    _origin: Origin

    def _compared(self, interest: Any, methods: Methods, further: bool) -> dict[str, Any]:
        """The arguments that `simulate` and `size_map` share."""
        solution = self.solution.regular("fitted model to simulate")
        asked = (solution.parameters, self._origin.coding, interest)
        if is_several(*asked):
            interest, usual = expanded(*asked), ("wald", "likelihood-ratio", "bartlett")
        else:
            usual = solution.compared
            if further and not solution.penalised:
                is_matching = solution.definition.default_method == "matching"
                usual = (*usual, *["second-order"] * is_matching, "rstar")
        penalty = {"penalty": "jeffreys"} if solution.penalised else {}
        return _design(solution) | penalty | {"interest": interest, "methods": methods or usual}

    def calibration(
        self,
        interest: InterestLike | Sequence[InterestLike],
        methods: Methods = None,
        replications: int = 10_000,
        seed: int = 0,
        **options: Any,
    ) -> "Study":
        """Simulate at the fitted model and this design, to show each method's true size.

        Args:
            interest: As for `test`. A list, or a factor's name, compares joint tests.
            methods: By default Wald, the signed root, the default, `SecondOrder` and r*.
            replications: How many data sets to draw.
            seed: Fixes them.
            **options: Other arguments of `simulate`, such as `level` or `progress`.

        Raises:
            MpjaxError: If the data are separated, so that there is no fitted model to simulate.

        Example:
            ```python
            fit = mp.regress("r ~ LI", "examples/remission.csv", family="binomial")
            fit.calibration("LI", ["wald", "signed-root"], 2000).size("wald")
            ```
        """
        from .._study.simulate import simulate

        arguments = self._compared(interest, methods, further=True) | options
        truth = self.solution.parameters.unpack(self.solution.estimates)
        return simulate(truth=truth, replications=replications, seed=seed, **arguments)

    def size_map(
        self,
        interest: InterestLike | Sequence[InterestLike],
        methods: Methods = None,
        region: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "SizeMap":
        """Find each method's worst size on this design, over the truths that the data allow.

        Args:
            interest: As for `calibration`.
            methods: By default Wald, the signed root and the model's default.
            region: As for `mpjax.size_map`; a parameter that it leaves out is held at its estimate.
                By default each runs between its 99% limits by the signed root, and a variance
                from 0. Beyond six parameters, dispersions and then the first others have ranges.
            **options: Other arguments of `mpjax.size_map`, such as `alpha` or `se`.

        Example:
            ```python
            y, groups = [5.1, 6.3, 4.4, 7.2, 7.9, 6.8, 8.4], [0, 0, 0, 1, 1, 1, 1]
            fit = mp.fit(mp.models.behrens_fisher(), y, groups)
            fit.size_map("delta", ["wald", "signed-root"], se=0.004)
            ```
        """
        from .._study.maps.size_map import size_map
        from .regions import around_the_fit, completed

        arguments = self._compared(interest, methods, further=False) | options
        solution = self.solution.regular("fitted model to simulate")
        whole = around_the_fit(solution) if region is None else completed(solution, region)
        return size_map(region=whole, **arguments)

    def learn_prior(
        self,
        interest: InterestLike,
        region: Mapping[str, Any] | None = None,
        goal: Literal["level", "length"] | None = None,
        **options: Any,
    ) -> "LearnedPrior":
        """Learn the prior whose test holds its level on this design.

        Args:
            interest: As for `test`.
            region: As for `size_map`. The default follows the responses as little as it can.
                Locations and a common scale need no range. Other scales run from 1/100 to 100
                times the first, and a standard deviation between groups from 0 to 8 times the one
                within. Any other parameter has its 99% limits, rounded outwards to a coarse grid.
            goal: As for `mpjax.learn_prior`. None is "level", or "length" if the model has a
                nonnegative parameter, at whose 0 no posterior has exactly its level.
            **options: Other arguments of `mpjax.learn_prior`, such as `method` or `alpha`.
        """
        from .._study.learning.learn_prior import learn_prior
        from .._study.learning.symmetries import symmetries_near
        from .regions import completed, for_learning

        solution = self.solution.regular("fitted model to simulate")
        solution.method("matching")  # It refuses a penalised fit.
        design: dict[str, Any] = _design(solution) | {"interest": interest}
        if region is None:
            found = symmetries_near(solution.estimates, solution.covariance, **design)
            region = for_learning(solution, found)
        goal = goal or ("length" if solution.parameters.coordinates.has_boundary else "level")
        return learn_prior(region=completed(solution, region), goal=goal, **design | options)
