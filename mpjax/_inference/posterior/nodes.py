"""The values of the interest at which its marginal posterior density is computed.

These *nodes* start at the estimate and go outwards on each side, at psi = origin + unit × sinh(u).
Each step is sized to lower the density by a planned amount, so that heavy tails, light ones and a
sudden drop all get their share. The amounts are in the *root deviance*, √(2 × the fall of the log
density from its highest value), which for a normal density is the distance in standard deviations.

Each node also has the centre and spread of the other parameters given its psi. They are found by
continuation: extrapolated from the last two nodes, and corrected by Newton's method (Allgower and
Georg, 1990). The density that guides the steps is Laplace's approximation (Tierney and Kadane,
1986), p(psi) ∝ exp(ℓ) π |j|^(-1/2), at the centre and with j the curvature in those parameters.

Nothing here is differentiated: nodes only say where `marginal.py` is to integrate.
"""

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
from . import log_scale
from .centring import SETTLED, Spread, recentred, stencil
from .conditional import Conditional, density, inner_normal, inner_quadratic
from .log_scale import Phi

NEGLIGIBLE = 20.0
"""A log density this far below the highest is left out, even if it never falls further."""

_INCREMENTS = np.array(
    [*[0.35] * 3, 0.4, 0.45, 0.5, 0.55, 0.65, 0.8, 1, 1.4, 2, 2.8, 4, 5.5, 8, 11]
)
"""Of the root deviance, from node to node. They end at a density of 1e-300."""
_LONGEST_STEPS = np.array([0.35, 0.35, 0.4, 0.45, 0.55, 0.7, 0.9, 1.2, 1.6, 2.2, *[2.5] * 7])
"""In u."""

_MOST_PASSES = 5
_OFF_CENTRE = 1.0
"""If a node's log density is this far above the origin's, the next pass starts from that node."""
_SHORT_OF_THE_TAIL, _STRETCH = 7.0, 1.5
"""If the last node's is within this of the highest, the next pass has increments so much longer."""

_MOST_CORRECTIONS, _MOST_AT_THE_ORIGIN = 14, 30
_USABLE = 1.5
"""In standard deviations, the longest move that a node's last correction may make."""
_MOST_BACKTRACKS, _OVERSHOOT = 5, 1.4
"""A step is shortened if it fails, or exceeds its increment by this factor."""
_LEAST_SHARE, _GREATEST_SHARE = 0.3, 0.7
"""Of a step, that is kept when it is shortened."""
_LOST_IN_A_SPLIT, _UNDAMPED = 1.5, 2
"""Either of two dispersions can explain a far psi, as in Behrens-Fisher, and then their mode
splits. Laplace's log density drops by up to this much, however short the step. Near the split
Newton's method cycles, so it is damped after this many corrections."""


class Axis(NamedTuple):
    origin: Scalar
    unit: Scalar

    def psi(self, u: Array) -> Array:
        return self.origin + self.unit * jnp.sinh(u)

    def u(self, psi: Array) -> Array:
        return jnp.arcsinh((psi - self.origin) / self.unit)


def log_cosh(u: Array) -> Array:
    """Added to a log density of psi, it gives that of u."""
    return jnp.logaddexp(u, -u) - np.log(2)


class Node(NamedTuple):
    u: Scalar
    phi: Phi
    """The centre of the other parameters."""
    spread: Spread
    """Of the outer coordinates."""
    log_density: Scalar
    """Of psi, by Laplace's approximation."""
    found: Flag
    """If not, no node beyond it was found either."""


class _Pass(NamedTuple):
    """How a pass over all the nodes begins."""

    axis: Axis
    start: Node
    """A guess at the origin."""
    neighbour: Node
    """A guess beside it, from which to extrapolate."""
    stretch: Scalar


