"""Draw responses, from the model's sampler or else from its density and support."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._numerics.keys import numbered
from ..._numerics.shapes import Point
from ..domains import Finite, axes_of, shape_of
from ..likelihood import Likelihood
from ..locate import finite_or_least
from ..quadrature import Grid
from ..rows import RowPoint, Rows
from .nodes import block_grids, fill, is_enumerated

_METROPOLIS_STEPS = 16


def _pick(log_masses: Array, uniforms: Array) -> Array:
    masses = jnp.exp(log_masses - jnp.max(log_masses))
    cumulative = jnp.cumsum(masses)
    return jnp.searchsorted(cumulative, uniforms * cumulative[-1], side="right")


def _from_grid(key: Array, rule: Grid, density: Callable[[Array], Array], exact: bool) -> Array:
    """An independence sampler (Tierney 1994), whose proposal is the grid's histogram."""

    def log_densities(nodes: Array) -> Array:
        return finite_or_least(jax.vmap(lambda node: rule.log_density(density, node))(nodes))

    at_nodes = log_densities(rule.nodes)
    if exact:
        return rule.nodes[_pick(at_nodes, jax.random.uniform(key))]
    cell_key, within_key, accept_key = jax.random.split(key, 3)
    shape = (_METROPOLIS_STEPS * len(rule.lattice), len(rule.lattice))
    uniforms = jax.random.uniform(cell_key, shape[:1])
    if rule.widths is None:
        # Gauss-Hermite nodes passed the audit, so the whitened axes are standard normal.
        cell = _pick(at_nodes + rule.log_weights, uniforms[0])
        normal = jax.random.normal(within_key, shape[1:])
        return rule.observation(jnp.where(rule.lattice, rule.nodes[cell], normal))

    cells = _pick(at_nodes + jnp.sum(jnp.log(rule.widths), axis=1), uniforms)
    widths = rule.widths[cells]
    within = widths * jax.random.uniform(within_key, shape)
    offsets = jnp.where(rule.lattice[None], jnp.floor(within), within - widths / 2)
    proposals = rule.nodes[cells] + offsets
    log_ratios = log_densities(proposals) - at_nodes[cells]
    thresholds = jnp.log(jax.random.uniform(accept_key, shape[:1]))

    def step(j: Array, current: Array) -> Array:
        return jnp.where(thresholds[j] + log_ratios[current] <= log_ratios[j], j, current)

    return rule.observation(proposals[jax.lax.fori_loop(1, shape[0], step, 0)])


def _from_density(likelihood: Likelihood, row_point: RowPoint, key: Array) -> Array:
    support = likelihood.support
    if isinstance(support, Finite) and is_enumerated(likelihood):
        uniform, y = jax.random.uniform(key), jnp.asarray(support.values[0], dtype=float)
        for following in support.values[1:]:
            uniform -= jnp.nan_to_num(jnp.exp(likelihood.log_density(row_point, y)))
            y = jnp.where(uniform >= 0, following, y)
        return y

    grids, typical = block_grids(likelihood, row_point)
    axes, shape, y = axes_of(support), shape_of(support), typical
    for number, (rule, block) in enumerate(zip(grids, likelihood.blocks, strict=True)):

        def density(part: Array, block: tuple[int, ...] = block) -> Array:
            return likelihood.log_density(row_point, fill(typical, block, part).reshape(shape))

        exact = all(isinstance(axes[j], Finite) for j in block)
        y = fill(y, block, _from_grid(jax.random.fold_in(key, number), rule, density, exact))
    return y.reshape(shape)


def draw_rows(likelihood: Likelihood, point: Point, rows: Rows, key: Array) -> Array:
    def one(row_point: RowPoint, row_key: Array) -> Array:
        if likelihood.sampler is None:
            y = _from_density(likelihood, row_point, row_key)
        else:
            y = likelihood.sample(row_point, row_key)
        return y if row_point.censoring is None else row_point.censoring.recorded(y)

    # Padding draws what the first row does, whose copy it is.
    numbers = jnp.arange(rows.length)
    numbers = numbers if rows.weights is None else jnp.where(rows.weights > 0, numbers, 0)
    return likelihood.over_rows(one, point, rows, numbered(key, numbers))
