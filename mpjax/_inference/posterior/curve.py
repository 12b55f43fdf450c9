"""The interest's log density between the nodes, and its tails. One curve gives every result.

It is kept in three versions: the best, one from half of the draws, and one of a lower degree.
Their differences estimate its error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics.shapes import Code, Scalar
from ..._status import Status
from .inversion import crossing, normal_score
from .nodes import NEGLIGIBLE, Axis, log_cosh

_DEGREE, _LOWER_DEGREE = 7, 5
_CENTRED = 6.0
"""How much smoother the other side must be, for a polynomial to take its next node from there."""
_SOFTENING = 1.5
"""What is interpolated is the log of this plus the fall, which tames a pole or an exponential."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_LEAST_DECAY = 0.05
"""Of the log density in u. Student's t has its degrees of freedom."""
_MOST_UNSEEN = 1e-3
"""Of the mass, beyond the last node that could be found."""
_MOST_ABOVE, _MOST_BELOW = 0.3, 0.1
"""How far a polynomial may stray from the log densities at the ends of its interval."""
_LOWER_DEGREE_ERRS = 2.0
"""How many times as much as the best."""

Nodal = Float[Array, " nodes"]


class Curve(NamedTuple):
    axis: Axis
    u: Nodal
    log_densities: Float[Array, "3 nodes"]
    knots: Float[Array, "intervals 8"]
    coefficients: Float[Array, "3 intervals 8"]
    """Of Newton's form on those knots."""
    below: Float[Array, "3 nodes"]
    above: Float[Array, "3 nodes"]
    """The log masses on each side of each node."""
    decays: Float[Array, " 2"]
    """The rates of the exponential tails in u."""
    seen: Float[Array, " 2"]
    """The range of u in which nodes were found."""
    curvatures: Float[Array, " 2"]
    """The second derivatives at its ends, which the tails leave out."""
    status: Code
    below_zero: Scalar | float = 0.0
    """In an extended posterior, the chance that the variance is negative."""


def ends_of(found: Bool[Array, " nodes"]) -> tuple[Array, Array]:
    """The first and last index of the unbroken run about the middle."""
    middle = len(found) // 2
    below, above = found[middle - 1 :: -1], found[middle + 1 :]
    return middle - jnp.sum(jnp.cumprod(below)), middle + jnp.sum(jnp.cumprod(above))


def _end_shapes(u: Nodal, values: Nodal, ends: tuple[Array, Array]) -> tuple[Array, Array]:
    """The slope and the second derivative at each end."""
    picks = jnp.stack([ends[0] + np.arange(3), ends[1] - np.arange(3)]).clip(0, len(u) - 1)
    slopes = jnp.diff(values[picks]) / jnp.diff(u[picks])
    return slopes[:, 0], 2 * jnp.diff(slopes)[:, 0] / (u[picks][:, 2] - u[picks][:, 0])


