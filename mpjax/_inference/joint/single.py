"""A joint test of one data set, with its words."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from ..._errors import InferenceError
from ..._fitting.maximum import maximum_likelihood
from ..._jaxpr.compiling import heavy, on_host, quick_jit
from ..._likelihood.expectation.resolution import resolve
from ..._numerics.keys import seeded
from ..._priors.interest import InterestLike
from ..._status import Status
from ..regular import restart_note
from ..solution import Regular, Solution
from .hypothesis import bind_hypothesis
from .methods import JointMethod, bootstrap_tail, simulation_status
from .ratio import Question, Ratio, likelihood_ratio, wald
from .result import JointTest
from .simulation import BATCH, batch_size, simulate_null

_PRECISION, _ROUGH = 0.003, 0.02
"""Relative errors of Bartlett's factor: the aim, and one that is worth a note."""
_LEAST_BATCHES, _MOST_DRAWS, _MOST_VALUES = 4, 2**14, 2e8
_DEPENDENT = "One of them follows from the others, or does not vary with the parameters. Drop it."


def _work(question: Question) -> int:
    return (
        question.y.size
        * len(question.best.step)
        * (len(question.likelihood.shared_coordinates) + 1)
    )


_maximum = quick_jit(heavy)(maximum_likelihood)
_wald = quick_jit(lambda _: 1)(wald)
_ratio = quick_jit(_work)(lambda question: likelihood_ratio(question, (1.0, 0.0)))


@quick_jit(heavy)
def _simulated(question: Question, observed: Ratio, seed: Array, *plan: Array) -> dict[str, Any]:
    found = simulate_null(question, observed, seeded(seed), *plan)
    return {
        "mean": found.mean(),
        "tail": bootstrap_tail(found),
        "used": found.used,
        "failed": found.draws - found.used,
        "status": simulation_status(observed, found),
    }


def simulated_null(question: Question, observed: Ratio, method: JointMethod) -> dict[str, Any]:
    """A bootstrap's own number of draws, or as many as Bartlett's factor needs."""
    least = most = method.replications
    if not most:
        size = batch_size(question)
        # A fit in which a variance may be 0 takes several runs of Newton's method.
        affordable = _MOST_DRAWS // (4 if question.likelihood.coordinates.has_boundary else 1)
        most = max(size, min(affordable, _MOST_VALUES // _work(question)))
        least = min(most, _LEAST_BATCHES * size if size == BATCH else size)
    plan = *map(np.int64, (method.seed, least, most)), np.float64(_PRECISION)
    return on_host(_simulated(question, observed, *plan))


def _with_tail(result: JointTest, statistic: float) -> JointTest:
    from scipy.special import chdtrc

    pvalue = float(chdtrc(result.df, statistic))
    return dataclasses.replace(result, statistic=float(statistic), pvalue=pvalue)


def _checked(code: Any, name: str) -> None:
    if (status := Status(int(code))).failed:
        advice = _DEPENDENT if status == Status.SINGULAR_INFORMATION else None
        raise InferenceError(status, f"Cannot test {name}.", advice)


def _by_simulation(
    result: JointTest, solution: Regular, question: Question, observed: Ratio, method: JointMethod
) -> JointTest:
    from scipy.special import chdtri

    likelihood = question.likelihood.replace(sampler=solution.definition.sampler(solution.rows))
    if likelihood.sampler is None:
        likelihood = resolve(likelihood, question.rows, [observed.point])
    found = simulated_null(dataclasses.replace(question, likelihood=likelihood), observed, method)
    if Status(int(found["status"])).failed:
        advice = "Too many data sets drawn under the null had no fit. Use 'likelihood-ratio'."
        raise InferenceError(Status.BOOTSTRAP_FAILED, f"Cannot test {result.name}.", advice)
    notes = list(result.notes)
    if failed := int(found["failed"]):
        notes.append(f"{failed:,} of the data sets drawn under the null had no fit.")
    if method.name == "bootstrap":
        if found["tail"] * (found["used"] + 1) < 1:
            notes.append(
                "The ratio is beyond every bootstrap replicate, so the true p-value may be far "
                "smaller. Use more replications."
            )
        numbers = {
            "pvalue": float(found["tail"]),
            "statistic": float(chdtri(result.df, found["tail"])),
        }
        return dataclasses.replace(result, notes=tuple(notes), **numbers)
    factor, error = (float(value) / result.df for value in found["mean"])
    if error > _ROUGH * factor:
        notes.append(f"Bartlett's factor is known only roughly: {factor:.3g} ± {error:.1g}.")
    result = dataclasses.replace(result, factor=factor, factor_error=error, notes=tuple(notes))
    return _with_tail(result, result.likelihood_ratio / factor)


def joint_test(
    solution: Solution,
    name: str,
    tested: Sequence[InterestLike],
    nulls: Sequence[float],
    method: JointMethod,
    absent: Sequence[str] = (),
) -> JointTest:
    """`absent` are coefficients that are left out of both models."""
    result = JointTest(name=name, method=method.name, df=len(tested), status=Status.OK)
    coefficients = solution.parameters.names[: solution.model.definition.coefficients]
    by_name = all(isinstance(each, str) and each in coefficients for each in tested)
    if by_name and method.name in ("bartlett", "likelihood-ratio"):
        ratio = solution.ratio_at_infinity(dict(zip(map(str, tested), nulls, strict=True)), absent)
        if ratio is not None:
            flagged = {"method": "likelihood-ratio", "status": solution.status}
            return _with_tail(dataclasses.replace(result, likelihood_ratio=ratio, **flagged), ratio)
    fit = solution.with_a_maximum("joint test but the likelihood ratio of coefficients")
    hypothesis = bind_hypothesis(fit.parameters, fit.likelihood.coordinates, tested, nulls, absent)
    y, rows = fit.rows.repeated(fit.y, repr(method.name)) if method.simulates else (fit.y, fit.rows)
    likelihood, y, rows = fit.likelihood.padded(y, rows)
    question = Question(likelihood, rows, y, fit.best, hypothesis)  # pyright: ignore[reportArgumentType]
    if method.name == "wald":
        statistic, status = on_host(_wald(question))
        _checked(status, name)
        return _with_tail(result, statistic)
    observed = on_host(_ratio(question))
    if observed.status == Status.LOCAL_MAXIMUM:
        best = on_host(_maximum(likelihood, y, rows, observed.point))
        _checked(best.status, name)
        note = restart_note(likelihood, best, float(best.local.value - fit.best.local.value))
        result = dataclasses.replace(result, status=Status.SEVERAL_MAXIMA, notes=(note,))
        question = dataclasses.replace(question, best=best)
        observed = on_host(_ratio(question))
    _checked(observed.status, name)
    result = dataclasses.replace(result, likelihood_ratio=float(observed.value))
    if method.simulates:
        return _by_simulation(result, fit, question, observed, method)
    return _with_tail(result, result.likelihood_ratio)
