"""What the methods that integrate a posterior share: one distribution gives every result."""

from typing import Any

import jax
import jax.numpy as jnp

from ..._fitting.maximum import Fitted
from ..._numerics.shapes import Code, Scalar
from ..._numerics.statuses import first_problem
from ..._status import Status
from ..posterior import curve
from .base import BoundMethod, ExplicitLimit, Remarks, Statistic
from .fits import Fits

IMPRECISE_ABOVE = 0.05
"""The error of the statistic, or its share of a statistic beyond 1."""


def _precision(z: Scalar, error: Scalar) -> Code:
    precise = error <= IMPRECISE_ABOVE * jnp.maximum(jnp.abs(z), 1.0)
    return jnp.where(precise, Status.OK, Status.IMPRECISE)


class Integrated(BoundMethod):
    """`prepare` returns the distribution, by default a `Curve`. It compiles its own work."""

    def score_at(self, law: Any, psi: Scalar) -> tuple[Scalar, Scalar]:
        """The statistic, and its error."""
        return curve.score_at(law, psi)

    def psi_at(self, law: Any, quantile: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """Its inverse; the statistic's error; and how fast psi moves with the statistic."""
        return curve.psi_at(law, quantile)

    def statistic(self, fits: Fits) -> Scalar:
        law = self.prepare(fits.pair.fitted) if fits.prepared is None else fits.prepared
        z, error = self.score_at(law, fits.pair.psi)
        fits.flag(first_problem(law.status, _precision(z, error)))
        fits.report(detail=error)
        return z

    def limit(self, fitted: Fitted, prepared: Any, quantile: Scalar) -> ExplicitLimit:
        psi, error, rate = self.psi_at(prepared, quantile)
        declared = fitted.system.interest.declared
        spread = jax.jvp(declared, *jax.lax.stop_gradient(((psi,), (error * rate,))))[1]
        status = first_problem(fitted.best.status, prepared.status, _precision(quantile, error))
        lost = jnp.where(jnp.isnan(psi), Status.LIMIT_NOT_FOUND, Status.OK)
        return ExplicitLimit(declared(psi), jnp.abs(spread), first_problem(status, lost))

    def remarks(self, statistic: Statistic, prepared: Any) -> Remarks:
        return Remarks(error=float(statistic.detail))
