"""The marginal posterior of the interest: at each node, the other parameters are integrated out.

The outer coordinates are integrated by a fixed rule, centred and scaled for the node (Naylor and
Smith, 1982). At each of its points, the inner ones are integrated by importance sampling from
Laplace's normal, with antithetic draws (Geweke, 1988). All nodes use the same draws, so that the
error is smooth in psi.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._fitting.maximum import Fitted
from ..._jaxpr.batch_last import vmap_last
from ..._likelihood.coordinates import Coordinates
from ..._numerics.derivatives import choose
from ..._numerics.linalg import dot
from ..._numerics.record import Record, static
from ..._numerics.shapes import Scalar
from ..._numerics.statuses import first_problem
from ..._priors.routes import BoundPrior
from ..._priors.second_order import tilt
from ..._status import Status
from . import log_scale
from .conditional import (
    FEW_INNER,
    Conditional,
    Density,
    coordinate_to_solve,
    density,
    inner_normal,
    mean_offset,
)
from .curve import Curve, curve_through
from .log_scale import Phi
from .nodes import Node, find_nodes
from .propriety import level_to_an_end, levels_off
from .rules import Rule, normal_draws, spherical_draws, wide_rule
from .transport import additions

_MOST_OUTER = 4
_DRAWS_FOR_EACH_OUTER = 4
_MORE_DRAWS, _WIDER = 4, 1.15
"""For many inner coordinates: how many times the draws, at least, and how much more spread."""
_MORE_POINTS = 2.25
"""For two or more outer coordinates. With 64 draws, that is 12 along each of two."""


class Scheme(Record):
    """What is the same for every data set: the outer coordinates, their rule, and the draws."""

    outer: Float[Any, "k d"]
    inner_axes: Float[Any, "m d"]
    rule: Rule
    draws: Float[Any, "points each m"]
    """Standard normal, for each point of the rule."""
    half: Bool[Any, "points each"]
    """The draws of a second estimate, whose difference shows the error."""
    has_inner: bool = static()
    has_many_inner: bool = static()
    """If so the draws are on spheres, wider, and about the mean in place of the mode."""
    each_side: int = static()
    """How many nodes."""

    @property
    def is_laplace(self) -> bool:
        return self.half.size == 1


def _outer_points(count: int, draws: int, has_many_inner: bool) -> int:
    """For `count` outer coordinates. With many inner ones, more draws go to both alike."""
    if not draws:
        return 1
    if has_many_inner:
        return round(2 * draws**0.5)
    return max(draws // _DRAWS_FOR_EACH_OUTER, 2) if count == 1 else round(_MORE_POINTS * draws)


def make_scheme(
    coordinates: Coordinates, held: int | None, draws: int, seed: int, each_side: int
) -> Scheme:
    """`held` is the coordinate that is the interest, if one is."""
    size, rng = len(coordinates), np.random.default_rng(seed)
    free = np.arange(size) != held
    outer = coordinates.bounded & free
    if not draws or outer.sum() > _MOST_OUTER:
        outer = log_scale.replaced(coordinates) & free
    elif free.sum() == 1 and coordinates.basis is None:
        outer = free
    count, inners = int(outer.sum()), int((free & ~outer).sum())
    has_inner, many = inners > 0, inners > FEW_INNER and count <= 1 and draws > 0
    rule = wide_rule(count, _outer_points(count, draws, many), rng)
    # With a basis, the coordinate that is solved for need not be the interest's own.
    axes, inner = np.eye(size), ~outer & (free | (coordinates.basis is not None))

    shape = len(rule.half), max(draws // len(rule.half), 1) if has_inner else 1
    normals = np.zeros((*shape, inner.sum()))
    if many:
        normals = spherical_draws(int(inner.sum()), shape[0], _MORE_DRAWS * shape[1], rng)
        shape = normals.shape[:2]
    elif has_inner and draws:
        normals = normal_draws(size - count, shape[0] * shape[1], rng).reshape(*shape, -1)
        normals = normals[..., inner[~outer]]
    halves_the_draws = shape[1] >= _DRAWS_FOR_EACH_OUTER
    half = np.arange(shape[1]) < shape[1] // 2 if halves_the_draws else rule.half[:, None]
    half = np.broadcast_to(half, shape).copy()
    return Scheme(axes[outer], axes[inner], rule, normals, half, has_inner, many, each_side)


class Draws(NamedTuple):
    """Weighted draws from the joint posterior."""

    phis: Float[Array, "nodes draws d"]
    log_weights: Float[Array, "nodes draws"]


def marginal(fitted: Fitted, prior: BoundPrior, scheme: Scheme) -> tuple[Curve, Draws, Conditional]:
    fitted = fitted.settled()
    slope, tilt_status = tilt(fitted.system, prior, fitted.point)
    solved = coordinate_to_solve(jax.lax.stop_gradient(fitted))
    axes = jnp.asarray(scheme.outer), jnp.asarray(scheme.inner_axes)
    conditional = Conditional(
        fitted, prior, slope, solved, *axes, scheme.has_inner, scheme.is_laplace
    )
    smooth = prior.with_values(prior.trend or prior.initial_values)
    constant = jax.lax.stop_gradient(dataclasses.replace(conditional, prior=smooth))
    axis, nodes = find_nodes(constant, scheme.each_side)
    origin = jax.tree.map(lambda leaf: leaf[scheme.each_side], nodes)

    def at(node: Node) -> Density:
        node = choose(node.found, node, origin)  # Its derivatives must be finite, though unused.
        return _draws_at(conditional, scheme, node, axis.psi(node.u))

    phis, without_prior, log_priors = jax.lax.map(at, nodes)
    log_weights = _finite(without_prior + log_priors)
    # The second estimate has half of the draws, and a guess wherever the prior has no value.
    usual = jnp.take_along_axis(log_priors, jnp.argmax(log_weights, axis=1)[:, None], axis=1)
    second = _finite(without_prior + jnp.where(jnp.isnan(log_priors), usual, log_priors))
    second = jnp.where(scheme.half.ravel(), second, -jnp.inf)

    has_no_prior = jnp.isnan(log_priors[scheme.each_side]).all()
    status = jnp.where(has_no_prior, Status.PRIOR_NOT_FINITE, Status.OK)
    if prior.route.solves_an_ode:
        added, second_values, status = additions(conditional, axis, nodes)
        change = jnp.nan_to_num(jax.vmap(lambda one, own: one.change(own))(added, phis))
        log_weights += change + added.value[:, None]
        second += change + second_values[:, None]
    log_weights = jnp.where(nodes.found[:, None], log_weights, -jnp.inf)
    log_densities, second = _log_total(log_weights), _log_total(second)
    second += 0.0 if scheme.is_laplace else np.log(2)

    plateau = levels_off(constant) | level_to_an_end(fitted, axis.psi(nodes.u), log_densities)
    status = first_problem(jnp.where(plateau, Status.IMPROPER_POSTERIOR, Status.OK), status)
    curve = curve_through(axis, nodes.u, log_densities, second, status)
    curve = curve._replace(status=first_problem(fitted.status, curve.status, tilt_status))
    return curve, Draws(phis, log_weights), conditional


def _draws_at(conditional: Conditional, scheme: Scheme, node: Node, psi: Scalar) -> Density:
    """The integrand at each draw, with the draw's weight included in `log_likelihood`."""
    moved = scheme.draws
    if scheme.has_many_inner:
        moved = _WIDER * moved + mean_offset(*jax.lax.stop_gradient((conditional, node.phi, psi)))
    batch = scheme.rule.points, scheme.rule.log_weights, moved
    phis, log_weights = vmap_last(_proposed, (conditional, node, psi), batch)
    log_weights += scheme.draws**2 @ dot(conditional.inner_axes, conditional.inner) / 2
    found = vmap_last(_density, (conditional, psi), phis.reshape(-1, len(node.phi)))
    return found._replace(log_likelihood=found.log_likelihood + log_weights.ravel())


