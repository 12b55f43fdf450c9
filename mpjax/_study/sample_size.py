"""`sample_size`: the least n at which a test reaches a power, found by simulation."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._arguments import ALTERNATIVES, Alternative, finite_number, one_of, probability, whole_number
from .._errors import MpjaxError, MpjaxWarning
from .._inference.methods.names import MethodLike
from .._jaxpr.settings import standard_settings
from .._likelihood.parameters import Parameters
from .._model.data import covariates
from .._model.model import Model, definition_of
from .._priors.interest import InterestLike, Target, bind_interest
from .description import describe
from .driver import Driver
from .engine import Engine, Segment
from .indices import FIRST_FOR_A_SAMPLE_SIZE
from .maps.verdict import is_off_level
from .rates import FAILURES_WORTH_SAYING, Estimate, replicates_for
from .request import Request, resolved
from .study import Study
from .tally import Tally

_SHORTEST, _LENGTH_RATIO = 64, 4
"""Rows are padded to these lengths, so that a search compiles only once or twice."""
_FIRST_REPLICATES, _CLEAR = 2000, 4.0
"""A power this many standard errors from the target needs no more replicates."""
_FRESH = 2**40
"""The search's replicates have lower indices than this, and those that are reported higher."""
_MOST_GROWTH = 16
_PROJECTIONS, _ON_THE_NULL = 100, 1e-9

_probit = NormalDist().inv_cdf


@dataclass(frozen=True, kw_only=True)
class SampleSize:
    """The result of `sample_size`.

    Attributes:
        n: The least number of observations that reaches the power.
        power: The power at `n`, from fresh replicates. One that fails counts as no rejection.
        size: The size at `n`, from fresh replicates.
        null_truth: The truth at which that size is taken: the given one, moved onto the null.
        method: The method's label.
        alpha: The level of the test.
        alternative: "two-sided", "less" or "greater".
        tried: The search's estimate of the power at each n that it tried.
    """

    n: int
    power: Estimate
    size: Estimate
    null_truth: dict[str, Any]
    method: str
    alpha: float
    alternative: Alternative
    tried: dict[int, Estimate]

    def __repr__(self) -> str:
        power, size = (f"{each.value:.4f} ± {each.se:.4f}" for each in (self.power, self.size))
        share = self.power.failed / self.power.replications
        failed = f"; {share:.1%} failed" if share else ""
        return (
            f"SampleSize(n={self.n}: {self.method}, {self.alternative} at {self.alpha:g}, has "
            f"power {power} and size {size}{failed})"
        )


def _on_the_null(parameters: Parameters, target: Target, truth: np.ndarray, psi: float) -> Any:
    """By Newton's steps along the interest's gradient, so a parameter alone moves if it is one."""
    point, with_gradient = truth, jax.jit(lambda interest, at: interest.with_gradient(at))
    for _ in range(_PROJECTIONS):
        value, gradient = map(np.asarray, with_gradient(target.interest, point))
        if abs(psi - value) <= _ON_THE_NULL * (1 + abs(psi)):
            return point
        step = gradient * (psi - value) / (gradient @ gradient)
        longest = np.max(np.abs(step), initial=1, where=parameters.coordinates.logarithmic)
        point = point + step / longest
    raise MpjaxError(f"No parameter value was found at which {target.name} equals the null.")


def _repeated(design: Any) -> Callable[..., Any]:
    def x(key: Any, n: int) -> Any:
        return jax.tree.map(lambda rows: jnp.asarray(rows)[np.arange(n) % len(rows)], design)

    return x


