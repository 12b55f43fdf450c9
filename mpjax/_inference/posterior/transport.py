"""log π - Z at the draws: what following the characteristics adds to a prior's initial values.

An ODE for each draw would cost too much. The addition is smooth, and zero where Z itself solves
the matching equation. So at each node it is found at the centre and one standard deviation along
each axis, and interpolated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._jaxpr.conditionals import if_any
from ..._numerics.linalg import invert
from ..._numerics.shapes import Code, Flag, Matrix, Point, Scalar
from ..._priors.matching_equation import field
from ..._priors.routes import Points, Traces
from ..._status import Status
from . import log_scale
from .conditional import Conditional, initial_log_prior, inner_normal, on_surface
from .curve import continued, ends_of
from .log_scale import Phi, point_of
from .nodes import NEGLIGIBLE, Axis, Node, log_cosh

_TOLERANCE = 1e-5
"""Of the ODE. Nothing here is divided by R."""
_LEAST_EACH_SIDE = 4
_LINEAR_BEYOND = 3.0
"""In standard deviations. A parabola would grow faster than the likelihood falls."""
_PROBED_NODES = (-6, -4, -2, 0, 2, 4, 6)
_STEP, _NO_DEFECT = 1e-3, 1e-5
"""In standard errors, and in the log prior for each of them."""


class Addition(NamedTuple):
    """About one node's centre, in coordinates in which the posterior has unit variance."""

    phi: Phi
    whitening: Matrix
    value: Scalar
    slope: Point
    curvature: Point

    def change(self, phis: Points) -> Float[Array, " points"]:
        z = (phis - self.phi) @ self.whitening.T
        softened = z**2 / jnp.sqrt((_LINEAR_BEYOND**2 + z**2) / (_LINEAR_BEYOND**2 + 1))
        return z @ self.slope + softened @ self.curvature


def traced(conditional: Conditional, points: Points) -> Traces:
    fitted = conditional.fitted
    solver = conditional.prior.solver(fitted.best.inverse, _TOLERANCE)
    return conditional.prior.route.trace(fitted.system, points, fitted.psi, solver)


def _at_node(conditional: Conditional, node: Node, psi: Scalar) -> tuple[Addition, Code]:
    fitted, free, size = conditional.fitted, 1 - conditional.solved, len(node.phi)
    axes = inner_normal(conditional, node.phi, psi).root @ conditional.inner_axes
    axes += conditional.outer.T @ node.spread.root @ conditional.outer
    axes *= free * free[:, None]
    used = jnp.arange(0 if conditional.is_laplace else size - 1)
    used += used >= jnp.argmax(conditional.solved)  # Every coordinate but that one.
    phis = node.phi + jnp.concatenate([jnp.zeros((1, size)), axes.T[used], -axes.T[used]])
    phis = jax.vmap(lambda at: on_surface(conditional, at, psi)[0])(phis)
    traces = traced(conditional, point_of(fitted, phis))
    values = conditional.prior.log_density(fitted.system, traces, fitted.point, conditional.tilt)
    values -= jax.vmap(initial_log_prior, (None, 0))(conditional, phis)
    ahead, behind = (
        jnp.zeros(size).at[used].set(part - values[0]) for part in jnp.split(values[1:], 2)
    )
    whitening = invert(axes + jnp.diag(conditional.solved)).matrix * free
    finite = jnp.where(jnp.isfinite(values).all(), Status.OK, Status.PRIOR_NOT_FINITE)
    status = jnp.where(traces.status == Status.OK, finite, traces.status)
    slope, curvature = (ahead - behind) / 2, (ahead + behind) / 2
    return Addition(node.phi, whitening, values[0], slope, curvature), status


def _already_matches(conditional: Conditional, nodes: Node) -> Flag:
    """Whether Z solves the matching equation, div v + v·∇Z = 0, all over the posterior."""
    fitted, route = conditional.fitted, conditional.prior.route
    if not (route.matches and route.ends_at_parameters):
        return jnp.array(False)
    errors = log_scale.modest_errors(fitted)
    picks = len(nodes.u) // 2 + np.array(_PROBED_NODES)
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(picks), len(errors)))

    def defect(phi: Phi) -> Scalar:
        point = point_of(fitted, phi)
        here = field(fitted.system, point)
        step = _STEP * log_scale.step_in_phi(fitted, point, here.v)
        pair = jnp.stack([phi + step, phi - step])
        ahead, behind = jax.vmap(initial_log_prior, (None, 0))(conditional, pair)
        return jnp.abs(here.divergence + (ahead - behind) / (2 * _STEP))

    return jnp.all(jax.vmap(defect)(nodes.phi[picks] + offsets * errors) < _NO_DEFECT)


def additions(conditional: Conditional, axis: Axis, nodes: Node) -> tuple[Addition, Array, Code]:
    """For each node; a second guess at their values; and the status."""
    needed = ~_already_matches(jax.lax.stop_gradient(conditional), nodes) & nodes.found.any()
    found = if_any(needed, lambda: _followed(conditional, axis, nodes))
    return jax.tree.map(lambda leaf: jnp.where(needed, leaf, 0), found)


def _followed(conditional: Conditional, axis: Axis, nodes: Node) -> tuple[Addition, Array, Code]:
    """Far out, and beyond a node whose characteristics are lost, the last ones are continued."""
    count, of_u = len(nodes.u), nodes.log_density + log_cosh(nodes.u)
    middle = count // 2
    wanted = nodes.found & (of_u > jnp.max(jnp.where(nodes.found, of_u, -jnp.inf)) - NEGLIGIBLE)
    outwards = np.concatenate([np.arange(middle, count), np.arange(middle - 1, -1, -1)])

    def one(going: Flag, index: Array) -> tuple[Flag, tuple[Addition, Code, Flag]]:
        node = jax.tree.map(lambda leaf: leaf[index], nodes)
        going = (going | (index == middle - 1)) & wanted[index]
        psi = jnp.where(going, axis.psi(node.u), jnp.nan)
        addition, status = if_any(going, lambda: _at_node(conditional, node, psi))
        status = jnp.where(going, status, Status.OK)
        going &= status == Status.OK
        return going, (addition, status, going)

    results = jax.lax.scan(one, jnp.array(True), jnp.asarray(outwards))[1]
    found, statuses, sound = jax.tree.map(lambda leaf: leaf[np.argsort(outwards)], results)
    ends = ends_of(sound)
    enough = sound[middle] & (jnp.minimum(middle - ends[0], ends[1] - middle) >= _LEAST_EACH_SIDE)
    values = jnp.where(sound, found.value, 0.0)
    nearest = jnp.clip(jnp.arange(count), *ends)
    found = jax.tree.map(lambda leaf: leaf[nearest], found)
    fade = jnp.where(nearest == jnp.arange(count), 1.0, 0.0)[:, None]
    found = found._replace(
        value=continued(nodes.u, values, ends),
        slope=found.slope * fade,
        curvature=found.curvature * fade,
    )
    status = jnp.where(enough, Status.OK, jnp.max(statuses))
    return found, continued(nodes.u, values, ends, bent=True), status
