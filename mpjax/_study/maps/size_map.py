"""`size_map`: check the arguments, and run the search on a study's kernel."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..._arguments import ALTERNATIVES, probability
from ..._errors import MpjaxWarning
from ..._inference.methods.names import Methods
from ..._jaxpr.settings import standard_settings
from ..._likelihood.domains import is_discrete
from ..._model.model import Model, definition_of
from ..._priors.interest import InterestLike, bind_interest
from ..checkpoint import resumed
from ..description import Description, alternatives_of, describe
from ..driver import Driver
from ..engine import Engine
from ..rates import FAILURES_WORTH_SAYING, replicates_for
from ..request import Request, resolved
from .counts import rejection_counts
from .ledger import Ledger
from .region import Region
from .result import SizeMap, by_method
from .search import Search, every_goal


def usual_error(alpha: float) -> float:
    """Of a size. It stays a small share of a small level, at a cost that grows slowly."""
    return 0.001 * min(alpha / 0.05, 1.0) ** 0.75


def counting_engine(request: Request, alpha: float, se: float) -> Engine:
    """It serves any truth between those of the request. Its sums are a size map's counts."""
    statistic = "z" if request.for_tuning else "statistic"
    may_be_zero = bind_interest(request.model.parameters, request.interest).is_at_zero(0.0)
    summarise = functools.partial(rejection_counts, alpha, statistic, may_be_zero)
    request = request.replace(summarise=summarise, replications=round(replicates_for(alpha, se)))
    return Engine(resolved([request], may_split=False)[0])


def describe_map(engine: Engine, region: Region, alpha: float, se: float) -> Description:
    """Its one setting is the region's centre."""
    description = describe([engine])
    description["settings"] = description["settings"][:1]
    description["size_map"] = {"region": region.content(), "alpha": alpha, "se": se}
    return description


def warn_of_failures(sizes: SizeMap) -> None:
    for label in sizes.labels:
        worst = max(sizes.extremes(label).values(), key=lambda each: each.failed_share)
        if worst.failed_share > FAILURES_WORTH_SAYING:
            warnings.warn(
                f"At one of its extremes, {worst.failed_share:.0%} of replicates have no result "
                f"for {label!r}. Its size there is among the others; see table().",
                MpjaxWarning,
                stacklevel=4,
            )


@standard_settings()
def size_map(
    model: Model,
    region: Mapping[str, Any],
    interest: InterestLike | Sequence[InterestLike],
    n: int | None = None,
    x: Any = None,
    methods: Methods = None,
    alpha: float = 0.05,
    seed: int = 0,
    progress: bool = True,
    *,
    se: float | None = None,
    generate: Callable[..., Any] | None = None,
    censor_at: Any = None,
    observation: Any = None,
    penalty: Literal["jeffreys"] | None = None,
    block: int | None = None,
    checkpoint: Any = None,
    client: Any = None,
) -> SizeMap:
    """Find each method's highest and lowest size over a region of true values, and where they are.

    Arguments that are not listed here are those of `simulate`.

    Args:
        region: A truth in which one to six values are ranges, written `between(low, high)`. A range
            includes its ends. It is searched evenly on the log scale for a positive parameter, and
            on the logit scale for a bounded one.
        alpha: The level of the tests.
        se: The standard error wanted of each size; by default 0.001, and less for an `alpha` below
            0.05. The work grows as 1 / se².

    Raises:
        MpjaxError: If the region lacks a parameter, or reaches outside a parameter's own range.

    Example:
        ```python
        region = {"psi": 1.0, "lam": mp.between(0.1, 10)}
        sizes = mp.size_map(mp.models.exponential_ratio(), region, "psi", n=10, se=0.003)
        sizes.highest("matching").value
        ```
    """
    checked = Region.of(definition_of(model).parameters, region)
    alpha = probability("alpha", alpha)
    se = probability("se", usual_error(alpha) if se is None else se)
    request = Request.of(
        model,
        interest,
        methods,
        may_be_joint=True,
        truths=checked.points(checked.centre_and_corners()),
        n=n,
        x=x,
        seed=seed,
        censor_at=censor_at,
        observation=observation,
        generate=generate,
        penalty=penalty,
        block=block,
    )
    engine, labels = counting_engine(request, alpha, se), list(request.methods)
    description = describe_map(engine, checked, alpha, se)
    sides = [ALTERNATIVES.index(side) for side in alternatives_of(description)]
    centre = [(engine, request.truths[0])]
    with Driver(client, progress) as driver, resumed(checkpoint, description, centre) as saved:
        count = Ledger(driver, engine, checked, saved).count
        search = Search(count, len(checked.ranged), alpha, se, np.random.default_rng(request.seed))
        found = search.measure(
            search.explore(every_goal(len(labels), sides), is_discrete(request.model.support))
        )
    sizes = SizeMap(description, by_method(found, labels))
    warn_of_failures(sizes)
    return sizes