def find_nodes(conditional: Conditional, each_side: int) -> tuple[Axis, Node]:
    """In rising order. They are found again if they miss the posterior's mode or its tails."""

    def one_pass(state: tuple[Array, Flag, _Pass, tuple[Axis, Node]]) -> tuple:
        passes, _, plan, _ = state
        nodes = _outwards(conditional, plan, each_side)
        return passes + 1, *_next_pass(plan, nodes), (plan.axis, nodes)

    first = _first_pass(conditional)
    blank = jax.tree.map(lambda leaf: jnp.stack([leaf] * (2 * each_side + 1)), first.start)
    initial = jnp.array(0), jnp.array(True), first, (first.axis, blank)
    return jax.lax.while_loop(lambda s: (s[0] < _MOST_PASSES) & s[1], one_pass, initial)[-1]


def _first_pass(conditional: Conditional) -> _Pass:
    """From the estimate, and one standard error below it by the normal approximation."""
    fitted, outer = conditional.fitted, conditional.outer
    is_solved = dot(outer, conditional.solved)
    root = jnp.diag(jnp.where(is_solved > 0, 1.0, dot(outer, log_scale.modest_errors(fitted))))

    def guess(u: float, phi: Phi) -> Node:
        spread = Spread(dot(outer, phi) * (1 - is_solved), root)
        return Node(jnp.asarray(u), phi, spread, jnp.zeros(()), fitted.status == Status.OK)

    estimate = log_scale.estimate(fitted)[0]
    below = guess(-float(np.arcsinh(1)), estimate - log_scale.trend(fitted))
    return _Pass(Axis(fitted.psi, fitted.se), guess(0.0, estimate), below, jnp.ones(()))


def _next_pass(plan: _Pass, nodes: Node) -> tuple[Flag, _Pass]:
    """Whether another is needed, and how it would begin."""
    axis, middle = plan.axis, len(nodes.u) // 2
    log_densities = jnp.where(nodes.found, nodes.log_density, -jnp.inf)
    best = jnp.argmax(log_densities)
    off_centre = log_densities[best] > log_densities[middle] + _OFF_CENTRE
    inward = best - jnp.sign(best - middle)
    mode, beside = (jax.tree.map(lambda leaf, j=j: leaf[j], nodes) for j in (best, inward))
    moved = Axis(axis.psi(mode.u), 1.5 * jnp.abs(axis.psi(mode.u) - axis.psi(beside.u)))
    beside = beside._replace(u=moved.u(axis.psi(beside.u)))
    from_the_mode = _Pass(moved, mode._replace(u=jnp.zeros(())), beside, plan.stretch)

    of_u = log_densities + log_cosh(nodes.u)
    short = jnp.maximum(of_u[0], of_u[-1]) > jnp.max(of_u) - _SHORT_OF_THE_TAIL
    stretches = short & ~off_centre & (plan.stretch == 1)
    stretched = plan._replace(stretch=_STRETCH * plan.stretch)
    return off_centre | stretches, choose(stretches, stretched, from_the_mode)


class _Path(NamedTuple):
    """What a step is taken from."""

    last: Node
    before: Node
    highest: Scalar
    """The highest log density so far."""

    def root_deviance(self, log_density: Scalar) -> Scalar:
        return jnp.sqrt(2 * jnp.maximum(self.highest - log_density, 0.0))


