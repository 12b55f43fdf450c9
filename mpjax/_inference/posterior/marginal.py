"""Integrate the other parameters out at each node, with the same draws at all of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._fitting.maximum import Fitted
from ..._likelihood.coordinates import Coordinates
from ..._numerics.derivatives import choose
from ..._numerics.record import Record, static
from ..._numerics.shapes import Scalar
from ..._numerics.statuses import first_problem
from ..._priors.routes import BoundPrior
from ..._priors.second_order import tilt
from ..._status import Status
from .conditional import Conditional, chart_of, density, inner_normal
from .curve import Curve, curve_through
from .nodes import Node, sweep
from .propriety import level_to_an_end, levels_off
from .rules import Rule, normal_draws, wide_rule
from .transport import additions

_MOST_OUTER = 4
_DRAWS_FOR_EACH_OUTER = 4
_MORE_POINTS = 2.25
"""For two or more outer coordinates. With 64 draws, that is 12 along each of two."""


class Scheme(Record):
    outer: Float[Any, "k d"]
    rule: Rule
    draws: Float[Any, "outer inner d"]
    half: Bool[Any, "outer inner"]
    has_inner: bool = static()
    each_side: int = static()
    """How many nodes."""

    @property
    def is_laplace(self) -> bool:
        return self.half.size == 1


def make_scheme(
    coordinates: Coordinates, held: int | None, draws: int, seed: int, each_side: int
) -> Scheme:
    """`held` is the coordinate that is the interest, if one is."""
    size, rng = len(coordinates), np.random.default_rng(seed)
    free = np.arange(size) != held
    outer = coordinates.bounded & free
    if not draws or outer.sum() > _MOST_OUTER:
        outer = coordinates.nonnegative & free
    elif free.sum() == 1 and coordinates.basis is None:
        outer = free
    count, has_inner = int(outer.sum()), bool((free & ~outer).any())
    points = max(draws // _DRAWS_FOR_EACH_OUTER, 2) if count == 1 else round(_MORE_POINTS * draws)
    rule = wide_rule(count, points if draws else 1, rng)
    each = max(draws // len(rule.half), 1) if has_inner else 1
    normals = np.zeros((len(rule.half) * each, size))
    if has_inner and draws:
        normals[:, ~outer] = normal_draws(size - count, len(normals), rng)
    half = np.arange(each) < each // 2 if each >= _DRAWS_FOR_EACH_OUTER else rule.half[:, None]
    half = np.broadcast_to(half, (len(rule.half), each)).copy()
    return Scheme(
        np.eye(size)[outer], rule, normals.reshape(-1, each, size), half, has_inner, each_side
    )


class Draws(NamedTuple):
    """Weighted draws from the joint posterior."""

    places: Float[Array, "nodes draws d"]
    log_weights: Float[Array, "nodes draws"]


def _draws(
    conditional: Conditional, scheme: Scheme, node: Node, psi: Scalar
) -> tuple[Array, Array, Array]:
    """Their places, their log weights without the prior, and the rough prior."""

    def at(z: Array, log_weight: Scalar, normals: Array) -> tuple[Array, Array, Array]:
        outer = node.spread.at(z)
        normal = inner_normal(conditional, conditional.with_outer(node.place, outer), psi)
        if scheme.is_laplace:  # The first step gave the mode its derivatives.
            normal = inner_normal(conditional, normal.mean, psi)
        normals = normals * conditional.inner
        places = normal.mean + jnp.sum(normal.root * normals[:, None, :], axis=-1)
        found = jax.vmap(lambda place: density(conditional, place, psi))(places)
        volume = log_weight + node.spread.log_volume + normal.log_volume + conditional.spare(outer)
        return found.place, found.rest + volume + jnp.sum(normals**2, axis=1) / 2, found.prior

    found = jax.vmap(at)(scheme.rule.points, scheme.rule.log_weights, scheme.draws)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), found)


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def marginal(fitted: Fitted, prior: BoundPrior, scheme: Scheme) -> tuple[Curve, Draws, Conditional]:
    fitted = fitted.settled()
    slope, tilted = tilt(fitted.system, prior, fitted.point)
    chart = chart_of(jax.lax.stop_gradient(fitted))
    parts = jnp.asarray(scheme.outer), scheme.has_inner, not scheme.is_laplace
    conditional = Conditional(fitted, prior, slope, chart, *parts)
    still = jax.lax.stop_gradient(conditional)
    axis, nodes = sweep(still, scheme.each_side)
    origin = jax.tree.map(lambda leaf: leaf[scheme.each_side], nodes)

    def at(node: Node) -> tuple[Array, Array, Array]:
        node = choose(node.alive, node, origin)
        return _draws(conditional, scheme, node, axis.psi(node.u))

    places, rest, rough = jax.lax.map(at, nodes)
    log_weights = _finite(rest + rough)
    # The second try has half of the draws, and a guess wherever the prior has no value.
    usual = jnp.take_along_axis(rough, jnp.argmax(log_weights, axis=1)[:, None], axis=1)
    others = _finite(rest + jnp.where(jnp.isnan(rough), usual, rough))
    others = jnp.where(scheme.half.ravel(), others, -jnp.inf)

    status = jnp.where(jnp.isnan(rough[scheme.each_side]).all(), Status.PRIOR_NOT_FINITE, Status.OK)
    if prior.route.solves_an_ode:
        added, guesses, status = additions(conditional, axis, nodes, not scheme.is_laplace)
        change = jnp.nan_to_num(jax.vmap(lambda one, own: one.change(own))(added, places))
        log_weights += change + added.value[:, None]
        others += change + guesses[:, None]
    log_weights = jnp.where(nodes.alive[:, None], log_weights, -jnp.inf)
    heights, others = (
        jax.nn.logsumexp(jnp.maximum(w, -1e300), axis=1) for w in (log_weights, others)
    )
    heights = jnp.where(heights > -1e299, heights, jnp.nan)
    others = jnp.where(others > -1e299, others + np.log(2 - scheme.is_laplace), jnp.nan)

    plateau = levels_off(still) | level_to_an_end(still, axis.psi(nodes.u), heights)
    improper = jnp.where(plateau, Status.IMPROPER_POSTERIOR, Status.OK)
    curve = curve_through(axis, nodes.u, heights, others, first_problem(improper, status))
    curve = curve._replace(status=first_problem(curve.status, tilted))
    return curve, Draws(places, log_weights), conditional
