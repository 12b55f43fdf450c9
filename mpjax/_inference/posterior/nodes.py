"""Place the nodes along the interest, and at each find where the other parameters lie.

A node is at psi = origin + unit × sinh(u). Steps in u follow the fall of the density, so that heavy
tails, light ones and a sudden drop all get their share. Nothing here is differentiated.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.derivatives import choose
from ..._numerics.linalg import dot
from ..._numerics.newton import maximise
from ..._numerics.shapes import Flag, Scalar
from ..._status import Status
from .centring import SETTLED, Spread, recentred, stencil
from .conditional import Conditional, Place, density, inner_model, inner_normal, place_of_estimate

_FALLS = np.array([*[0.35] * 3, 0.4, 0.45, 0.5, 0.55, 0.65, 0.8, 1, 1.4, 2, 2.8, 4, 5.5, 8, 11])
"""From node to node, in the root of twice the fall in log density. They end at 1e-300."""
_LONGEST = np.array([0.35, 0.35, 0.4, 0.45, 0.55, 0.7, 0.9, 1.2, 1.6, 2.2, *[2.5] * 7])
"""Steps in u."""
NEGLIGIBLE = 20.0
"""What lies this far below the top is left out, even if it never falls further."""
_MOST_TRIES, _MOST_AT_THE_ORIGIN, _MOST_RETREATS, _MOST_SWEEPS = 14, 30, 5, 5
_OVERSHOOT, _OFF_CENTRE, _USABLE = 1.4, 1.0, 1.5
_RETREATS = 0.3, 0.7
_SHORT_OF_THE_TAIL, _HURRIED = 7.0, 1.5
"""If the nodes run out within this of the top, they are placed again with longer falls."""


class Node(NamedTuple):
    u: Scalar
    place: Place
    spread: Spread
    """Of the outer coordinates."""
    height: Scalar
    """Laplace's approximation to the log density of psi."""
    alive: Flag


class Axis(NamedTuple):
    origin: Scalar
    unit: Scalar

    def psi(self, u: Array) -> Array:
        return self.origin + self.unit * jnp.sinh(u)

    def u(self, psi: Array) -> Array:
        return jnp.arcsinh((psi - self.origin) / self.unit)


def log_cosh(u: Array) -> Array:
    return jnp.logaddexp(u, -u) - np.log(2)


def _predicted(conditional: Conditional, last: Node, before: Node, u: Scalar) -> Node:
    """Locations move in step with psi, and the logs of scales with u."""
    by_u = (u - last.u) / (last.u - before.u)
    by_psi = (jnp.sinh(u) - jnp.sinh(last.u)) / (jnp.sinh(last.u) - jnp.sinh(before.u))
    shares = jnp.where(conditional.logarithmic, by_u, by_psi)
    centre = last.spread.centre
    centre += dot(conditional.outer, shares) * (centre - before.spread.centre)
    place = last.place + shares * (last.place - before.place)
    return last._replace(u=u, place=place, spread=last.spread._replace(centre=centre))


def _improved(
    conditional: Conditional, node: Node, psi: Scalar, is_new: Flag
) -> tuple[Node, Scalar]:
    """With how far the outer coordinates moved."""
    place = conditional.with_outer(node.place, node.spread.centre)
    if conditional.has_inner:
        logarithmic = conditional.fitted.system.likelihood.coordinates.logarithmic
        start = jnp.where(is_new, place, jnp.nan)
        # Newton's method judges its progress by the true curvature.
        plain = dataclasses.replace(conditional, steadied=False)
        best = maximise(lambda at: inner_model(plain, at, psi), start, logarithmic)
        place = jnp.where(jnp.isfinite(best.local.value), best.local.point, place)
        if not len(conditional.outer):
            place = jnp.where(best.status == Status.OK, place, jnp.nan)

    def at(z: Array) -> tuple[Scalar, Place]:
        outer = node.spread.at(z)
        normal = inner_normal(conditional, conditional.with_outer(place, outer), psi)
        found = density(conditional, normal.mean, psi)
        return found.rest + found.prior + normal.log_volume + conditional.spare(outer), found.place

    values, places = jax.vmap(at)(jnp.asarray(stencil(len(conditional.outer))))
    spread, moved, height = recentred(node.spread, values)
    place = conditional.with_outer(places[0], spread.centre)
    return Node(node.u, place, spread, height, jnp.isfinite(height) & (moved < _USABLE)), moved


