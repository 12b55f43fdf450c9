"""Skovgaard's (1996) approximation to the u of the third-order statistic r*."""

import jax.numpy as jnp
from jax import Array

from .._expectation.expectations import TOLERATED_ERROR, Covariances, covariances
from .._fitting.constrained import Constrained, Fitted
from .._numerics.linalg import dot, invert
from .._status import Status


def skovgaard(fitted: Fitted, constrained: Constrained, r: Array) -> tuple[Array, Array, Array]:
    """log(u/R), the nuisance part of it (Pierce and Peters, 1992), and a status."""
    system, best = fitted.system, fitted.best
    # Near R = 0 the estimate's last digits matter, so take the Newton step that was left.
    estimate = fitted.point + best.step
    if system.likelihood.structure == "canonical":
        information = best.local.curvature
        ratio = dot(information, estimate - constrained.local.point)
        moments = Covariances(information, information, ratio, jnp.zeros(()))
    else:
        moments = covariances(system.likelihood, estimate, constrained.local.point, system.rows)
    scores, own = invert(moments.scores), invert(moments.information)
    normal = dot(scores.matrix.T, system.interest.taylor(constrained.local.point)[1])
    log_scale = scores.log_det - own.log_det + (best.inverse.log_det - constrained.log_bordered) / 2
    departure = scores.sign * dot(normal, moments.likelihood_ratio) / r

    trend = dot(best.inverse.matrix, system.interest.taylor(fitted.point)[1])
    nuisance = log_scale + jnp.log(
        jnp.abs(dot(normal, dot(moments.information, trend))) / fitted.se
    )
    status = jnp.where(departure > 0, Status.OK, Status.NONPOSITIVE_RATIO)
    status = jnp.where(moments.error < TOLERATED_ERROR, status, Status.INACCURATE_EXPECTATION)
    # The covariances do not exist if the null's support leaves out part of the estimate's.
    exist = jnp.isfinite(jnp.sum(moments.scores) + jnp.sum(moments.likelihood_ratio))
    status = jnp.where(exist, status, Status.DENSITY_NOT_FINITE)
    return jnp.log(departure) + log_scale, nuisance, status
