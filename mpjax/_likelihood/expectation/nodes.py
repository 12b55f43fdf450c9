"""One observation's distribution as masses on fixed nodes.

The nodes are chosen at the current parameters and then held still, while their masses stay
functions of the parameters. Derivatives of an expectation therefore pass through the density.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._numerics.derivatives import choose
from ..._numerics.keys import seeded
from ..._numerics.shapes import Flag
from ..censoring.arrays import Censoring, End
from ..domains import Axis, Finite, Range, axes_of, shape_of
from ..likelihood import LOG_OF_NOTHING, NO_MASS_BEYOND, Likelihood
from ..locate import finite_or_least
from ..quadrature import Grid, grid, node_count
from ..rows import RowPoint

_UNROLLED_UP_TO = 3
_LOG_OF_TINIEST = -700.0

LogMass = Callable[[Array], Array]


class Nodes(NamedTuple):
    """Functions of a shift in the local parameters.

    A cumulant of the score is the sum, over the nodes of all `pieces`, of mass times scores.
    """

    pieces: list[LogMass]
    log_total: LogMass | None
    """The log of the total mass, which should be 0 at every shift. None if nothing can go wrong."""


def nodes_per_row(likelihood: Likelihood, resolution: int) -> int:
    axes = axes_of(likelihood.support)
    return likelihood.draws or sum(
        node_count(tuple(axes[j] for j in block), resolution) for block in likelihood.blocks
    )


def is_enumerated(likelihood: Likelihood) -> bool:
    """Whether the support has so few values that each is a term of its own."""
    support = likelihood.support
    return isinstance(support, Finite) and len(support.values) <= _UNROLLED_UP_TO


def block_grids(likelihood: Likelihood, row_point: RowPoint) -> tuple[list[Grid], Array]:
    """A grid for each independent block, and a likely observation to fill in the others."""
    likelihood, row_point = jax.lax.stop_gradient((likelihood, row_point))
    axes, shape = axes_of(likelihood.support), shape_of(likelihood.support)
    guesses = likelihood.guesses(row_point)
    typical = jnp.array([axis.typical for axis in axes])

    def grid_of(block: tuple[int, ...], others: Array) -> tuple[Grid, Array]:
        def density(part: Array) -> Array:
            return likelihood.log_density(row_point, fill(others, block, part).reshape(shape))

        own = (likelihood.line(row_point),) if likelihood.ends else tuple(axes[j] for j in block)
        rule = grid(density, own, guesses, likelihood.resolution)
        values = jax.vmap(lambda node: rule.log_density(density, node))(rule.nodes)
        best = jnp.argmax(finite_or_least(values) + rule.log_weights)
        return rule, fill(others, block, rule.observation(rule.nodes[best]))

    if len(likelihood.blocks) > 1:
        typical = _near_the_mode(likelihood, row_point, typical, guesses)
    grids = []
    for block in likelihood.blocks:
        rule, typical = grid_of(block, typical)
        grids.append(rule)
    return grids, typical


def _near_the_mode(likelihood: Likelihood, row_point: RowPoint, y: Array, guesses: Array) -> Array:
    """Move each element roughly to its mode, lest one far-off block drown the others' terms."""
    axes = axes_of(likelihood.support)
    trials = np.sinh(np.linspace(-35, 35, 41))

    def options(axis: Axis) -> Array:
        if isinstance(axis, Finite):
            return jnp.asarray(np.resize(axis.values, len(trials) + len(guesses)))
        if isinstance(axis, Range):
            values = axis.constrain(np.arcsinh(trials) if axis.ends else trials, np)
            return jnp.append(values, jnp.where(axis.contains(guesses), guesses, axis.typical))
        return jnp.round(jnp.abs(jnp.append(trials, guesses)))

    table = jnp.stack([options(axis) for axis in axes])

    def improve(step: Array, y: Array) -> Array:
        j = step % len(axes)
        values = jax.vmap(lambda value: likelihood.log_density(row_point, y.at[j].set(value)))(
            table[j]
        )
        best = jnp.argmax(finite_or_least(values))
        return jnp.where(jnp.isfinite(values[best]), y.at[j].set(table[j, best]), y)

    return jax.lax.fori_loop(0, 2 * len(axes), improve, y)


def fill(whole: Array, block: tuple[int, ...], part: Array) -> Array:
    """`whole`, with the elements of `block` taken from `part`."""
    return jnp.stack([part[block.index(j)] if j in block else whole[j] for j in range(len(whole))])


def _log_total(pieces: list[LogMass]) -> LogMass:
    return lambda delta: jnp.log(sum(jnp.sum(jnp.exp(piece(delta))) for piece in pieces))


def _normalised(piece: LogMass) -> LogMass:
    return lambda delta: jax.nn.log_softmax(piece(delta))


def _integrated(likelihood: Likelihood, row_point: RowPoint, tail: Grid, possible: Flag) -> LogMass:
    """Where there is no mass the derivatives may not be finite, so none passes in either mode."""
    fixed, at = jax.lax.stop_gradient((likelihood, row_point))
    reached = possible & (fixed.log_chance_on(tail, at)(at.origin) > -NO_MASS_BEYOND)
    predictor, shared = choose(reached, row_point[:2], at[:2])
    log_chance = likelihood.log_chance_on(
        tail, row_point._replace(predictor=predictor, shared=shared)
    )
    return lambda delta: jnp.where(
        reached, log_chance(jnp.where(reached, delta, 0)), LOG_OF_NOTHING
    )


