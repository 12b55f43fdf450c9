"""Smoothed rejection rates on traced replicates, and their derivatives in q.

Replicates are pooled into groups of nearby truths, and dealt into folds so that some can be held
out. Those that test a ladder of nulls, to measure length, form one more group.
"""

import functools
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._priors.learned import InitialValues
from ..tally import Arrays
from ..tuning.objective import smooth_rejection, smooth_target
from ..tuning.reweighting import Sample, statistic
from .family import Family

FOLDS = 4
TAILS = np.repeat([0.5, 1.0, 0.1], 2)
"""The share of alpha in each tail that is watched: the two-sided test's, the one-sided tests' and a
far one."""
_SIGNS = np.tile([-1.0, 1.0], 3)
_WIDTH, _VALUES_AT_ONCE = 128, 2**15
_DRAWS = 16
"""On each side of a posterior's null."""
_NEAR_ENOUGH = 0.5
"""Of the lowest critical value. A replicate with a smaller statistic will reject under no Z."""
_FARTHEST_ODDS = 60.0


class Rates(NamedTuple):
    """Sums over replicates. The axes begin with (folds, groups)."""

    results: Float[np.ndarray, "folds groups"]
    rejections: Float[np.ndarray, "folds groups tails"]
    slopes: Float[np.ndarray, "folds groups tails q"]


@functools.cache
def _critical_values(alpha: float) -> np.ndarray:
    return np.array([-NormalDist().inv_cdf(alpha * share) for share in TAILS])


def targets(alpha: float) -> Float[np.ndarray, " tails"]:
    return np.asarray(smooth_target(_critical_values(alpha)))


@jax.jit
def _at_each_foot(values: InitialValues, feet: Array) -> Array:
    return jax.vmap(values)(feet)


def _values_at(values: InitialValues, feet: np.ndarray) -> np.ndarray:
    """In calls of one shape."""
    flat = feet.reshape(-1, feet.shape[-1])
    padded = np.resize(flat, (-(-len(flat) // _VALUES_AT_ONCE), _VALUES_AT_ONCE, flat.shape[1]))
    found = np.ravel([_at_each_foot(values, part) for part in padded])
    return found[: len(flat)].reshape(feet.shape[:-1])


@jax.jit
def row_sums(family: Family, q: Array, rows: Sample, critical: Array) -> tuple[Array, Array]:
    """For each row of replicates, its smoothed rejections in each tail, and their slopes in q."""

    def of_row(row: Sample) -> tuple[Array, Array]:
        with_slope = jax.value_and_grad(functools.partial(statistic, family, "bn"))
        z, slopes = jax.vmap(with_slope, (None, 0))(q, row)
        usable = row.usable & jnp.isfinite(z) & jnp.all(jnp.isfinite(slopes), axis=1)
        z, slopes = jnp.where(usable, z, 0.0), jnp.where(usable[:, None], slopes, 0.0)

        def rejects(z: Array) -> Array:
            return smooth_rejection(z[None] * _SIGNS[:, None], critical[:, None])

        rejections, densities = jax.jvp(rejects, (z,), (jnp.ones_like(z),))
        return jnp.sum(rejections, axis=1), densities @ slopes

    return jax.lax.map(of_row, rows)


def near_enough(records: Arrays, alpha: float) -> np.ndarray:
    return np.abs(records["z"][:, 0, 0]) > _NEAR_ENOUGH * _critical_values(alpha).min()


def sample_of(records: Arrays, feet: np.ndarray, traced_under: InitialValues) -> Sample:
    """With one leading axis. `feet` are those of the records, on the log scale."""
    r, z = records["statistic"][:, 0, 0], records["z"][:, 0, 0]
    usable, nothing = np.ones(len(z), dtype=bool), np.zeros((len(z), 0))
    if feet.ndim == 3:
        values = _values_at(traced_under, feet)
        log_ratio = (z - r) * r - (values[:, 0] - values[:, 1])
        return Sample(r, log_ratio, feet[:, 0], feet[:, 1], nothing, usable)  # pyright: ignore[reportArgumentType]
    # The draws are in order, so every second one is as evenly spread. Which ones alternates.
    stride = feet.shape[2] // _DRAWS
    picks = np.arange(len(z))[:, None] % stride + stride * np.arange(_DRAWS)
    feet = np.take_along_axis(feet, picks[:, None, :, None], axis=2)
    log_odds = records["log_ratio"].clip(-_FARTHEST_ODDS, _FARTHEST_ODDS)
    drawn_under = _values_at(traced_under, feet)
    return Sample(r, log_odds, feet[:, 0], feet[:, 1], nothing, usable, drawn_under)  # pyright: ignore[reportArgumentType]


class Pool:
    """All the traced replicates that could reject, in rows that each hold one fold of one group."""

    def __init__(self, groups: int, alpha: float) -> None:
        self._alpha, self._results = alpha, np.zeros((FOLDS, groups))
        self._calls: list[tuple[Sample, np.ndarray]] = []
        """The rows of each call of `row_sums`, and each row's fold and group as one number."""

    def add(self, sample: Sample, cells: np.ndarray, results: np.ndarray) -> None:
        """`cells` are each replicate's fold and group as one number, in increasing order.

        `results` counts the replicates with a result in each cell, whether near enough or not.
        """
        self._results += results
        sizes = np.bincount(cells, minlength=results.size)
        rows = -(-sizes // _WIDTH)
        at_once = _VALUES_AT_ONCE // _WIDTH // (1 if sample.drawn_under is None else _DRAWS // 4)
        # A slot that no replicate fills repeats the first, and is marked as unusable.
        picks = np.full(-(-rows.sum() // at_once) * at_once * _WIDTH, -1)
        gaps = np.append(0, np.cumsum(rows * _WIDTH - sizes))
        picks[np.arange(len(cells)) + gaps[cells]] = np.arange(len(cells))
        owners = np.resize(np.repeat(np.arange(results.size), rows), len(picks) // _WIDTH)
        calls = picks.reshape(-1, at_once, _WIDTH), owners.reshape(-1, at_once)
        for own, cell in zip(*calls, strict=True):
            call = jax.tree.map(lambda leaf, own=own: leaf[np.maximum(own, 0)], sample)
            self._calls.append((jax.device_put(call._replace(usable=own >= 0)), cell))

    def rates(self, family: Family, q: np.ndarray) -> Rates:
        shape, critical = (*self._results.shape, len(TAILS)), _critical_values(self._alpha)
        sums = [np.zeros((self._results.size, len(TAILS), *last)) for last in ((), (len(q),))]
        found = [(row_sums(family, q, rows, critical), cells) for rows, cells in self._calls]
        for parts, cells in found:
            for total, part in zip(sums, parts, strict=True):
                np.add.at(total, cells, np.asarray(part))
        return Rates(self._results, sums[0].reshape(shape), sums[1].reshape(*shape, len(q)))
