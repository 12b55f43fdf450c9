"""Fixed points at which to integrate a density that has been centred and scaled."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_normal_quantile = np.vectorize(NormalDist().inv_cdf)
_SPREAD, _BEND = 1.1, 1.6
"""A normal z becomes spread × bend × sinh(z / bend), whose tails outlast an exponential's."""
_GOLDEN, _WIDEST_SIDE = (math.sqrt(5) - 1) / 2, 48


class Rule(NamedTuple):
    points: Float[Any, "count k"]
    log_weights: Float[Any, " count"]
    half: Bool[Any, " count"]
    """A coarser rule among the points, whose difference shows the error."""


def _line(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule under a sinh map (Takahasi and Mori, 1974).

    More points make it both finer and wider.
    """
    spacing, bend = 3 / math.sqrt(count), 0.75 * math.sqrt(count)
    t = spacing * (np.arange(count) - (count - 1) / 2)
    return bend * np.sinh(t / bend), np.log(spacing * np.cosh(t / bend))


def _scattered(dimension: int, count: int, rng: np.random.Generator) -> Rule:
    """A Kronecker sequence, with powers of a generalised golden ratio as steps (Roberts, 2018)."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    z = _normal_quantile((rng.uniform(size=dimension) + np.arange(count)[:, None] * steps) % 1)
    log_slopes = np.log(_SPREAD * np.cosh(z / _BEND)) + z**2 / 2
    points = _SPREAD * _BEND * np.sinh(z / _BEND)
    return Rule(points, log_slopes.sum(axis=1), np.arange(count) < count // 2)


def wide_rule(dimension: int, count: int, rng: np.random.Generator) -> Rule:
    """With about `count` points. Its weights are right up to a constant."""
    if dimension == 0 or count == 1:
        return Rule(np.zeros((1, dimension)), np.zeros(1), np.ones(1, dtype=bool))
    if dimension > 2:
        return _scattered(dimension, count, rng)
    side = max(6, round(count ** (1 / dimension)))
    points, log_weights = _line(side)
    picks = np.indices((side,) * dimension).reshape(dimension, -1).T
    return Rule(points[picks], log_weights[picks].sum(axis=1), picks.sum(axis=1) % 2 == 0)


def distinct_rule(dimension: int, count: int, rng: np.random.Generator) -> Rule:
    """Like `wide_rule`, but no two points share a coordinate, so each has a smooth distribution.

    On a square grid it would rise in steps, which the grid's half would share and so not show.
    """
    if dimension == 1:  # Every third point's cell is made of whole cells of the finer rule.
        return wide_rule(1, count, rng)._replace(half=np.arange(count) % 3 == 1)
    if dimension > 2:
        return wide_rule(dimension, count, rng)
    side, numbers = min(math.sqrt(count), _WIDEST_SIDE), np.arange(count)
    # A lattice, on which the trapezoid rule is as good as on a grid.
    shares = np.column_stack([(numbers + 0.5) / count, numbers * _GOLDEN % 1]) - 0.5
    t, bend = 3 * math.sqrt(side) * shares, 0.75 * math.sqrt(side)
    return Rule(bend * np.sinh(t / bend), np.log(np.cosh(t / bend)).sum(axis=1), numbers % 2 == 0)


def normal_draws(
    dimension: int, count: int, rng: np.random.Generator
) -> Float[np.ndarray, "count k"]:
    """In antithetic pairs, with orthogonal directions and evenly spread lengths."""
    from scipy.special import chdtri

    pairs = -(-count // 2)
    frames = [
        np.linalg.qr(rng.normal(size=(dimension,) * 2))[0] for _ in range(-(-pairs // dimension))
    ]
    squares = chdtri(dimension, (rng.permutation(pairs) + 0.5) / pairs)
    draws = np.vstack(frames)[:pairs] * np.sqrt(squares * dimension / squares.mean())[:, None]
    return np.stack([draws, -draws], axis=1).reshape(-1, dimension)[:count]


def spherical_draws(
    dimension: int, groups: int, least: int, rng: np.random.Generator
) -> Float[np.ndarray, "groups count k"]:
    """Each group has whole frames: both ends of `dimension` orthogonal diameters of one sphere.

    A frame integrates every cubic on its sphere (Genz and Monahan, 1999). The radii are evenly
    spread, and each group starts at another, so that the groups' first halves have them all.
    """
    from scipy.special import chdtri

    frames = 2 * max(least // (4 * dimension), 1)
    squares = chdtri(dimension, (rng.permutation(frames) + 0.5) / frames)
    order = (np.arange(groups)[:, None] + np.arange(frames)) % frames
    radii = np.sqrt(squares * dimension / squares.mean())[order]
    axes = np.linalg.qr(rng.normal(size=(groups, frames, dimension, dimension)))[0]
    draws = radii[:, :, None, None] * np.concatenate([axes, -axes], axis=2)
    return draws.reshape(groups, -1, dimension)