class _Trials:
    """Studies at any n. They share their replicates' seeds, so the power is smooth in n."""

    def __init__(
        self, driver: Driver, request: Request, alpha: float, alternative: Alternative
    ) -> None:
        self._driver, self._request = driver, request
        self._test: tuple[float, Alternative] = alpha, alternative
        self._by_length: dict[int, Request] = {}

    def engine(self, n: int) -> Engine:
        length = _SHORTEST
        while length < n:
            length *= _LENGTH_RATIO
        if length not in self._by_length:
            request = self._request.replace(n=n, length=length)
            (self._by_length[length],) = resolved([request], may_split=False)
        return Engine(self._by_length[length].replace(n=n))

    def run(self, engine: Engine, setting: int, start: int, stop: int) -> Tally:
        """The first setting is the truth, and the second is on the null."""
        first = FIRST_FOR_A_SAMPLE_SIZE
        segment = Segment(engine.request.truths[setting], first + start, first + stop)
        return self._driver.tallies(engine, [segment], f"n = {engine.rows.n}")[0]

    def rejections(self, engine: Engine, tally: Tally) -> Estimate:
        """Of the null."""
        (label,), (null,) = self._request.methods, self._request.nulls
        return Study(describe([engine]), [tally]).power(label, null, *self._test)

    def power(self, engine: Engine, tally: Tally) -> Estimate:
        """Whoever plans a study gets no rejection from a data set with no result."""
        found = self.rejections(engine, tally)
        value, total = found.bounds[0], found.replications
        se = math.sqrt(max(value * (1 - value), 0.5 / total) / total)
        return dataclasses.replace(found, value=value, se=se)

    def power_beside(self, target: float, n: int, most: int) -> Estimate:
        """Precise enough to tell from the target, or else from the `most` replicates."""
        engine, tally, count = self.engine(n), Tally(), min(_FIRST_REPLICATES, most)
        while True:
            tally = tally.add(self.run(engine, 0, tally.replications, count))
            found = self.power(engine, tally)
            if count == most or abs(found.value - target) > _CLEAR * found.se:
                return found
            count = min(3 * count, most)


def _reaching(target: float, *points: tuple[float, float]) -> float:
    """The n at which a line through two (n, power) gets there. The probit is linear in √n."""
    (x0, y0), (x1, y1) = ((math.sqrt(n), _probit(min(max(p, 1e-4), 1 - 1e-4))) for n, p in points)
    return max(x0 + (_probit(target) - y0) * (x1 - x0) / (y1 - y0), 0) ** 2 if y1 > y0 else math.inf


