"""Nodes and weights over a support, following the distribution's location and spread.

Continuous axes use the trapezoid rule in t, where the unconstrained value is centre + scale sinh t.
That converges geometrically for light and heavy tails alike (Trefethen and Weideman 2014). Several
dependent axes are first whitened at their mode (Naylor and Smith 1982). A higher `resolution` has
more nodes.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._numerics.derivatives import taylor
from .._numerics.newton import maximise
from .._numerics.quadratic import Local
from .domains import Axis, Counts, Finite, Range
from .locate import REACH_OF_A_REAL, LogDensity, extent, find_peak, first_count, reach_for
from .truncation import Window

RESOLUTIONS = 6
_NEAR_UNDERFLOW = 2.0**-950
_LINE_NODES = (64, 128, 256, 512, 2048, 8192)
# Resolution 0 is Gauss-Hermite, which is exact for a normal vector in any derivative that we take.
_JOINT_NODES = (5, 36, 64, 128, 256, 512)
# (how late the stride starts to double, how often it doubles)
_COUNT_GRADES = ((20, 2), (20, 7), (20, 14), (30, 24), (100, 24), (600, 22))
_JOINT_COUNT_GRADES = ((5, 0), (15, 0), (20, 1), (20, 4), (20, 10), (20, 20))
_TRIALS_FOR_AN_END = 24
_NO_WEIGHT = 1e-13
"""A window this low adds less than the rule's own error."""


class Grid(NamedTuple):
    """A rule over some axes of the support, in coordinates of its own."""

    nodes: Array
    """(K, m)."""
    log_weights: Array
    widths: Array | None
    """Of the cell around each node; None where the nodes are Gauss-Hermite's."""
    lattice: np.ndarray
    """Which of the m coordinates are discrete."""
    observation: Callable[[Array], Array]
    log_density: Callable[[LogDensity, Array], Array]
    """A log density of the observation, carried to the grid's coordinates."""
    for_sums: "Grid | None" = None
    """The same rule for sums alone, with what no density affects already worked out."""


@functools.cache
def _graded_counts(delay: int, doublings: int) -> tuple[np.ndarray, np.ndarray]:
    """Integer nodes and weights for a long sum: every term at first, then ever longer strides.

    Smooth windows that add to one split the sum, and each piece is summed with its own stride. By
    Poisson's summation formula the only error is aliasing, and the windows are wide enough to keep
    that under 1e-10 for terms that vary slowly far out.
    """

    def handed_on(offset: int, stage: int) -> float:
        return 0.5 * math.erfc((delay - offset / (2.2 * 2**stage)) / math.sqrt(2))

    weights: dict[int, float] = {}
    for stage in range(doublings + 1):
        for offset in range(0, round(2.2 * (delay + 6.5)) * 2**stage, 2**stage):
            window = handed_on(offset, stage - 1) if stage else 1.0
            window -= handed_on(offset, stage) if stage < doublings else 0.0
            if window > _NO_WEIGHT:
                weights[offset] = weights.get(offset, 0.0) + window * 2**stage
    offsets = sorted(weights)
    return np.array(offsets, dtype=float), np.array([weights[offset] for offset in offsets])


def _discrete_rule(axis: Counts | Finite, resolution: int, alone: bool) -> np.ndarray:
    """Rows of node, log weight and cell width."""
    if isinstance(axis, Finite):
        return np.array([(value, 0.0, 1.0) for value in axis.values])
    nodes, weights = _graded_counts(*(_COUNT_GRADES if alone else _JOINT_COUNT_GRADES)[resolution])
    return np.column_stack([nodes, np.log(weights), np.diff(nodes, append=nodes[-1] + 1)])


def node_count(axes: tuple[Axis, ...], resolution: int) -> int:
    is_joint = sum(axis.is_continuous for axis in axes) > 1
    per_line = (_JOINT_NODES if is_joint else _LINE_NODES)[resolution]
    return math.prod(
        per_line
        if isinstance(axis, Range)
        else len(_discrete_rule(axis, resolution, len(axes) == 1))
        for axis in axes
    )


def on_real_line(log_density: LogDensity, axis: Range | Window, u: Array, past_zero: bool) -> Array:
    """The log density of the unconstrained value.

    Floats cannot get close to an end other than 0, where a beta with a small shape has much of its
    mass. There the density is continued as the power law that it tends to. With `past_zero` so is
    one that underflows at 0, as a heavily censored Weibull's does at a far null.
    """

    def at(y: Array, u: Array) -> Array:
        return log_density(y) + axis.log_jacobian(u)

    tails, inner = [], u
    for end, inward in ((axis.low, 1.0), (axis.high, -1.0)):
        if isinstance(axis, Range) and math.isfinite(end) and (end != 0 or past_zero):
            size = min(abs(end), 2.0**10 * (axis.high - axis.low)) or _NEAR_UNDERFLOW
            anchors = end + inward * size * np.array([2.0**-30, 2.0**-38])
            near, far = axis.unconstrain(anchors, np)
            start, stop = at(jnp.asarray(anchors[0]), near), at(jnp.asarray(anchors[1]), far)
            beyond = inward * (u - near) < 0
            tails.append((beyond, start + (stop - start) * (u - near) / (far - near)))
            inner = jnp.where(beyond, near, inner)
    y = axis.constrain(inner)
    value = jnp.where(axis.contains(y), at(y, inner), -jnp.inf)
    for beyond, tail in tails:
        value = jnp.where(beyond, tail, value)
    return value