class _Try(NamedTuple):
    node: Node
    is_new: Flag
    tries: Array
    retreats: Array
    done: Flag


def _depth(top: Scalar, height: Scalar) -> Scalar:
    return jnp.sqrt(2 * jnp.maximum(top - height, 0.0))


def _next_node(
    conditional: Conditional,
    axis: Axis,
    last: Node,
    before: Node,
    step: Scalar,
    fall: tuple[Scalar, Scalar],
    retreats: Array,
) -> Node:
    """A step that fails or falls too far is tried again shorter. `fall` is the top and the aim."""
    most = jnp.where(step == 0, _MOST_AT_THE_ORIGIN, _MOST_TRIES)

    def attempt(state: _Try) -> _Try:
        node, moved = _improved(conditional, state.node, axis.psi(state.node.u), state.is_new)
        lost, settled = ~jnp.isfinite(node.height), moved < SETTLED
        share = fall[1] / (_depth(fall[0], node.height) - _depth(fall[0], last.height))
        too_far = (share > 0) & (share < 1 / _OVERSHOOT) & (moved < _USABLE)
        retreat = (lost | too_far) & (state.retreats > 0)
        share = jnp.where(lost, _RETREATS[0], jnp.clip(share, *_RETREATS))
        shorter = _predicted(conditional, last, before, last.u + share * (node.u - last.u))
        done = ~retreat & (lost | settled | (state.tries + 1 >= most))
        tries = jnp.where(retreat, 0, state.tries + 1)
        is_new = retreat | (moved > 1)
        return _Try(choose(retreat, shorter, node), is_new, tries, state.retreats - retreat, done)

    first = _Try(
        _predicted(conditional, last, before, last.u + step),
        last.alive,
        0 * most,
        retreats,
        ~last.alive,
    )
    return jax.lax.while_loop(lambda state: ~state.done, attempt, first).node


def _carried(node: Node, start: Node, end: Node) -> Node:
    """The node, moved as `start` was to `end`."""
    centre = node.spread.centre + end.spread.centre - start.spread.centre
    place = node.place + end.place - start.place
    return node._replace(place=place, spread=node.spread._replace(centre=centre))


def _one_sweep(
    conditional: Conditional, axis: Axis, start: Node, before: Node, pace: Scalar, each_side: int
) -> Node:
    """The origin, then outwards above it, then outwards below."""
    order = np.tile(np.arange(each_side), 2)
    falls, longest = pace * np.append(0.0, _FALLS[order]), np.append(0.0, _LONGEST[order])
    sides = np.repeat([0.0, 1.0, -1.0], [1, each_side, each_side])

    def advance(carry: tuple[Node, Node, Node, Node, Scalar], plan: tuple[Array, ...]) -> tuple:
        last, before, origin, first, top = carry
        index, side, fall, longest = plan
        turns, is_first = index == each_side + 1, (index == 1) | (index == each_side + 1)
        last, before = choose(turns, (origin, first), (last, before))
        top = jnp.where(index == 1, origin.height, top)

        depth, stride = _depth(top, last.height), jnp.abs(last.u - before.u)
        rate = jnp.maximum(depth - _depth(top, before.height), 0.0) / stride
        step = jnp.minimum(jnp.clip(fall / rate, 0.3 * stride, 2 * stride), longest)
        step = side * jnp.where(is_first | (index == 0), longest, step)
        mass = last.height + log_cosh(last.u) - top
        retreats = jnp.where(index == 0, 0, jnp.where(mass < -NEGLIGIBLE, 1, _MOST_RETREATS))
        node = _next_node(
            conditional, axis, last, before, step, (top, fall + 0.1 * is_first), retreats
        )

        rises = node.height + log_cosh(node.u) - top > mass
        alive = node.alive & last.alive & ~(rises & (mass < -NEGLIGIBLE) & (index > 0))
        node = choose(
            alive, node, last._replace(u=last.u + side * jnp.fmin(stride, 1.0), alive=alive)
        )
        origin, first = choose(index == 0, node, origin), choose(index == 1, node, first)
        first = choose((index == 1) & ~alive, before, first)
        before = choose(index == 0, _carried(before, last, node), last)
        return (node, before, origin, first, jnp.fmax(top, node.height)), node

    plan = tuple(map(jnp.asarray, (np.arange(len(sides)), sides, falls, longest)))
    nodes = jax.lax.scan(advance, (start, before, start, start, jnp.zeros(())), plan)[1]
    rising = np.concatenate([np.arange(2 * each_side, each_side, -1), np.arange(each_side + 1)])
    return jax.tree.map(lambda leaf: leaf[rising], nodes)