def _outwards(conditional: Conditional, plan: _Pass, each_side: int) -> Node:
    """The origin, then the nodes above it, then those below. One loop compiles the search once."""
    ranks = np.tile(np.arange(each_side), 2)
    sides = np.repeat([0.0, 1.0, -1.0], [1, each_side, each_side])
    increments = plan.stretch * np.append(0.0, _INCREMENTS[ranks])
    longest_steps = np.append(0.0, _LONGEST_STEPS[ranks])

    def advance(carry: tuple[_Path, Node, Node], row: tuple[Array, ...]) -> tuple:
        (path, origin, first_above), (index, side, increment, longest) = carry, row
        is_origin, turns = index == 0, index == each_side + 1
        leaves_origin = (index == 1) | turns
        last, before = choose(turns, (origin, first_above), (path.last, path.before))
        path = _Path(last, before, jnp.where(index == 1, origin.log_density, path.highest))

        step = jnp.where(is_origin | leaves_origin, longest, _step(path, increment, longest))
        node = _next_node(
            conditional, plan.axis, path, side * step, increment + 0.1 * leaves_origin
        )
        # The curve needs distinct values of u, even where it has no density.
        beyond = last.u + side * jnp.fmin(jnp.abs(last.u - before.u), 1.0)
        node = choose(node.found, node, last._replace(u=beyond, found=node.found))

        origin = choose(is_origin, node, origin)
        first_above = choose(index == 1, choose(node.found, node, before), first_above)
        before = choose(is_origin, _shifted(before, last, node), last)
        path = _Path(node, before, jnp.fmax(path.highest, node.log_density))
        return (path, origin, first_above), node

    initial = _Path(plan.start, plan.neighbour, jnp.zeros(())), plan.start, plan.start
    rows = tuple(map(jnp.asarray, (np.arange(len(sides)), sides, increments, longest_steps)))
    nodes = jax.lax.scan(advance, initial, rows)[1]
    rising = np.concatenate([np.arange(2 * each_side, each_side, -1), np.arange(each_side + 1)])
    return jax.tree.map(lambda leaf: leaf[rising], nodes)


def _step(path: _Path, increment: Scalar, longest: Scalar) -> Scalar:
    """The length in u that would give the increment at the last step's rate, within limits."""
    last_step = jnp.abs(path.last.u - path.before.u)
    gained = path.root_deviance(path.last.log_density) - path.root_deviance(path.before.log_density)
    rate = jnp.maximum(gained, 0.0) / last_step
    return jnp.minimum(jnp.clip(increment / rate, 0.3 * last_step, 2 * last_step), longest)


def _shifted(node: Node, start: Node, end: Node) -> Node:
    """The node, moved as `start` was to `end`."""
    centre = node.spread.centre + end.spread.centre - start.spread.centre
    phi = node.phi + end.phi - start.phi
    return node._replace(phi=phi, spread=node.spread._replace(centre=centre))


class _Search(NamedTuple):
    node: Node
    is_far: Flag
    """Whether the inner coordinates may be more than one Newton step from their mode."""
    corrections: Array
    backtracks_left: Array
    done: Flag


def _next_node(
    conditional: Conditional, axis: Axis, path: _Path, step: Scalar, increment: Scalar
) -> Node:
    """Correct a prediction until it settles. A step of 0 finds the origin."""
    last, is_origin = path.last, step == 0
    last_of_u = last.log_density + log_cosh(last.u)
    is_negligible = ~is_origin & (last_of_u - path.highest < -NEGLIGIBLE)
    most = jnp.where(is_origin, _MOST_AT_THE_ORIGIN, _MOST_CORRECTIONS)
    backtracks = jnp.where(is_origin, 0, jnp.where(is_negligible, 1, _MOST_BACKTRACKS))

    def attempt(state: _Search) -> _Search:
        node, moved = _corrected(conditional, state.node, axis.psi(state.node.u), state.is_far)
        failed = ~jnp.isfinite(node.log_density)
        tolerance, counted = SETTLED, node.log_density
        if len(conditional.outer) > 1:
            node, tolerance = _damped(state, node)
            counted += _LOST_IN_A_SPLIT
        gained = path.root_deviance(counted) - path.root_deviance(last.log_density)
        overshot = (gained > _OVERSHOOT * increment) & (moved < _USABLE)
        backtrack = (failed | overshot) & (state.backtracks_left > 0)
        share = jnp.clip(jnp.where(failed, 0.0, increment / gained), _LEAST_SHARE, _GREATEST_SHARE)
        shorter = _predicted(conditional, path, last.u + share * (node.u - last.u))
        return _Search(
            choose(backtrack, shorter, node),
            backtrack | (moved > 1),
            jnp.where(backtrack, 0, state.corrections + 1),
            state.backtracks_left - backtrack,
            ~backtrack & (failed | (moved < tolerance) | (state.corrections + 1 >= most)),
        )

    predicted = _predicted(conditional, path, last.u + step)
    first = _Search(predicted, last.found, jnp.zeros_like(most), backtracks, ~last.found)
    node = jax.lax.while_loop(lambda state: ~state.done, attempt, first).node
    # What rises again so far down is rounding error, or a plateau that is to be cut off.
    rises = is_negligible & (node.log_density + log_cosh(node.u) > last_of_u)
    return node._replace(found=node.found & last.found & ~rises)


