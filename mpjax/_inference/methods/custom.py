"""A user's method, frozen as any other function of theirs is."""

import contextlib
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..._errors import InferenceError
from ..._fitting.constrained import Constrained
from ..._fitting.maximum import Fitted, blank_extra
from ..._jaxpr.frozen import Frozen, freeze, shaped
from ..._likelihood.domains import shape_of
from ..._likelihood.expectation.resolution import unaudited
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._numerics.keys import example_key
from ..._numerics.quadratic import unfitted
from ..._numerics.shapes import Code, Scalar
from ..._priors.problem import Problem
from ..._status import Status
from .base import AbstractMethod, BoundMethod, Procedure
from .fits import FitPair, Fits


def _example_pair(problem: Problem) -> FitPair:
    likelihood, system = problem.likelihood, problem.system
    number, point = jnp.zeros(()), jnp.zeros(len(problem.parameters))
    best = unfitted(point, blank_extra(likelihood))
    fitted = Fitted(system, jnp.zeros((problem.rows.length, *shape_of(likelihood.support))), best)
    constrained = Constrained(
        unfitted(point).local, number[None], number, best.status, jnp.array(True)
    )
    return FitPair(
        fitted, number, constrained, number, example_key() if problem.in_study else None, number
    )


class FrozenMethod(BoundMethod):
    function: Frozen

    def statistic(self, fits: Fits) -> Scalar:
        given = fits.pair.fitted
        as_traced = Fitted(given.system.without_table(), given.y, given.best)
        z, status = self.function(dataclasses.replace(fits.pair, fitted=as_traced))
        fits.flag(status)
        fits.flag(Status.STATISTIC_NOT_FINITE, jnp.isnan(z))
        return z


class Custom(Procedure):
    method: AbstractMethod

    @property
    def label(self) -> str:
        name = getattr(self.method, "name", None)
        return name if isinstance(name, str) else type(self.method).__name__

    @property
    def description(self) -> str:
        """With its numbers and words. Functions and arrays are left to the checkpoint's digests."""
        fields = {f.name: getattr(self.method, f.name) for f in dataclasses.fields(self.method)}
        plain = (f"{k}={v!r}" for k, v in fields.items() if isinstance(v, bool | int | float | str))
        return f"{type(self.method).__name__}({', '.join(plain)})"

    def data(self, likelihood: Likelihood, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """It sees `fits.y`, and knows nothing of weights or padding."""
        return likelihood, *rows.repeated(y, self.label)

    def statistic(self, fits: Fits) -> ArrayLike:
        return self.method.statistic(fits)

    def bind(self, problem: Problem) -> BoundMethod:
        # It may call a method that takes expectations, and then cannot ask for finer nodes.
        with contextlib.suppress(InferenceError):
            problem = dataclasses.replace(problem, likelihood=unaudited(problem.likelihood))
        problem = dataclasses.replace(problem, shared=[])

        def outcome(pair: FitPair) -> tuple[Scalar, Code]:
            fits = Fits(pair, problem)
            found = fits.outcome(shaped(f"{self.label}.statistic", self.statistic(fits)))
            return found.z, found.status

        example = jax.eval_shape(lambda: _example_pair(problem))
        return FrozenMethod(freeze(f"{self.label}.statistic", outcome, example, rewrite=False))