def _start(conditional: Conditional) -> tuple[Node, Node]:
    """At the estimate, and one standard error below it by the normal approximation."""
    fitted, outer = conditional.fitted, conditional.outer
    place, errors = place_of_estimate(fitted)
    trend = dot(fitted.best.inverse.matrix, fitted.gradient)
    trend = jnp.where(fitted.system.likelihood.coordinates.nonnegative, 0.0, trend / fitted.se)
    trend = jnp.where(conditional.logarithmic, jnp.clip(trend, -1.0, 1.0), trend)
    spare = dot(outer, conditional.chart)
    errors = jnp.where(conditional.logarithmic, jnp.minimum(errors, 1.0), errors)
    root = jnp.diag(jnp.where(spare > 0, 1.0, dot(outer, errors)))

    def node(u: float, at: Place) -> Node:
        spread = Spread(dot(outer, at) * (1 - spare), root)
        return Node(jnp.asarray(u), at, spread, jnp.zeros(()), fitted.status == Status.OK)

    return node(0.0, place), node(-float(np.arcsinh(1)), place - trend)


class _Plan(NamedTuple):
    axis: Axis
    start: Node
    before: Node
    pace: Scalar


class _Sweeps(NamedTuple):
    made: Array
    goes_on: Flag
    following: _Plan
    found: tuple[Axis, Node]


def sweep(conditional: Conditional, each_side: int) -> tuple[Axis, Node]:
    """The nodes in rising order. If the posterior lies far from the estimate, they follow it."""

    def again(state: _Sweeps) -> _Sweeps:
        axis, start, before, pace = state.following
        nodes = _one_sweep(conditional, axis, start, before, pace, each_side)
        heights = jnp.where(nodes.alive, nodes.height, -jnp.inf)
        best = jnp.argmax(heights)
        inward = best - jnp.sign(best - each_side)
        top, beside = (jax.tree.map(lambda leaf, j=j: leaf[j], nodes) for j in (best, inward))
        moved = Axis(axis.psi(top.u), 1.5 * jnp.abs(axis.psi(top.u) - axis.psi(beside.u)))
        beside = beside._replace(u=moved.u(axis.psi(beside.u)))
        off_centre = heights[best] > heights[each_side] + _OFF_CENTRE
        masses = heights + log_cosh(nodes.u)
        short = jnp.maximum(masses[0], masses[-1]) > jnp.max(masses) - _SHORT_OF_THE_TAIL
        hurry = short & ~off_centre & (pace == 1)
        centred = _Plan(moved, top._replace(u=jnp.zeros(())), beside, pace)
        following = choose(hurry, state.following._replace(pace=_HURRIED * pace), centred)
        return _Sweeps(state.made + 1, off_centre | hurry, following, (axis, nodes))

    first = _Plan(
        Axis(conditional.fitted.psi, conditional.fitted.se), *_start(conditional), jnp.ones(())
    )
    blank = jax.tree.map(lambda leaf: jnp.stack([leaf] * (2 * each_side + 1)), first.start)
    initial = _Sweeps(jnp.array(0), jnp.array(True), first, (first.axis, blank))
    return jax.lax.while_loop(lambda s: s.goes_on & (s.made < _MOST_SWEEPS), again, initial).found