def _censored(likelihood: Likelihood, row_point: RowPoint, censoring: Censoring) -> Nodes:
    """Nodes over each gap where responses are seen, and one mass for each hidden interval."""
    fixed, at = jax.lax.stop_gradient((likelihood, row_point))
    line, resolution = fixed.line(at), likelihood.resolution

    def is_empty(low: End, high: End) -> Flag:
        start = line.low if low is None else jnp.maximum(low, line.low)
        return jnp.asarray(start >= (line.high if high is None else jnp.minimum(high, line.high)))

    def seen(low: End, high: End) -> tuple[Grid, LogMass]:
        empty = is_empty(low, high)
        low = None if low is None else jnp.where(empty, -jnp.inf, low)
        high = None if high is None else jnp.where(empty, jnp.inf, high)
        nodes = likelihood.grid_between(row_point, low, high, resolution)
        masses = likelihood.log_masses(nodes, row_point, lambda y: y[0])
        return nodes, lambda delta: masses(delta) + jnp.where(empty, LOG_OF_NOTHING, 0.0)

    gaps = [seen(*gap) for gap in censoring.gaps]
    some = gaps[0][0] if gaps else likelihood.grid_between(row_point, None, None, resolution)
    typical = some.observation(some.nodes[len(some.nodes) // 2])[0]

    def hidden(low: End, high: End) -> LogMass:
        def or_else(usable: Flag) -> tuple[End, End]:
            """A half-line from a typical value stands in, since its derivatives are finite."""
            top = typical if low is None else jnp.inf
            start = None if low is None else jnp.where(usable, low, typical)
            return start, None if high is None else jnp.where(usable, high, top)

        reached = ~is_empty(low, high)
        if likelihood.survival is None:
            return _integrated(
                likelihood, row_point, likelihood.tail_grid(row_point, *or_else(reached)), reached
            )
        reached &= fixed.log_chance(at, *or_else(reached)) > -NO_MASS_BEYOND
        ends, lack = or_else(reached), jnp.where(reached, 0.0, LOG_OF_NOTHING)
        return lambda delta: likelihood.log_chance(row_point.shift(delta), *ends) + lack

    def all_hidden(delta: Array) -> Array:
        """Many intervals as one piece, so that they compile once."""
        lows, highs = zip(*censoring.intervals, strict=True)
        lows = jnp.stack([-jnp.inf if low is None else low for low in lows])
        highs = jnp.stack([jnp.inf if high is None else high for high in highs])
        return jax.vmap(lambda low, high: hidden(low, high)(delta))(lows, highs)

    many = len(censoring.intervals) > 2
    pieces = [masses for _, masses in gaps]
    pieces += [all_hidden] if many else [hidden(*ends) for ends in censoring.intervals]
    return Nodes(pieces, _log_total(pieces))


def _sampled(likelihood: Likelihood, row_point: RowPoint) -> Nodes:
    """Fixed draws, importance-weighted away from the current parameters (Geyer 1994)."""
    fixed, at = jax.lax.stop_gradient((likelihood, row_point))
    assert fixed.expectation_seed is not None
    keys = jax.random.split(seeded(fixed.expectation_seed), fixed.draws)
    draws = jax.vmap(lambda key: fixed.sample(at, key))(keys)

    def log_densities(delta: Array) -> Array:
        return jax.vmap(lambda y: likelihood.log_likelihood(row_point.shift(delta), y))(draws)

    proposal = jax.lax.stop_gradient(log_densities(row_point.origin)) + np.log(fixed.draws)

    def piece(delta: Array) -> Array:
        return log_densities(delta) - proposal

    return Nodes([_normalised(piece)], _log_total([piece]))


def _each_value(likelihood: Likelihood, row_point: RowPoint, support: Finite) -> list[LogMass]:
    def log_mass(value: float, delta: Array) -> Array:
        result = likelihood.log_density(row_point.shift(delta), jnp.asarray(value, dtype=float))
        return jnp.where(result > _LOG_OF_TINIEST, result, LOG_OF_NOTHING)

    return [functools.partial(log_mass, value) for value in support.values]


def discretise(likelihood: Likelihood, row_point: RowPoint, *, check_exact: bool = False) -> Nodes:
    """`check_exact` asks for `log_total` even where the sum is exact, to check the density."""
    support = likelihood.support
    if likelihood.draws:
        nodes = _sampled(likelihood, row_point)
        return nodes if check_exact else nodes._replace(log_total=None)
    if row_point.censoring is not None:
        return _censored(likelihood, row_point, row_point.censoring)
    if isinstance(support, Finite) and is_enumerated(likelihood):
        pieces = _each_value(likelihood, row_point, support)
        return Nodes(pieces, _log_total(pieces) if check_exact else None)

    grids, typical = block_grids(likelihood, row_point)

    def completion(block: tuple[int, ...]) -> Callable[[Array], Array]:
        return lambda part: fill(typical, block, part).reshape(shape_of(support))

    pieces = [
        likelihood.log_masses(rule, row_point, completion(block))
        for rule, block in zip(grids, likelihood.blocks, strict=True)
    ]
    if len(pieces) == 1:
        return Nodes(pieces, _log_total(pieces))

    # Each block's masses carry the other blocks' density at the typical observation as a factor.
    def log_total(delta: Array) -> Array:
        repeated = (len(pieces) - 1) * likelihood.log_density(row_point.shift(delta), typical)
        return sum(jax.nn.logsumexp(piece(delta)) for piece in pieces) - repeated

    return Nodes([_normalised(piece) for piece in pieces], log_total)