def _sinh_and_cosh(t: Array) -> tuple[Array, Array]:
    """XLA's own are not vectorised. Near 0 this sinh has absolute accuracy, which is enough."""
    up, down = jnp.exp(t), jnp.exp(-t)
    return (up - down) / 2, (up + down) / 2


def _sinh_nodes(ends: Array, size: int) -> tuple[Array, Array]:
    spacing = (ends[1] - ends[0]) / (size - 1)
    return ends[0] + spacing * np.arange(size), spacing


def line_grid(
    log_density: LogDensity,
    axis: Range | Window,
    guesses: Array,
    resolution: int,
    cut: tuple[Array, float] | None = None,
) -> Grid:
    """One continuous axis. `cut` is (c, side): only values below c (-1) or above it (+1)."""
    if isinstance(axis, Window) and cut is not None:
        return line_grid(log_density, axis.beyond(*cut), guesses, resolution)

    past_zero = resolution > 0 and cut is not None and cut[1] < 0

    def unconstrained(w: Array) -> tuple[Array, Array | float]:
        if cut is None:
            return w, 0.0
        whole = jnp.isinf(cut[0])
        edge = axis.unconstrain(jnp.where(whole, axis.constrain(0.0, np), cut[0]))
        u = edge + cut[1] * jnp.exp(jnp.where(whole, 0.0, w))
        return jnp.where(whole, w, u), jnp.where(whole, 0.0, w)

    def along(density: LogDensity, w: Array) -> Array:
        u, log_slope = unconstrained(w)
        return on_real_line(density, axis, u, past_zero) + log_slope

    starts = jnp.nan_to_num(axis.unconstrain(guesses), posinf=0.0, neginf=0.0)
    peak = find_peak(lambda w: along(log_density, w), jnp.append(0.0, starts), reach_for(axis.ends))
    trials = _TRIALS_FOR_AN_END * (1 + resolution)
    ends = extent(lambda z: along(log_density, peak.centre + peak.scale * z), peak.value, trials)
    size = _LINE_NODES[resolution]
    nodes, spacing = _sinh_nodes(ends, size)

    def position(t: Array) -> Array:
        return peak.centre + peak.scale * _sinh_and_cosh(t)[0]

    def response(w: Array) -> Array:
        xp = np if isinstance(axis, Range) else jnp
        inside = (xp.nextafter(axis.low, math.inf), xp.nextafter(axis.high, -math.inf))
        return jnp.clip(axis.constrain(unconstrained(w[0])[0]), *inside)[None]

    def at(density: LogDensity, w: Array) -> Array:
        return along(lambda y: density(y[None]), w[0])

    def carried(density: LogDensity, t: Array) -> Array:
        return at(density, position(t)) + jnp.log(peak.scale * _sinh_and_cosh(t[0])[1])

    # Rounding moves the nodes of a narrow density far from zero. Weight them where they fell.
    wider = ends[0] + spacing * np.arange(-1, size + 1)
    offsets, slopes = (peak.scale * part for part in _sinh_and_cosh(wider))
    fallen = jax.lax.optimization_barrier(peak.centre + offsets)
    moved, slopes = (fallen - peak.centre) - offsets, slopes[1:-1]
    stretch = (moved[2:] - moved[:-2]) / (2 * slopes * _sinh_and_cosh(spacing)[0])
    log_weights = jnp.log(spacing) + stretch
    widths, lattice = jnp.full((size, 1), spacing), np.array([False])
    for_sums = Grid(fallen[1:-1, None], log_weights + jnp.log(slopes), None, lattice, response, at)
    return Grid(
        nodes[:, None],
        log_weights,
        widths,
        lattice,
        lambda t: response(position(t)),
        carried,
        for_sums,
    )


def _discrete_grid(rule: Float[np.ndarray, "nodes axes 3"], first: Array | float = 0.0) -> Grid:
    """`rule` is (K, m, 3), as from `_discrete_rule`."""
    return Grid(
        jnp.asarray(rule[..., 0]) + first,
        jnp.asarray(rule[..., 1].sum(axis=1)),
        jnp.asarray(rule[..., 2]),
        np.ones(rule.shape[1], dtype=bool),
        lambda node: node,
        lambda density, node: density(node),
    )


