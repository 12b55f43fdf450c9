"""Joint tests in a study.

A study counts statistics on the normal scale, so each is kept as the z whose two-sided p-value is
the test's own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float, PRNGKeyArray

from .._errors import MpjaxError
from .._fitting.maximum import Fitted, objective
from .._inference.joint.hypothesis import Hypothesis, bind_hypothesis, scalars
from .._inference.joint.methods import (
    JointMethod,
    bootstrap_tail,
    chi_square_tail,
    joint_methods,
    simulation_status,
)
from .._inference.joint.ratio import Question, Ratio, likelihood_ratio, wald
from .._inference.joint.simulation import BATCH, batch_size, simulate_null
from .._inference.methods.base import AlreadyBound, Procedure, Traits, evaluate
from .._inference.methods.fits import FitPair, Fits
from .._inference.statistics import Plan
from .._jaxpr.compiling import heavy, quick_jit
from .._likelihood.likelihood import Likelihood
from .._likelihood.parameters import Parameters
from .._likelihood.rows import Rows
from .._numerics.keys import seeded
from .._numerics.linalg import invert
from .._numerics.quadratic import unfitted
from .._numerics.shapes import Point, Scalar, Values
from .._numerics.statuses import first_problem, unless_failed
from .._priors.interest import InterestLike, bind_interest
from .._priors.problem import Problem
from .._status import Status

_DRAWS_FOR_A_PIVOT, _PRECISION_FOR_A_PIVOT = (2**10, 2**16), 0.002


class _Shared(NamedTuple):
    question: Question
    ratio: Ratio


class Joint(AlreadyBound):
    method: JointMethod = eqx.field(static=True)
    interests: tuple[InterestLike, ...] = eqx.field(static=True, default=())
    """Until it is bound."""
    mean: Float[Any, ""] | None = None
    """Of the ratio under the null, where that is the same for every data set."""

    @property
    def label(self) -> str:
        return self.method.name

    @property
    def description(self) -> str:
        _, replications, seed = self.method
        drawn = f", {replications} replications, seed {seed}" * (replications > 0)
        return f"joint {self.label} of {len(self.interests)}{drawn}"

    def as_written(self, p: Values) -> dict[str, Any]:
        parts = ((each, p) if callable(each) else each for each in self.interests)
        return {f"interest {number}": part for number, part in enumerate(parts, start=1)}

    @property
    def traits(self) -> Traits:
        simulates = self.method.simulates and self.mean is None
        return Traits(draws=(self.method.replications or BATCH) * simulates)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return self.method.simulates and likelihood.sampler is None

    def statistic(self, fits: Fits) -> Scalar:
        (question, ratio), key = fits.prepared, fits.pair.key
        value, status = wald(question) if self.label == "wald" else (ratio.value, ratio.status)
        df, mean, tail = question.hypothesis.df, self.mean, None
        if self.traits.draws:
            assert key is not None
            count = self.method.replications or batch_size(question)
            own = jax.random.fold_in(key, self.method.seed)
            simulated = simulate_null(question, ratio, own, count, count, jnp.inf)
            status, mean = simulation_status(ratio, simulated), simulated.mean()[0]
            tail = bootstrap_tail(simulated) if self.label == "bootstrap" else None
        fits.flag(status)
        if tail is None:
            tail = chi_square_tail(value if mean is None else value * df / mean, df)
        return -special.ndtri(tail / 2)


class JointPlan(Plan):
    hypothesis: Hypothesis = eqx.field(kw_only=True)
    nulls: Float[Any, "nulls k"] = eqx.field(kw_only=True)
    """Those that are tested beside the truth."""

    def records(self, fitted: Fitted, truth: Point, key: PRNGKeyArray) -> dict[str, Array]:
        system, nan = fitted.system, jnp.full((), jnp.nan)
        # Under vmap a failed replicate runs beside the others. NaN ends each of its loops at once.
        point = jnp.where(fitted.best.status == Status.OK, fitted.point, nan)
        best = fitted.best._replace(local=fitted.best.local._replace(point=point))

        def at(null: Array) -> dict[str, Array]:
            hypothesis = Hypothesis(self.hypothesis.interests, self.hypothesis.weights, null)
            question = Question(system.likelihood, system.rows, fitted.y, best, hypothesis)
            shared = _Shared(question, likelihood_ratio(question, nested=False))
            pair = FitPair(fitted, nan, None, nan, key, nan)
            outcomes = [evaluate(method, Fits(pair, None, shared)) for method in self.methods]
            z = jnp.stack([outcome.z for outcome in outcomes])
            lost = jnp.where(jnp.isnan(z), Status.NOT_CONVERGED, Status.OK)
            status = first_problem(best.status, jnp.stack([o.status for o in outcomes]), lost)
            return {
                "null_point": shared.ratio.point,
                "statistic": unless_failed(status, z),
                "status": status.astype(jnp.int8),
            }

        return jax.lax.map(at, jnp.vstack([self.hypothesis.interests.psi(truth), self.nulls]))


def joint_procedures(
    parameters: Parameters, interests: Sequence[Any], methods: Any, level: float | None
) -> tuple[InterestLike, dict[str, Procedure]]:
    """The first interest, which stands for all where a study needs one; and the methods."""
    if level is not None:
        raise MpjaxError("A joint test has no interval. Leave out level=, or give one interest.")
    tested = tuple(scalars(parameters, interests))
    return tested[0], {label: Joint(each, tested) for label, each in joint_methods(methods).items()}


@quick_jit(heavy)
def _mean_of_pivot(
    likelihood: Likelihood, rows: Rows, hypothesis: Hypothesis, truth: Point
) -> Scalar:
    first, second = jax.random.split(seeded(0))
    y = likelihood.draw(truth, rows, first)
    metric = invert(objective(likelihood, truth, y, rows).curvature, make_definite=True)
    question = Question(likelihood, rows, y, unfitted(truth)._replace(inverse=metric), hypothesis)
    at_truth = Ratio(jnp.zeros(()), truth, jnp.asarray(Status.OK))
    found = simulate_null(question, at_truth, second, *_DRAWS_FOR_A_PIVOT, _PRECISION_FOR_A_PIVOT)
    return jnp.where(found.sound, found.mean()[0], jnp.nan)


_psi = jax.jit(lambda interest, point: interest.declared(interest.psi(point)))


def joint_plan(
    problem: Problem,
    methods: Sequence[Any],
    truth: np.ndarray,
    nulls: Sequence[float],
    fixed_rows: bool,
) -> JointPlan:
    """Each of `nulls` is a value for all the interests at once."""
    parameters, likelihood, tested = problem.parameters, problem.likelihood, methods[0].interests
    coordinates = likelihood.coordinates
    point = coordinates.from_plain(truth)
    true = [float(_psi(bind_interest(parameters, x, coordinates).interest, point)) for x in tested]
    values = (true, *([null] * len(tested) for null in nulls))
    hypothesis, *others = (bind_hypothesis(parameters, coordinates, tested, v) for v in values)
    # In a location-scale regression, the ratio for any parameters has one law whatever the truth.
    pivotal = likelihood.structure == "translation" and likelihood.coefficients > 0
    pivotal &= fixed_rows and hypothesis.interests.functions is None

    def bound(method: JointMethod) -> Joint:
        if not pivotal or method.name != "bartlett":
            return Joint(method)
        mean = _mean_of_pivot(likelihood, problem.rows, hypothesis, point)
        return Joint(method, mean=np.float64(f"{float(mean):.4g}"))  # The same on every worker.

    every = np.reshape([each.null for each in others], (len(others), len(hypothesis.null)))
    return JointPlan(tuple(bound(m.method) for m in methods), hypothesis=hypothesis, nulls=every)
