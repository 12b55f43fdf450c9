"""`simulate`: check the arguments of a study, and run it."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._arguments import finite_number, probability, whole_number
from .._errors import MpjaxError, MpjaxWarning
from .._inference.methods.names import Methods
from .._jaxpr.settings import standard_settings
from .._model.model import Model, definition_of
from .._priors.interest import InterestLike
from .engine import Engine
from .rates import FAILURES_WORTH_SAYING, in_words
from .request import Request, resolved
from .running import run_study
from .study import Study, each_setting

Truths = Mapping[str, Any] | Sequence[Mapping[str, Any]]

_ROWS_FOR_A_COMPILATION = 2 * 10**7
"""About how many rows a study fits in the time that it takes to compile."""


def _listed(name: str, values: Any) -> list[Any]:
    single = isinstance(values, Mapping | str) or not isinstance(values, Iterable)
    listed = [values] if single or getattr(values, "ndim", 1) == 0 else list(values)
    if not listed:
        raise MpjaxError(f"{name} is empty.")
    return listed


def _length(n: int | None, sizes: Sequence[int | None], replicates: int) -> int:
    """The largest size that n can be padded to for less than the cost of compiling, or 0."""
    if n is None or len(set(sizes)) == 1:
        return 0
    length = max(size or 0 for size in sizes)
    for size in sorted((size for size in sizes if size and size >= n), reverse=True):
        length = size if (length - size) * replicates > _ROWS_FOR_A_COMPILATION else length
    return length


def engines_for(
    model: Model, truth: Truths, n: Any, replications: int = 10_000, **fields: Any
) -> list[Engine]:
    """Between them they have each sample size and, within that, each true value."""
    parameters = definition_of(model).parameters
    points = np.array([parameters.point(values, "truth") for values in _listed("truth", truth)])
    total = replications * len(points)
    fields |= {"truths": points, "replications": total}
    requests = [Request.of(model, n=size, **fields) for size in _listed("n", n)]
    sizes = [request.n for request in requests]
    padded = [request.replace(length=_length(request.n, sizes, total)) for request in requests]
    return [Engine(request) for request in resolved(padded)]


def warn_of_failures(study: Study) -> None:
    found = [(one.size(name), name) for _, one in each_setting(study) for name in study.labels]
    worst, name = max(found, key=lambda pair: pair[0].failed)
    if worst.failed > FAILURES_WORTH_SAYING * worst.replications:
        warnings.warn(
            f"{worst.failed:,} of {worst.replications:,} replicates have no result for {name!r} "
            f"({in_words(worst.failures)}). Rates leave them out; each rate's `bounds` shows how "
            "much that can matter.",
            MpjaxWarning,
            stacklevel=4,
        )


@standard_settings()
def simulate(
    model: Model,
    truth: Truths,
    interest: InterestLike | Sequence[InterestLike],
    n: int | Sequence[int] | None = None,
    x: Any = None,
    methods: Methods = None,
    replications: int = 10_000,
    seed: int = 0,
    *,
    nulls: float | Sequence[float] = (),
    level: float | None = None,
    se: float | None = None,
    generate: Callable[..., Any] | None = None,
    censor_at: Any = None,
    observation: Any = None,
    penalty: Literal["jeffreys"] | None = None,
    keep: bool = False,
    block: int | None = None,
    checkpoint: Any = None,
    client: Any = None,
    progress: bool = True,
) -> Study:
    """Find the size, power and coverage of methods by simulation.

    All methods see the same data sets. A replicate's data depend only on the seed and its index.

    Args:
        model: The model. Without `sample=`, responses are drawn from its density.
        truth: The true value of each parameter, or a list of such dicts to sweep over.
        interest: A parameter's name, or a function of the dict of parameters. A list of them
            is tested jointly, by the methods of `Fit.joint_test`.
        n: The number of observations, or a list to sweep over. A fixed `x` settles it.
        x: Fixed covariates, or a JAX function `(key, n)` that draws them for each replicate.
        methods: A dict from labels to methods, a list of methods, or one method.
        replications: How many data sets to draw for each setting.
        seed: Fixes all draws.
        nulls: Other values of the interest to test, for `Study.power`.
        level: Also find each interval at this level, for `Study.coverage` and `Study.length`.
        se: Go on beyond `replications`, in each setting, until every size and power at the 0.05
            level, and every coverage, has a standard error of at most this.
        generate: A JAX function `(key, params, x)` that draws one whole data set's responses in
            place of the model, which is still what is fitted. `params` is the truth, and `x` the
            covariates. The truth must give the interest its value under this law.
        censor_at: Times of right censoring, fixed or drawn as `x` is.
        observation: Another kind of censoring: an `AbstractObservation`, or a function `(key, n)`.
        penalty: As for `fit`.
        keep: Keep each replicate's results, for `Study.replicates`. Memory then grows with them.
        block: How many replicates a device runs at once; by default it suits the device.
        checkpoint: A file in which finished work is kept. The same call resumes from it, and
            more `replications` extend it.
        client: A `dask.distributed.Client` whose workers run the replicates.
        progress: Show a progress bar once a run has taken two seconds.

    Raises:
        MpjaxError: If the truth is incomplete or out of range, the design does not suit the model,
            or the checkpoint is another study's. A failed replicate is counted, and never raises.

    Example:
        ```python
        model = mp.models.exponential_ratio()
        study = mp.simulate(model, {"psi": 1.0, "lam": 1.0}, "psi", n=10, methods=["wald", None])
        study.size("matching", alternative="less")
        ```
    """
    count = whole_number("replications", replications)
    if level is not None:
        level = probability("level", level)
    se = None if se is None else probability("se", se)
    others = _listed("nulls", nulls) if np.size(nulls) else []
    engines = engines_for(
        model,
        truth,
        n,
        interest=interest,
        may_be_joint=True,
        x=x,
        censor_at=censor_at,
        observation=observation,
        generate=generate,
        penalty=penalty,
        methods=methods,
        seed=seed,
        nulls=tuple(finite_number("Each null", null) for null in others),
        level=level,
        keep=bool(keep),
        block=block,
        replications=count,
    )
    study = run_study(engines, count, se, checkpoint=checkpoint, client=client, progress=progress)
    warn_of_failures(study)
    return study