def _joint_grid(
    log_density: LogDensity, axes: tuple[Range, ...], guesses: Array, resolution: int
) -> Grid:
    """Dependent continuous axes: a product rule after whitening at the joint mode."""
    size = len(axes)

    def constrain(u: Array) -> Array:
        return jnp.stack([axis.constrain(u[j]) for j, axis in enumerate(axes)])

    def joint(density: LogDensity, u: Array) -> Array:
        return density(constrain(u)) + sum(a.log_jacobian(u[j]) for j, a in enumerate(axes))

    def to_peak(j: Array, u: Array) -> Array:
        peak = find_peak(
            lambda w: joint(log_density, u.at[j].set(w)), jnp.append(0, guesses), REACH_OF_A_REAL
        )
        return u.at[j].set(peak.centre)

    def evaluate(u: Array) -> Local:
        value, gradient, hessian = taylor(lambda at: joint(log_density, at), u)
        return Local(u, value, gradient, -hessian)

    start = jax.lax.fori_loop(0, size, to_peak, jnp.zeros(size))
    mode = maximise(evaluate, start, np.array([axis.ends > 0 for axis in axes]))
    rest, columns = mode.inverse.matrix, []
    for j in range(size):
        columns.append(rest[:, j] / jnp.sqrt(rest[j, j]))
        rest = rest - jnp.outer(columns[-1], columns[-1])
    root = jnp.stack(columns, axis=1) * (math.sqrt(2) if resolution else 1.0)
    log_volume = jnp.sum(jnp.log(jnp.diag(root)))

    count = _JOINT_NODES[resolution]
    picks = np.indices((count,) * size).reshape(size, -1).T
    if resolution == 0:
        z, weights = np.polynomial.hermite_e.hermegauss(count)
        nodes, widths = jnp.asarray(z[picks]), None
        log_weights = jnp.asarray((np.log(weights) + z**2 / 2)[picks].sum(axis=1))
    else:

        def along(direction: Array) -> tuple[Array, Array]:
            def conditional(z: Array) -> Array:
                return joint(log_density, mode.local.point + z * direction)

            # A conditional density understates a skewed marginal, so finer rules reach further.
            ends = extent(conditional, mode.local.value, 2 * _TRIALS_FOR_AN_END)
            return _sinh_nodes(ends * (0.9 + resolution / 10), count)

        lines, spacings = jax.vmap(along)(root.T)
        nodes = jnp.stack([lines[j][picks[:, j]] for j in range(size)], axis=1)
        widths = jnp.broadcast_to(spacings, nodes.shape)
        log_weights = jnp.full(len(picks), jnp.sum(jnp.log(spacings)))

    def position(t: Array) -> Array:
        z = jnp.sinh(t) if resolution else t
        return mode.local.point + sum(root[:, j] * z[j] for j in range(size))

    def carried(density: LogDensity, t: Array) -> Array:
        log_slope = jnp.sum(jnp.log(jnp.cosh(t))) if resolution else 0.0
        return joint(density, position(t)) + log_volume + log_slope

    lattice = np.zeros(size, dtype=bool)
    return Grid(nodes, log_weights, widths, lattice, lambda t: constrain(position(t)), carried)


def grid(log_density: LogDensity, axes: tuple[Any, ...], guesses: Array, resolution: int) -> Grid:
    """The rule for a density of a vector over `axes`. `guesses` may lie near its mode."""
    if len(axes) == 1 and axes[0].is_continuous:
        return line_grid(lambda y: log_density(y[None]), axes[0], guesses, resolution)
    lines = tuple(axis for axis in axes if axis.is_continuous)
    if len(lines) == len(axes):
        return _joint_grid(log_density, lines, guesses, resolution)

    rules = [_discrete_rule(a, resolution, len(axes) == 1) for a in axes if not a.is_continuous]
    rule = np.array(list(itertools.product(*rules)))
    if axes == (Counts(),):
        first = first_count(lambda y: log_density(y[None]), jnp.append(0.0, guesses))
        return _discrete_grid(rule, first)
    if not lines:
        return _discrete_grid(rule)
    return _mixed_grid(log_density, axes, _discrete_grid(rule), guesses, resolution)


def _mixed_grid(
    log_density: LogDensity, axes: tuple[Axis, ...], discrete: Grid, guesses: Array, resolution: int
) -> Grid:
    """Discrete and continuous axes together; the continuous nodes follow their marginal."""
    split = discrete.nodes.shape[1]
    order = np.argsort(np.argsort([axis.is_continuous for axis in axes], kind="stable"))

    def merge(values: Array, y: Array) -> Array:
        return jnp.concatenate([values, y])[order]

    def marginal(y: Array) -> Array:
        terms = jax.vmap(lambda values: log_density(merge(values, y)))(discrete.nodes)
        return jax.nn.logsumexp(jnp.where(jnp.isnan(terms), -jnp.inf, terms))

    lines = grid(marginal, tuple(a for a in axes if a.is_continuous), guesses, resolution)
    left, right = np.indices((len(discrete.nodes), len(lines.nodes))).reshape(2, -1)

    def pair(a: Float[Any, "i m"], b: Float[Any, "j k"]) -> Array:
        return jnp.concatenate([a[left], b[right]], axis=1)

    return Grid(
        pair(discrete.nodes, lines.nodes),
        discrete.log_weights[left] + lines.log_weights[right],
        None if lines.widths is None else pair(discrete.widths, lines.widths),
        np.concatenate([discrete.lattice, lines.lattice]),
        lambda node: merge(node[:split], lines.observation(node[split:])),
        lambda density, node: lines.log_density(
            lambda y: density(merge(node[:split], y)), node[split:]
        ),
    )
