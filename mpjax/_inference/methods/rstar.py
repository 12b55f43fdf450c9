"""Barndorff-Nielsen's (1986) r* = r + log(u/r)/r, with Skovgaard's (1996) approximation to u.

In his symbols, with a hat at the estimate and a tilde at the constrained fit,

    u = [S⁻¹q]_ψ |ĵ|^½ |î|⁻¹ |S| |j̃_λλ|^-½,    S = cov(ℓ̂′, ℓ̃′),    q = cov(ℓ̂′, ℓ̂ − ℓ̃).

The covariances are under the estimate; i is the expected information, and j the observed.
"""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._fitting.constrained import Constrained
from ..._fitting.maximum import Fitted
from ..._likelihood.expectation.expectations import TOLERATED_ERROR
from ..._likelihood.expectation.resolution import ends_abruptly
from ..._likelihood.likelihood import Covariances, Likelihood
from ..._likelihood.rows import Rows
from ..._model.compatibility import Feature
from ..._numerics.linalg import dot, invert
from ..._numerics.shapes import Flag, Scalar
from ..._priors.problem import Problem
from ..._status import Status
from .base import BoundMethod, Procedure, Remarks, Statistic, Traits
from .fits import Fits
from .reliability import too_large

_LARGE_PART = 0.5
"""Of either part of the adjustment, which may cancel the other."""


def _skovgaard(fitted: Fitted, constrained: Constrained, r: Scalar) -> tuple[Array, Array, Array]:
    """log(u/r), the nuisance part of it (Pierce and Peters, 1992), and a status."""
    system, best = fitted.system, fitted.best
    # Near r = 0 the estimate's last digits matter, so take the Newton step that was left.
    estimate = fitted.point + best.step
    if system.likelihood.structure == "canonical":
        information = best.local.curvature
        ratio = dot(information, estimate - constrained.local.point)
        moments = Covariances(information, information, ratio, jnp.zeros(()))
    else:
        moments = system.likelihood.covariances(estimate, constrained.local.point, system.rows)
    scores, own = invert(moments.scores), invert(moments.information)
    normal = dot(scores.matrix.T, system.interest.taylor(constrained.local.point)[1])
    log_scale = scores.log_det - own.log_det + (best.inverse.log_det - constrained.log_bordered) / 2
    departure = scores.sign * dot(normal, moments.likelihood_ratio) / r

    trend = dot(best.inverse.matrix, fitted.gradient)
    nuisance = log_scale + jnp.log(
        jnp.abs(dot(normal, dot(moments.information, trend))) / fitted.se
    )
    status = jnp.where(departure > 0, Status.OK, Status.NONPOSITIVE_RATIO)
    status = jnp.where(moments.error < TOLERATED_ERROR, status, Status.INACCURATE_EXPECTATION)
    # The covariances do not exist if the null's support leaves out part of the estimate's.
    exist = jnp.isfinite(jnp.sum(moments.scores) + jnp.sum(moments.likelihood_ratio))
    status = jnp.where(exist, status, Status.DENSITY_NOT_FINITE)
    return jnp.log(departure) + log_scale, nuisance, status


class _Bound(BoundMethod):
    support_may_move: bool = eqx.field(static=True)

    @property
    def traits(self) -> Traits:
        return Traits(has_poles=True)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return likelihood.structure != "canonical"

    def prepare(self, fitted: Fitted) -> Flag | None:
        """A density that fades out at a moving end passes the audit, but has no covariances."""
        if not self.support_may_move:
            return None
        system, point = jax.lax.stop_gradient((fitted.system, fitted.point))
        return ends_abruptly(system.likelihood, point, system.rows)

    def statistic(self, fits: Fits) -> Scalar:
        fitted, r = fits.pair.fitted, fits.r
        log_ratio, nuisance, status = _skovgaard(fitted, fits.null_fit, r)
        if fits.prepared is not None:
            fits.flag(Status.DENSITY_NOT_FINITE, fits.prepared)
        fits.flag(fits.null_fit.status)
        fits.flag(status)
        fits.flag(Status.UNRELIABLE, too_large(fitted, r, log_ratio / r))
        fits.report(log_ratio / r, nuisance / r)
        return fits.unless_on_boundary(r + log_ratio / r)

    def remarks(self, statistic: Statistic, prepared: None) -> Remarks:
        nuisance = float(statistic.detail)
        parts = {"nuisance": nuisance, "information": float(statistic.adjustment) - nuisance}
        notes = tuple(
            f"The {part} adjustment is large ({size:.2f}), so r* may be inaccurate. "
            "Check it with Bootstrap() or fit.calibration()."
            for part, size in parts.items()
            if abs(size) > _LARGE_PART
        )
        return Remarks(notes, nuisance)


class RStar(Procedure):
    """The modified signed root r*, in Skovgaard's (1996) form.

    It is third-order accurate in full exponential families, and second-order elsewhere.
    """

    feature: ClassVar[Feature] = Feature.RSTAR

    @property
    def label(self) -> str:
        return "rstar"

    def bind(self, problem: Problem) -> BoundMethod:
        return _Bound(problem.own_density and problem.likelihood.is_on_a_line)
