"""`learn_prior`: check the arguments, and say at once where no initial condition can help."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ..._arguments import one_of, probability
from ..._errors import MpjaxError, MpjaxWarning
from ..._inference.methods.posterior import needs_dispersion_prior
from ..._inference.methods.signed_root import SignedRoot
from ..._jaxpr.settings import standard_settings
from ..._model.model import Model, definition_of
from ..._priors.interest import InterestLike
from ..._priors.learned import Learned
from ..._priors.locations import is_a_location
from ..._priors.problem import Problem
from ..driver import Driver
from ..maps.counts import LEAST_SHARE, share_used
from ..maps.region import Region
from ..maps.result import SizeMap, by_method
from ..maps.size_map import counting_engine, describe_map, usual_error
from ..request import Request, bind
from .family import directions_that_matter, flat_values, ridges_for
from .learner import Learner
from .result import LearnedPrior, method_with
from .symmetries import find_symmetries

_COARSER = {"matching": 1.0, "posterior": 1.5}
"""The default standard error, over a size map's. A posterior's replicates cost more."""
_COARSER_BEFORE = 1.5
_TELLING_POINTS = np.array(
    [[0.31, 0.62, 0.45, 0.73, 0.27, 0.54], [0.78, 0.36, 0.69, 0.22, 0.58, 0.41]]
)
"""Two truths in the unit cube that have no symmetry of their own."""


def _refuse_if_z_cannot_matter(problem: Problem, method: str) -> None:
    if len(problem.parameters) == 1:
        raise MpjaxError(
            "No initial condition can matter here: with no nuisance parameter, Jeffreys' prior is "
            "the only matching prior. Use the default method, or RStar()."
        )
    if problem.target.range.is_closed:
        raise MpjaxError(
            f"No initial condition can matter here: {problem.target.name} can lie at the end of "
            "its range, so it is tested with no prior. Use method='auto'."
        )
    is_coefficient = (
        problem.likelihood.structure == "canonical" and problem.target.index is not None
    )
    if is_coefficient and method == "matching":
        raise MpjaxError(
            "No initial condition can matter here. In a canonical GLM, such as logistic or Poisson "
            "regression, the estimate and the constrained fit lie on one characteristic, so Z "
            "cancels from the tail formula. Use the default or RStar(), or method='posterior'."
        )


@standard_settings()
def learn_prior(
    model: Model,
    region: Mapping[str, Any],
    interest: InterestLike,
    n: int | None = None,
    x: Any = None,
    goal: Literal["level", "length"] = "level",
    method: Literal["matching", "posterior"] | None = None,
    alpha: float = 0.05,
    seed: int = 0,
    progress: bool = True,
    *,
    se: float | None = None,
    censor_at: Any = None,
    observation: Any = None,
    block: int | None = None,
    client: Any = None,
) -> LearnedPrior:
    """Learn the matching prior whose test holds its level over a region, on this design.

    It warns if fresh replicates show that the goal was missed. Arguments that are not listed here
    are those of `size_map`.

    Args:
        goal: "level" brings both tails to their level everywhere. "length" gives the shortest
            intervals whose size is nowhere above the level.
        method: "matching" for the tail formula, or "posterior". None is "matching", unless the
            model has a nonnegative parameter, at whose 0 the tail formula has no value.
        alpha: The level of the two-sided test that the prior is learned for.
        se: The standard error of the sizes that are reported. The work of learning too grows as
            1 / se². At the 0.05 level it is by default 0.001, and 0.0015 for a posterior.

    Raises:
        MpjaxError: If no initial condition can matter, as for a coefficient of a canonical GLM.

    Example:
        ```py
        region = {"delta": 0.0, "mean": 0.0, "sd0": 1.0, "sd1": mp.between(0.02, 50)}
        learned = mp.learn_prior(mp.models.behrens_fisher(), region, "delta", x=[0] * 3 + [1] * 8)
        ```
    """
    parameters = definition_of(model).parameters
    checked, alpha = Region.of(parameters, region), probability("alpha", alpha)
    may_be_zero = parameters.coordinates.has_boundary
    method = method or ("posterior" if may_be_zero else "matching")
    one_of("goal", goal, ("level", "length"))
    one_of("method", method, _COARSER)
    se = probability("se", _COARSER[method] * usual_error(alpha) if se is None else se)
    truths = checked.points(checked.centre_and_corners())
    design = {"n": n, "x": x, "censor_at": censor_at, "observation": observation}
    request = Request.of(
        model, interest, SignedRoot(), truths=truths, seed=seed, block=block, **design
    )
    problem = bind(request).problem  # This compiles no kernel.
    _refuse_if_z_cannot_matter(problem, method)

    dispersed = may_be_zero or (
        method == "posterior" and needs_dispersion_prior(problem.likelihood)
    )
    flat = flat_values(len(parameters), ridges_for(len(checked.ranged)))
    layout = parameters.names, checked.domains, tuple(parameters.slots), dispersed
    default = Learned(flat, *layout)
    methods = {"after": method_with(method, default)}
    tracing = request.replace(methods=methods, keep=True, for_tuning=True)
    engine = counting_engine(tracing, alpha, se)
    with Driver(client, progress) as driver:
        telling = checked.thetas(_TELLING_POINTS[:, : len(checked.ranged)])
        symmetries = find_symmetries(driver, engine, telling)
        unread = problem.likelihood.locations if is_a_location(problem) else ()  # pyright: ignore[reportAttributeAccessIssue]
        directions = directions_that_matter(checked, symmetries, unread)
        if not len(directions) and not parameters.coordinates.logarithmic.any():
            raise MpjaxError(
                "No initial condition can matter here: no range of the region changes the test, "
                "and the model has no scale. Give a range to a parameter that is no location."
            )
        learner = Learner(driver, engine, default, method, checked, alpha, se, symmetries)
        before = learner.size_map("mapping the default", _COARSER_BEFORE * se, keep=True)
        if share_used(before.counts.sum(axis=(0, 1))) <= LEAST_SHARE:
            raise MpjaxError(
                "Most replicates in this region have no result, so there is little to learn from. "
                "size_map() shows the causes, and where they are."
            )
        values, facts = learner.learn(directions, goal)
        after = learner.size_map("validating", se, keep=False)
    prior = Learned(values, *layout, learner.validation())
    description = describe_map(engine, checked, alpha, se)
    description["methods"] = {"before": f"{method}, default prior", "after": f"{method}, learned"}
    sizes = SizeMap(description, by_method(before, ["before"]) | by_method(after, ["after"]))
    learned = LearnedPrior(prior, sizes, {"goal": goal, "method": method, **facts})
    if learned.shortfall:
        warnings.warn(learned.shortfall, MpjaxWarning, stacklevel=3)
    return learned