def _proposed(
    given: tuple[Conditional, Node, Scalar], point_of_rule: tuple[Array, Scalar, Array]
) -> tuple[Float[Array, "each d"], Float[Array, "1"]]:
    """The draws at one point of the rule, and the log of its weight times their volume."""
    (conditional, node, psi), (z, log_weight, normals) = given, point_of_rule
    outer = node.spread.at(z)
    normal = inner_normal(conditional, conditional.with_outer(node.phi, outer), psi)
    if conditional.is_laplace:  # The first step gave the mode its derivatives.
        normal = inner_normal(conditional, normal.mean, psi)
    log_weight += node.spread.log_volume + normal.log_volume + conditional.log_filler(outer)
    phis = normal.mean + jax.vmap(dot, (None, 0))(normal.root, normals)
    return phis, log_weight[None]


def _density(given: tuple[Conditional, Scalar], phi: Phi) -> Density:
    return density(given[0], phi, given[1])


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _log_total(log_weights: Float[Array, "nodes draws"]) -> Float[Array, " nodes"]:
    """NaN where no draw has any weight. Minus infinity would spoil the others' derivatives."""
    totals = jax.nn.logsumexp(jnp.maximum(log_weights, -1e300), axis=1)
    return jnp.where(totals > -1e299, totals, jnp.nan)
