"""What tuning and learning keep of a replicate: enough to find its statistic under any other Z."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy import special
from jaxtyping import Array

from .._errors import MpjaxError
from .._fitting.maximum import Fitted
from .._inference.methods.diciccio_martin import (
    BoundMatching,
    log_ratio_without_prior,
    tail_statistic,
)
from .._inference.methods.fits import Fits
from .._inference.methods.posterior import BoundPosterior
from .._inference.posterior.curve import score_at
from .._inference.posterior.marginal import marginal
from .._inference.posterior.resampling import feet_on_each_side
from .._inference.statistics import Plan, fit_pair, interpolation_width
from .._numerics.shapes import Code, Scalar
from .._numerics.statuses import first_problem, unless_failed


class Parts(NamedTuple):
    statistic: Scalar
    """r for the tail formula, and z for a posterior."""
    z: Scalar
    """Under the method's own Z."""
    status: Code
    log_ratio: Scalar
    """Of what Z changes."""
    feet: Array
    """Where it does."""


def _of_tail_formula(fitted: Fitted, method: BoundMatching, plan: Plan, null: Scalar) -> Parts:
    """The ratio is T/r without Z."""
    coordinates, offset = fitted.system.likelihood.coordinates, null - fitted.psi
    # One record cannot hold both ends of the interpolation. The nearer moves z by about 0.001.
    distance = jnp.maximum(jnp.abs(offset), interpolation_width(fitted) * fitted.se)
    psi = fitted.psi + jnp.where(offset < 0, -distance, distance)
    pair, root_status = fit_pair(fitted, psi, plan, None)
    fits = Fits(pair)
    flat, traces = log_ratio_without_prior(fits), method.traces(fits)
    without_z = method.prior.with_values(lambda *_: jnp.zeros(()))
    values = without_z.log_density(fitted.system, traces, fitted.point)
    log_ratio, feet = flat + values[0] - values[1], traces.arguments
    if coordinates.has_boundary:  # On the boundary the statistic is R, whatever Z is.
        fits.unless_on_boundary(pair.r)
        anywhere = coordinates.constrain(jnp.ones(len(coordinates)))
        log_ratio = jnp.where(fits.on_boundary, 0.0, log_ratio)
        feet = jnp.where(fits.on_boundary, anywhere, feet)
    own, estimate = method.prior.initial_values, coordinates.constrain(fitted.point)
    change = 0.0 if own is None else own(feet[0], estimate) - own(feet[1], estimate)
    z = tail_statistic(method.tail, pair.r, log_ratio + change)[0]
    status = first_problem(fitted.status, root_status, fits.outcome(pair.r).status)
    return Parts(pair.r, z, status, log_ratio, feet)


def _of_posterior(fitted: Fitted, method: BoundPosterior, null: Scalar) -> Parts:
    """The ratio is the odds that the interest is above the null, under the method's own Z."""
    curve, draws, conditional = marginal(fitted, method.prior, method.scheme)
    z = score_at(curve, null)[0]
    log_odds = special.log_ndtr(z) - special.log_ndtr(-z)
    feet = feet_on_each_side(curve, draws, conditional, null)
    return Parts(z, z, curve.status, log_odds, feet)


def parts_for_tuning(fitted: Fitted, plan: Plan, null: Scalar) -> dict[str, Array]:
    (method,) = plan.methods
    if isinstance(method, BoundMatching):
        parts = _of_tail_formula(fitted, method, plan, null)
    elif isinstance(method, BoundPosterior):
        parts = _of_posterior(fitted, method, null)
    else:
        raise MpjaxError("q cannot matter here: a nonnegative parameter is tested with no prior.")
    return {
        "statistic": parts.statistic[None, None],
        "z": unless_failed(parts.status, parts.z)[None, None],
        "status": parts.status[None, None].astype(jnp.int8),
        "log_ratio": parts.log_ratio,
        "feet": parts.feet,
        "parameters": fitted.system.likelihood.coordinates.constrain(fitted.point),
    }
