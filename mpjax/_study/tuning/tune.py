"""`tune`: trace the characteristics once, descend on q, and validate on fresh replicates."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding
from jaxtyping import Array

from ..._arguments import ALTERNATIVES, Alternative, one_of, probability, whole_number
from ..._errors import MpjaxError, MpjaxWarning
from ..._inference.methods.diciccio_martin import DiCiccioMartin
from ..._inference.methods.names import as_method
from ..._inference.methods.posterior import Posterior
from ..._jaxpr.frozen import freeze, shaped
from ..._jaxpr.settings import standard_settings
from ..._model.model import Model
from ..._priors.default import PriorLike
from ..._priors.interest import InterestLike
from ..._status import is_failure
from ..description import settings_of
from ..engine import Segment
from ..kernel import SPLIT, device_mesh
from ..running import run_study
from ..simulate import Truths, engines_for, simulate
from ..study import Study, each_setting
from ..tally import Arrays
from .descent import FOLDS, LBFGS, descend, standard_errors
from .family import Flattening, frozen_values
from .objective import Objective, exact_sizes
from .reweighting import Sample, at_each_foot, change_in_ratio, over_a_sample
from .tuning import ALONG_THE_LINE, Tuning, layout_of, method_from

_LEAST_REPLICATIONS, _PILOT = 1000, 256
_APART, _PATH_ERROR = 1e-4, 1e-9
"""Two feet differ if they are this share of the feet's spread apart, beyond a path's own error."""
_NO_RESPONSE = 1e-11
"""A derivative of the change in Z that is only rounding error."""
_SHORTEST_LINE = 1e-3
"""Of the plot of size against q, where q hardly moved."""
_CURVE_REPLICATES = 2**17


def _sample(records: Sequence[Arrays], multiple: int) -> Sample:
    """Failed replicates, and the padding, repeat a good one with no weight."""

    def one(record: Arrays) -> list[np.ndarray]:
        usable = ~is_failure(record["status"][:, 0, 0])
        if usable.mean() < 0.5:
            raise MpjaxError(
                f"{1 - usable.mean():.0%} of the replicates have no result, so there is little to "
                "tune on. Run simulate with this prior to see the causes."
            )
        usable = np.pad(usable, (0, -len(usable) % multiple))
        picks = np.where(usable, np.arange(len(usable)), np.argmax(usable))
        feet, r = record["feet"][picks], record["statistic"][picks, 0, 0]
        ratio, estimates = record["log_ratio"][picks], record["parameters"][picks]
        return [r, ratio, feet[:, 0], feet[:, 1], estimates, usable]

    return Sample(*jax.tree.map(lambda *parts: np.stack(parts), *map(one, records)))


def _first(sample: Sample, count: int) -> Sample:
    return jax.tree.map(lambda leaf: leaf[:, :count], sample)


@jax.jit
def _response(objective: Objective, q: Any, direction: Any, sample: Sample) -> Any:
    def changes(at: Array) -> Array:
        return over_a_sample(partial(change_in_ratio, objective.initial_values, at), sample)

    return jnp.max(jnp.abs(jax.jvp(changes, (q,), (direction,))[1]))


@jax.jit
def _at_the_feet(objective: Objective, q: Any, sample: Sample) -> Array:
    return over_a_sample(partial(at_each_foot, objective.initial_values, q), sample)


def _feet_are_apart(sample: Sample) -> bool:
    spread = np.subtract(*np.quantile(sample.estimate_foot, [0.75, 0.25], axis=1, keepdims=True))
    # On a surface at zero, a foot's interest is only the rounding error of the path that led there.
    travelled = np.median(np.abs(sample.parameters), axis=1, keepdims=True)
    rounding = _PATH_ERROR * (np.abs(sample.estimate_foot) + travelled / 1000)
    apart = np.abs(sample.estimate_foot - sample.null_foot) > _APART * spread + rounding
    return bool(apart.any(axis=-1).mean() >= 0.01)


def _refuse_if_q_cannot_matter(objective: Objective, q: np.ndarray, sample: Sample) -> None:
    if sample.drawn_under is None and not _feet_are_apart(sample):
        raise MpjaxError(
            "q cannot matter here: the estimate and the constrained fit lie on the same "
            "characteristic, so the initial condition cancels from the statistic and the gradient "
            "is zero. That is so for the true solution in any canonical GLM, such as logistic or "
            "Poisson regression, and where there is no nuisance parameter. Use the default prior "
            "or RStar(); ForwardShortcut and method='posterior' do depend on q."
        )
    if _response(objective, q, np.random.default_rng(0).normal(size=len(q)), sample) < _NO_RESPONSE:
        raise MpjaxError(
            "q cannot matter at start: the gradient is zero, because a change in q moves the "
            "prior's log_density equally at every foot, or not at all. Make it depend on q "
            "together with a nuisance parameter, or try another start."
        )


def _checked_measure(objective: Any, truths: int) -> Any:
    if not callable(objective):
        one_of("objective", objective, ("size", "distribution"))
        return objective
    example = np.zeros((truths, FOLDS))
    freeze("objective(z, weights)", lambda *a: shaped("objective", objective(*a)), example, example)
    return lambda z, weights: objective(z, weights)  # A fresh function, lest a global has changed.


def _kind_of(method: Any, tail: str) -> dict[str, Any]:
    """The method apart from its prior, as a saved tuning holds it."""
    found = as_method(Posterior() if method is Posterior else method)
    if not isinstance(found, Posterior | DiCiccioMartin) or found.prior is not None:
        raise MpjaxError(
            "tune's method must be 'matching', 'posterior' or a Posterior with no prior of its "
            f"own, not {method!r}."
        )
    if found.solver is not None:
        raise MpjaxError(
            "tune uses the default solver. Leave out solver=, and give the tuned prior to a "
            "method with your solver afterwards."
        )
    if isinstance(found, DiCiccioMartin):
        return {"tail": tail if found.tail == "bn" else found.tail}
    return {"tail": tail, "posterior": {"draws": int(found.draws), "seed": int(found.seed)}}


def _warn_if_still_wrong(study: Study, alpha: float, alternative: Alternative) -> None:
    """The best q of a poor family is no calibration."""
    sizes = [one.size("after", alpha, alternative) for _, one in each_setting(study)]
    worst = max(sizes, key=lambda size: abs(size.value - alpha))
    if abs(worst.value - alpha) > max(4 * worst.se, alpha / 5):
        message = f"Even at the tuned q the size is {worst.value:.3g}, not {alpha:g}."
        warnings.warn(f"{message} Try another family or start.", MpjaxWarning, stacklevel=4)


@standard_settings()
def tune(
    model: Model,
    truths: Truths,
    interest: InterestLike,
    n: int | Sequence[int] | None = None,
    x: Any = None,
    *,
    prior: Callable[[Any], PriorLike],
    start: Any,
    replications: int = 100_000,
    seed: int = 0,
    objective: Literal["size", "distribution"] | Callable[..., Any] = "size",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    over: Literal["mean", "worst"] = "mean",
    tail: Literal["bn", "lr"] = "bn",
    method: Posterior | Literal["matching", "posterior"] = "matching",
    optimizer: Any = None,
    steps: int = 100,
    censor_at: Any = None,
    observation: Any = None,
    block: int | None = None,
    checkpoint: Any = None,
    client: Any = None,
    progress: bool = True,
) -> Tuning:
    """Choose a parameter q of the initial condition so that the test is calibrated.

    Arguments that are not listed here are those of `simulate`.

    Args:
        truths: The true values to calibrate at: a dict, or a list of them.
        prior: From q to a prior. Only its `log_density` may depend on q.
        start: The first q: a number, or any pytree, such as an equinox network.
        replications: How many to tune on for each truth. As many fresh ones validate the result.
        objective: "size" is the squared error in size at `alpha` against `alternative`.
            "distribution" is its mean over six levels in each tail. A function is given `z` and
            `weights`, each (truths, replicates), and returns a smooth loss. The weights of a
            truth add to 1, and a failed replicate has none.
        over: Whether the "mean" or the "worst" over the truths counts.
        tail: The tail format, as in `DiCiccioMartin`.
        method: "matching" for the tail formula; "posterior", or a `Posterior` with its draws and
            seed. A posterior keeps 64 draws of each replicate and reweights them, so start near
            the answer, and use some 10,000 replications.
        optimizer: An optax optimiser; by default L-BFGS.
        steps: The most steps to take.
        checkpoint: A file in which the traced replicates are kept. The validation is not.

    Raises:
        MpjaxError: If q cannot matter, as for the true solution in a canonical GLM.

    Example:
        ```python
        def prior(q):
            return mp.InitialCondition(at=1.0, log_density=lambda p: -q * jnp.log(p["lam"]))

        model, truth = mp.models.exponential_ratio(), {"psi": 1.0, "lam": 1.0}
        tuned = mp.tune(model, [truth], "psi", n=10, prior=prior, start=0.3)
        ```
    """
    one_of("alternative", alternative, ALTERNATIVES)
    one_of("over", over, ("mean", "worst"))
    alpha, steps = probability("alpha", alpha), whole_number("steps", steps)
    count = whole_number("replications", replications, least=_LEAST_REPLICATIONS)
    if not callable(prior):
        raise MpjaxError("prior must be a function from q to a prior, such as InitialCondition.")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise MpjaxError(f"optimizer must be an optax optimiser, not {optimizer!r}.")
    flat = Flattening(start)
    kind = _kind_of(method, tail)
    before = method_from(kind, prior(flat.tree(jnp.asarray(flat.vector))))
    design = {"interest": interest, "n": n, "x": x, "replications": count, "seed": seed}
    design |= {"censor_at": censor_at, "observation": observation, "block": block}
    tracing = {"methods": {"R": before}, "keep": True, "for_tuning": True}
    engines = engines_for(model, truths, **tracing, **design)
    settings, values = settings_of(engines), frozen_values(prior, flat, engines[0].problem)
    measure = _checked_measure(objective, len(settings))
    goal = Objective(values, np.float64(alpha), measure, alternative, over == "worst", kind["tail"])

    def sample_of(records: Sequence[Arrays], multiple: int) -> Sample:
        sample = _sample(records, multiple)
        if "posterior" not in kind:
            return sample
        return sample._replace(drawn_under=_at_the_feet(goal, flat.vector, sample))

    if client is None:
        pilot = [e.run([Segment(truth, 0, _PILOT)]).tallies[0].records for e, truth in settings]
        _refuse_if_q_cannot_matter(goal, flat.vector, sample_of(pilot, 1))
    running = {"client": client, "progress": progress}
    traced = run_study(engines, count, checkpoint=checkpoint, **running).results.tallies
    sample = sample_of([tally.records for tally in traced], FOLDS * jax.local_device_count())
    _refuse_if_q_cannot_matter(goal, flat.vector, _first(sample, _PILOT))

    mesh = device_mesh()
    placed = jax.device_put(sample, mesh and NamedSharding(mesh, SPLIT))
    descent = descend(goal, flat.vector, placed, optimizer or LBFGS, steps)
    best = descent.qs[np.argmin(descent.losses)]
    if not descent.converged:
        message = f"tune stopped after {len(descent.qs) - 1} steps, before the objective settled."
        warnings.warn(f"{message} See its history and validation.", MpjaxWarning, stacklevel=3)
    errors = standard_errors(goal, best, placed)
    step = best - flat.vector
    if len(step) == 1:
        step = np.copysign(max(abs(step[0]), 0.2 * abs(best[0]), _SHORTEST_LINE), step)
    line = best + ALONG_THE_LINE[:, None] * step
    sizes = np.asarray(exact_sizes(goal, line, _first(sample, _CURVE_REPLICATES)))

    methods = {"before": before, "after": method_from(kind, prior(flat.tree(jnp.asarray(best))))}
    study = simulate(model, truths, methods=methods, **design, **running)
    name = objective if isinstance(objective, str) else "own"
    if name != "own":
        _warn_if_still_wrong(study, alpha, alternative)
    options = {"objective": name, "alpha": alpha, "alternative": alternative, "over": over} | kind
    content = {"options": options, **descent._asdict(), "se": errors, "line": line, "sizes": sizes}
    return Tuning(content | layout_of(flat), study, flat, prior)