def continued(u: Nodal, values: Nodal, ends: tuple[Array, Array], bent: bool = False) -> Nodal:
    """The values, with those beyond the ends replaced by a line, or by a parabola."""
    index = np.arange(len(u))
    nearest, side = jnp.clip(index, *ends), (index > len(u) // 2).astype(int)
    (slopes, curvatures), beyond = _end_shapes(u, values, ends), u - u[nearest]
    return values[nearest] + beyond * (slopes[side] + bent * curvatures[side] * beyond / 2)


def _pieces(u: Nodal, values: Float[Array, "2 nodes"]) -> tuple[Array, Array]:
    """Each interval's polynomial grows towards the smoother side, and so spans no sudden drop.

    This is the ENO interpolation of Harten, Engquist, Osher and Chakravarthy (1987), with Shu's
    (1990) bias towards the centred stencil.
    """
    own = np.arange(len(u) - 1)
    differences = jnp.diff(values) / jnp.diff(u)
    starts, knots, columns = jnp.asarray(own), [u[:-1], u[1:]], [values[:, :-1], differences]
    for order in range(2, _DEGREE + 1):
        differences = jnp.diff(differences) / (u[order:] - u[:-order])
        sizes = jnp.pad(jnp.abs(differences[0]), 1, constant_values=jnp.inf)
        bias = jnp.where(starts > own - order // 2, 1 / _CENTRED, _CENTRED)
        leftwards = sizes[starts] * bias < sizes[starts + 1]
        starts -= leftwards
        knots.append(u[jnp.where(leftwards, starts, starts + order)])
        columns.append(differences[:, starts])
    coefficients = jnp.stack(columns, axis=-1)
    lower = coefficients[:1] * (np.arange(_DEGREE + 1) <= _LOWER_DEGREE)
    return jnp.stack(knots, axis=-1), jnp.concatenate([coefficients, lower])


def _log_mass(curve: Curve, interval: Array, start: Scalar, stop: Scalar) -> Float[Array, " 3"]:
    """Of part of one interval, by the Gauss-Legendre rule."""
    width = jnp.maximum(stop - start, 1e-300)
    u = start + width * (_NODES + 1) / 2
    knots, coefficients = curve.knots[interval], curve.coefficients[:, interval]
    value = jnp.zeros((len(coefficients), len(u)))
    for order in reversed(range(_DEGREE + 1)):
        value = value * (u - knots[order]) + coefficients[:, order, None]
    ends = curve.log_densities[:, interval, None], curve.log_densities[:, interval + 1, None]
    value = _SOFTENING - jnp.exp(value)
    value = jnp.clip(value, jnp.minimum(*ends) - _MOST_BELOW, jnp.maximum(*ends) + _MOST_ABOVE)
    value += log_cosh(u) + np.log(_WEIGHTS / 2)
    return jax.nn.logsumexp(value, axis=1) + jnp.log(width)


def _on_each_side(
    tails: Float[Array, "3 2"], inside: Float[Array, "3 intervals"]
) -> tuple[Float[Array, "3 nodes"], Float[Array, "3 nodes"]]:
    """Running totals of log masses from each end. On a CPU, `cumlogsumexp` takes quadratic time."""

    def add(totals: Array, terms: Array) -> tuple[Array, Array]:
        totals = jnp.logaddexp(totals, terms)
        return totals, totals

    totals = jax.lax.scan(add, tails, jnp.stack([inside.T, inside.T[::-1]], axis=-1))[1]
    below, above = jnp.concatenate([tails[None], totals]).T
    return below, above[:, ::-1]


def _rises_far_down(u: Nodal, log_densities: Nodal) -> Bool[Array, " nodes"]:
    """Where the density is negligible, draws can miss it at one node and find it at the next."""
    index = np.arange(len(u))
    inward, of_u = index - np.sign(index - len(u) // 2), log_densities + log_cosh(u)
    negligible = log_densities[inward] < jnp.nanmax(log_densities) - NEGLIGIBLE
    return negligible & (of_u > of_u[inward])


def curve_through(axis: Axis, u: Nodal, log_densities: Nodal, others: Nodal, status: Code) -> Curve:
    """`log_densities` are of psi, and NaN where not known. `others` are a second estimate."""
    found = jnp.isfinite(log_densities) & ~_rises_far_down(u, log_densities)
    ends, middle = ends_of(found), len(u) // 2
    others = jnp.where(jnp.isfinite(others), others, log_densities)
    # These are log densities of u, in which the tails are straight.
    of_u = [jnp.where(found, h, 0.0) + log_cosh(u) for h in (log_densities, others)]
    slopes, curvatures = _end_shapes(u, of_u[0], ends)
    of_u = jnp.stack([continued(u, one, ends) for one in (*of_u, of_u[0])])
    decays = slopes * np.array([1.0, -1.0])
    of_u -= jnp.max(of_u - log_cosh(u), axis=1, keepdims=True)

    log_densities = of_u - log_cosh(u)
    knots, coefficients = _pieces(u, jnp.log(_SOFTENING - log_densities[:2]))
    usable = jnp.maximum(decays, _LEAST_DECAY)
    curve = Curve(
        axis,
        u,
        log_densities,
        knots,
        coefficients,
        of_u,
        of_u,
        usable,
        u[jnp.stack(ends)],
        curvatures,
        status,
    )
    inside = jax.vmap(lambda j: _log_mass(curve, j, u[j], u[j + 1]))(np.arange(len(u) - 1)).T
    tails = of_u[:, np.array([0, -1])] - jnp.log(usable)
    below, above = _on_each_side(tails, inside)

    total = jnp.logaddexp(below[0, 0], above[0, 0])
    unseen = jnp.logaddexp(below[0, ends[0]], above[0, ends[1]]) - total
    whole = found[middle] & (ends[0] <= middle - 2) & (ends[1] >= middle + 2)
    own = jnp.where(whole & (unseen < np.log(_MOST_UNSEEN)), Status.OK, Status.NOT_CONVERGED)
    levels_off = (decays < _LEAST_DECAY) & (
        of_u[0, jnp.stack(ends)] > jnp.max(of_u[0]) - NEGLIGIBLE
    )
    own = jnp.where(whole & jnp.any(levels_off), Status.IMPROPER_POSTERIOR, own)
    return curve._replace(
        below=below, above=above, status=jnp.where(status == Status.OK, own, status)
    )


@jax.jit
def _scores(curve: Curve, u: Scalar) -> Float[Array, " 3"]:
    inside = jnp.clip(u, curve.u[0], curve.u[-1])
    interval = jnp.clip(jnp.sum(curve.u <= inside) - 1, 0, len(curve.u) - 2)
    ends = jnp.stack([curve.u[interval], inside, curve.u[interval + 1]])
    left, right = jax.vmap(lambda a, b: _log_mass(curve, interval, a, b))(ends[:2], ends[1:])
    beyond = curve.decays * jnp.maximum(jnp.stack([inside - u, u - inside]), 0)
    below = jnp.logaddexp(curve.below[:, interval], left) - beyond[0]
    above = jnp.logaddexp(curve.above[:, interval + 1], right) - beyond[1]
    return normal_score(below, above)


def _with_error(curve: Curve, u: Scalar) -> tuple[Scalar, Scalar]:
    best, half, lower = _scores(curve, u)
    beyond = jnp.maximum(np.array([-1.0, 1.0]) * (u - curve.seen), 0.0)
    unseen = jnp.sum(jnp.abs(curve.curvatures) * beyond**2) / 2 / jnp.maximum(jnp.abs(best), 1.0)
    return best, jnp.abs(half - best) + jnp.abs(lower - best) / _LOWER_DEGREE_ERRS + unseen


def score_at(curve: Curve, psi: Scalar) -> tuple[Scalar, Scalar]:
    """The normal quantile of pr(interest > psi), and its error."""
    return _with_error(curve, curve.axis.u(psi))


def psi_at(curve: Curve, quantile: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The inverse of `score_at`; the score's error; and how fast psi moves with the score."""
    u, slope = crossing(lambda law, at: _scores(law, at)[0], curve, quantile)
    return curve.axis.psi(u), _with_error(curve, u)[1], -curve.axis.unit * jnp.cosh(u) / slope
