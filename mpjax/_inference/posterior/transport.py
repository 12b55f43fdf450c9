"""What the characteristics add to a prior's initial values, off the path of the nodes.

An ODE for each draw would cost too much. The addition is smooth, and zero where Z itself solves
the matching equation. So it is found one standard deviation along each axis, and interpolated.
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
from ..._priors.routes import Points, Traces, log_prior
from ..._status import Status
from .conditional import Conditional, Place, inner_normal, place_of_estimate, point_of
from .curve import continued, ends_of
from .nodes import NEGLIGIBLE, Axis, Node, log_cosh

_TOLERANCE = 1e-5
"""Of the ODE. Nothing here is divided by R."""
_LEAST_EACH_SIDE = 4
_LINEAR_BEYOND = 3.0
_PROBED_NODES = (-6, -4, -2, 0, 2, 4, 6)
_STEP, _NO_DEFECT = 1e-3, 1e-5
"""In standard errors, and in the log prior for each of them."""


class Addition(NamedTuple):
    place: Place
    whitening: Matrix
    value: Scalar
    slope: Point
    bend: Point

    def change(self, places: Points) -> Float[Array, " points"]:
        z = (places - self.place) @ self.whitening.T
        softened = z**2 / jnp.sqrt((_LINEAR_BEYOND**2 + z**2) / (_LINEAR_BEYOND**2 + 1))
        return z @ self.slope + softened @ self.bend


def traced(conditional: Conditional, points: Points) -> Traces:
    fitted = conditional.fitted
    solver = conditional.prior.solver(fitted.best.inverse, _TOLERANCE)
    return conditional.prior.route.trace(fitted.system, points, fitted.psi, solver)


def _at_node(
    conditional: Conditional, node: Node, psi: Scalar, wide: bool
) -> tuple[Addition, Code]:
    fitted, free, size = conditional.fitted, 1 - conditional.chart, len(node.place)
    axes = inner_normal(conditional, node.place, psi).root
    axes = (
        (axes + conditional.outer.T @ node.spread.root @ conditional.outer) * free * free[:, None]
    )
    used = jnp.argsort(conditional.chart)[: size - 1 if wide else 0]
    places = node.place + jnp.concatenate([jnp.zeros((1, size)), axes.T[used], -axes.T[used]])
    places = jax.vmap(lambda at: conditional.on_surface(at, psi)[0])(places)
    points = point_of(fitted, places)
    traces, coordinates = traced(conditional, points), fitted.system.likelihood.coordinates
    values = log_prior(
        coordinates, conditional.prior.initial_values, traces, fitted.point, conditional.tilt
    )
    values -= jax.vmap(conditional.rough_prior)(places)
    ahead, behind = (
        jnp.zeros(size).at[used].set(part - values[0]) for part in jnp.split(values[1:], 2)
    )
    whitening = invert(axes + jnp.diag(conditional.chart)).matrix * free
    finite = jnp.where(jnp.isfinite(values).all(), Status.OK, Status.PRIOR_NOT_FINITE)
    status = jnp.where(traces.status == Status.OK, finite, traces.status)
    return Addition(
        node.place, whitening, values[0], (ahead - behind) / 2, (ahead + behind) / 2
    ), status


def _already_matches(conditional: Conditional, nodes: Node) -> Flag:
    """Whether the rough prior solves the matching equation, at points all over the posterior."""
    fitted, route = conditional.fitted, conditional.prior.route
    if not (route.matches and route.ends_at_parameters):
        return jnp.array(False)
    nonnegative, errors = (
        fitted.system.likelihood.coordinates.nonnegative,
        place_of_estimate(fitted)[1],
    )
    errors = jnp.where(conditional.logarithmic, jnp.minimum(errors, 1.0), errors)
    picks = len(nodes.u) // 2 + np.array(_PROBED_NODES)
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(picks), len(errors)))

    def defect(place: Place) -> Scalar:
        point = point_of(fitted, place)
        here = field(fitted.system, point)
        step = _STEP * jnp.where(nonnegative, here.v / point, here.v)
        ahead, behind = jax.vmap(conditional.rough_prior)(jnp.stack([place + step, place - step]))
        return jnp.abs(here.divergence + (ahead - behind) / (2 * _STEP))

    return jnp.all(jax.vmap(defect)(nodes.place[picks] + offsets * errors) < _NO_DEFECT)


def additions(
    conditional: Conditional, axis: Axis, nodes: Node, wide: bool
) -> tuple[Addition, Array, Code]:
    """For each node; a second guess at their values; and the status."""
    needed = ~_already_matches(jax.lax.stop_gradient(conditional), nodes) & nodes.alive.any()
    found = if_any(needed, lambda: _followed(conditional, axis, nodes, wide))
    return jax.tree.map(lambda leaf: jnp.where(needed, leaf, 0), found)


def _followed(
    conditional: Conditional, axis: Axis, nodes: Node, wide: bool
) -> tuple[Addition, Array, Code]:
    """Far out, and beyond a node whose characteristics are lost, the last ones are continued."""
    count, masses = len(nodes.u), nodes.height + log_cosh(nodes.u)
    middle = count // 2
    wanted = nodes.alive & (masses > jnp.max(jnp.where(nodes.alive, masses, -jnp.inf)) - NEGLIGIBLE)
    outwards = jnp.concatenate([jnp.arange(middle, count), jnp.arange(middle - 1, -1, -1)])

    def one(going: Flag, index: Array) -> tuple[Flag, tuple[Addition, Code, Flag]]:
        node = jax.tree.map(lambda leaf: leaf[index], nodes)
        going = (going | (index == middle - 1)) & wanted[index]
        psi = jnp.where(going, axis.psi(node.u), jnp.nan)
        addition, status = if_any(going, lambda: _at_node(conditional, node, psi, wide))
        status = jnp.where(going, status, Status.OK)
        going &= status == Status.OK
        return going, (addition, status, going)

    results = jax.lax.scan(one, jnp.array(True), outwards)[1]
    found, statuses, sound = jax.tree.map(lambda leaf: leaf[jnp.argsort(outwards)], results)
    ends = ends_of(sound)
    enough = sound[middle] & (jnp.minimum(middle - ends[0], ends[1] - middle) >= _LEAST_EACH_SIDE)
    values = jnp.where(sound, found.value, 0.0)
    nearest = jnp.clip(jnp.arange(count), *ends)
    found = jax.tree.map(lambda leaf: leaf[nearest], found)
    fade = jnp.where(nearest == jnp.arange(count), 1.0, 0.0)[:, None]
    found = found._replace(
        value=continued(nodes.u, values, ends), slope=found.slope * fade, bend=found.bend * fade
    )
    status = jnp.where(enough, Status.OK, jnp.max(statuses))
    return found, continued(nodes.u, values, ends, bent=True), status