def _damped(state: _Search, node: Node) -> tuple[Node, Scalar]:
    """Half of a late correction, and a tolerance that grows. The rule is wide enough for that."""
    late = jnp.maximum(state.corrections + 1 - _UNDAMPED, 0)
    halfway = jax.tree.map(lambda a, b: (a + b) / 2, state.node.spread, node.spread)
    spread = choose(late > 0, halfway, node.spread)
    return node._replace(spread=spread), jnp.minimum(SETTLED * jnp.maximum(late, 1), _USABLE)


def _predicted(conditional: Conditional, path: _Path, u: Scalar) -> Node:
    """Along the secant. Locations move in step with psi, and the logs of scales with u."""
    last, before = path.last, path.before
    by_u = (u - last.u) / (last.u - before.u)
    by_psi = (jnp.sinh(u) - jnp.sinh(last.u)) / (jnp.sinh(last.u) - jnp.sinh(before.u))
    shares = jnp.where(log_scale.is_logarithmic(conditional.fitted), by_u, by_psi)
    centre = last.spread.centre
    centre += dot(conditional.outer, shares) * (centre - before.spread.centre)
    phi = last.phi + shares * (last.phi - before.phi)
    return last._replace(u=u, phi=phi, spread=last.spread._replace(centre=centre))


def _corrected(
    conditional: Conditional, node: Node, psi: Scalar, is_far: Flag
) -> tuple[Node, Scalar]:
    """After one Newton step in the outer coordinates, and with the length of that step."""
    phi = conditional.with_outer(node.phi, node.spread.centre)
    if conditional.has_inner:
        phi = _inner_mode(conditional, phi, psi, is_far)

    def laplace(z: Array) -> tuple[Scalar, Phi]:
        """The log density of psi and the outer coordinates."""
        outer = node.spread.at(z)
        normal = inner_normal(conditional, conditional.with_outer(phi, outer), psi)
        at = density(conditional, normal.mean, psi)
        value = at.log_likelihood + at.log_prior + normal.log_volume
        return value + conditional.log_filler(outer), at.phi

    values, modes = jax.vmap(laplace)(jnp.asarray(stencil(len(conditional.outer))))
    spread, moved, log_density = recentred(node.spread, values)
    found = jnp.isfinite(log_density) & (moved < _USABLE)
    centre = conditional.with_outer(modes[0], spread.centre)
    return Node(node.u, centre, spread, log_density, found), moved


def _inner_mode(conditional: Conditional, phi: Phi, psi: Scalar, is_far: Flag) -> Phi:
    """The maximum of the likelihood over the inner coordinates, or `phi` if that is near enough."""
    best = maximise(
        # Newton's method judges its progress by the true curvature.
        lambda at: inner_quadratic(conditional, at, psi, blended=False),
        jnp.where(is_far, phi, jnp.nan),  # From NaN it takes no step.
        conditional.fitted.system.likelihood.coordinates.logarithmic,
    )
    if not len(conditional.outer):  # No later correction could make up for a failure.
        return jnp.where(best.status == Status.OK, best.local.point, jnp.nan)
    return jnp.where(jnp.isfinite(best.local.value), best.local.point, phi)
