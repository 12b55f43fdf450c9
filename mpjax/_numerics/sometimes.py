"""Costly work that few lanes need."""

from collections.abc import Callable

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from .shapes import Flag


def if_any(needed: Flag, work: Callable[[], PyTree]) -> PyTree:
    """Its result, or zeros if no lane needs it. Under vmap, `lax.cond` would always do it."""
    traced_once = jax.jit(work)
    shapes = traced_once.eval_shape()

    def nothing() -> PyTree:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return jax.lax.cond(eqxi.unvmap_any(needed), traced_once, nothing)