def _search(
    power_at: Callable[[int], Estimate], target: float, tail: float, candidates: range
) -> tuple[int, dict[int, Estimate]]:
    """The least of the `candidates` to reach the target. With no data the power is `tail`."""
    step, tried = candidates.step, dict[int, Estimate]()
    first = max(candidates[0], _SHORTEST // step * step)
    low, high, n = candidates[0] - step, math.inf, min(first, candidates[-1])
    while high - low > step:
        found = tried[n] = power_at(n)
        low, high = (low, n) if found.value >= target else (n, high)
        lower = (low, tried[low].value) if low in tried else (0, tail)
        if high < math.inf:
            guess = _reaching(target, lower, (high, tried[int(high)].value))
            # Every third trial bisects, lest a bent curve make the search creep.
            guess = guess if len(tried) % 3 or high - low < 5 * step else (low + high) / 2
        else:
            hoped = _reaching(target, (0, tail), (n, found.value + _CLEAR * found.se))
            is_sound = found.failed < FAILURES_WORTH_SAYING * found.replications
            if n == candidates[-1] or (is_sound and n >= _SHORTEST and hoped > 2 * candidates[-1]):
                raise MpjaxError(
                    f"A power of {target:g} is out of reach for n up to {candidates[-1]:,}: at "
                    f"n = {n:,} it is {found.value:.3f}, and {found.failed:,} of "
                    f"{found.replications:,} replicates have no result. Plan for a truth further "
                    "from the null or a lower power, or raise largest=."
                )
            guess = min(_reaching(target, (0, tail), lower), _MOST_GROWTH * n, candidates[-1])
        n = int(min(max(step * math.ceil(min(guess, high) / step), low + step), high - step))
    return int(high), dict(sorted(tried.items()))


@standard_settings()
def sample_size(
    model: Model,
    truth: Mapping[str, Any],
    interest: InterestLike,
    null: float,
    power: float = 0.8,
    x: Any = None,
    method: MethodLike = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    alternative: Alternative = "two-sided",
    se: float = 0.002,
    largest: int = 10_000,
    multiple_of: int = 1,
    generate: Callable[..., Any] | None = None,
    censor_at: Any = None,
    observation: Any = None,
    penalty: Literal["jeffreys"] | None = None,
    client: Any = None,
    progress: bool = True,
) -> SampleSize:
    """Find by simulation the least n at which a test of `null` reaches a power.

    It warns if the method does not hold its level at that n. Arguments that are not listed here
    are those of `simulate`.

    Args:
        truth: The true value of each parameter, under which the power is wanted.
        null: The value of the interest to reject.
        power: The chance of rejecting it that is wanted.
        x: A JAX function `(key, n)` that draws the covariates; or a design, which is repeated
            whole, so that n is a multiple of its rows.
        method: One method or its name; None is the model's default.
        alpha: The level of the test.
        alternative: "two-sided", "less" or "greater".
        se: The standard error wanted of the power. Where the power rises by less than this for
            each observation, n is as uncertain as that implies.
        largest: The largest n to try.
        multiple_of: Try only multiples of this, as for a function `x` that makes equal groups.

    Raises:
        MpjaxError: If no n up to `largest` reaches the power.

    Example:
        ```python
        model, truth = mp.models.exponential_ratio(), {"psi": 2.0, "lam": 1.0}
        mp.sample_size(model, truth, "psi", null=1.0, power=0.8).n
        ```
    """
    one_of("alternative", alternative, ALTERNATIVES)
    power, alpha = probability("power", power), probability("alpha", alpha)
    se = probability("se", se)
    if power <= alpha:
        raise MpjaxError(f"power must be above alpha, and {power:g} is not above {alpha:g}.")
    definition, step = definition_of(model), whole_number("multiple_of", multiple_of)
    parameters, null = definition.parameters, finite_number("null", null)
    target, point = bind_interest(parameters, interest), parameters.point(truth, "truth")
    gap = float(target.interest.psi(point)) - (psi := float(target.psi("null", null)))
    if abs(gap) <= _ON_THE_NULL * abs(psi) or alternative == ("less" if gap > 0 else "greater"):
        raise MpjaxError(
            f"The true {target.name} is {target.value(psi + gap):g}, where the null of {null:g} "
            f"holds against {alternative!r}. A power above alpha is then out of reach at any n."
        )
    if x is None and definition.feature is not None:
        raise MpjaxError(
            "This model's responses are dependent, and its own groups or length fix n. Give x if "
            "its rows can be repeated, as in a meta-analysis. Otherwise make a model for each "
            "design, and compare their powers by simulate(..., nulls=)."
        )
    if x is not None and not callable(x):
        design = covariates(definition, x)
        x, step = _repeated(design), math.lcm(step, len(jax.tree.leaves(design)[0]))
    least = step * (len(parameters) // step + 1)
    candidates = range(least, whole_number("largest", largest) + 1, step)
    if not candidates:
        raise MpjaxError(f"largest = {largest} leaves no n to try; the least is {least}.")
    most = math.ceil(replicates_for(power, se))
    request = Request.of(
        model,
        interest,
        [method],
        truths=np.array([point, _on_the_null(parameters, target, point, psi)]),
        x=x,
        censor_at=censor_at,
        observation=observation,
        generate=generate,
        penalty=penalty,
        seed=seed,
        nulls=(null,),
        replications=most,
    )
    (label,) = request.methods
    tail = alpha / 2 if alternative == "two-sided" else alpha
    with Driver(client, progress) as driver:
        trials = _Trials(driver, request, alpha, alternative)
        n, tried = _search(lambda n: trials.power_beside(power, n, most), power, tail, candidates)
        engine = trials.engine(n)
        at_truth, at_null = (trials.run(engine, j, _FRESH, _FRESH + most) for j in range(2))
    found = SampleSize(
        n=n,
        power=trials.power(engine, at_truth),
        size=trials.rejections(engine, at_null),
        null_truth=parameters.values(request.truths[1]),
        method=label,
        alpha=alpha,
        alternative=alternative,
        tried=tried,
    )
    if is_off_level(found.size, alpha, 1):
        warnings.warn(
            f"At n = {n}, {label} has a size of {found.size.value:.3f}, not {alpha:g}, so some of "
            "its power is false and n may be too small. Compare other methods by size_map().",
            MpjaxWarning,
            stacklevel=3,
        )
    return found
