"""A user's family of priors, as a function of one flat vector."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from ..._errors import MpjaxError
from ..._jaxpr.frozen import Frozen, freeze
from ..._jaxpr.tracing import is_traced
from ..._numerics.shapes import Point, Scalar
from ..._priors.default import PriorLike, as_prior
from ..._priors.problem import Problem


def _is_number(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def split_into(vector: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    ends = np.cumsum([0, *map(math.prod, shapes)])
    return [vector[a:b].reshape(s) for a, b, s in zip(ends, ends[1:], shapes, strict=False)]


class Flattening:
    """Between a pytree's floats and one vector. Its other leaves, such as a layer's size, stay."""

    def __init__(self, tree: Any) -> None:
        plain = all(
            isinstance(leaf, int | float | np.ndarray | np.generic | Array)
            for leaf in jax.tree.leaves(tree)
        )
        modules = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, eqx.Module))
        if plain and not any(isinstance(node, eqx.Module) for node in modules):
            # start=2 means 2.0.
            tree = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), tree)
        numbers, self._rest = eqx.partition(tree, _is_number)
        with_paths, self._structure = jax.tree.flatten_with_path(numbers)
        self.names = ["q" + jax.tree_util.keystr(path) for path, _ in with_paths]
        self.shapes = [np.shape(leaf) for _, leaf in with_paths]
        self.vector = np.concatenate([[], *(np.ravel(leaf) for _, leaf in with_paths)])
        if not len(self.vector) or not np.isfinite(self.vector).all():
            raise MpjaxError("start must be a finite number, or a pytree that holds some.")

    def tree(self, vector: Any) -> Any:
        parts = split_into(vector, self.shapes)
        leaves = [float(p) if isinstance(p, np.ndarray) and not p.ndim else p for p in parts]
        return eqx.combine(jax.tree.unflatten(self._structure, leaves), self._rest)


def frozen_values(family: Callable[[Any], PriorLike], flat: Flattening, problem: Problem) -> Frozen:
    """(q, foot, estimate) to Z."""

    def initial_values(q: Array, foot: Point, estimate: Point) -> Scalar:
        prior = as_prior(family(flat.tree(q)))
        if is_traced(prior.route(problem)):
            raise MpjaxError(
                "Only the prior's log_density may depend on q, not at= or the curve: the "
                "characteristics are traced once."
            )
        if (value := prior.initial_values(problem.parameters, foot, estimate)) is None:
            raise MpjaxError("prior(q) must return a prior with a log_density that depends on q.")
        return value

    example = np.zeros(len(problem.parameters))
    return freeze("prior(q)", initial_values, flat.vector, example, example)
