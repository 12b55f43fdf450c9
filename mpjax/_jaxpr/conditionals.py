"""Costly work that few elements of a batch need."""

from collections.abc import Callable

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from .._numerics.blocks import on_accelerator
from .._numerics.derivatives import choose
from .._numerics.shapes import Flag


def any_in_batch(flag: Flag) -> Flag:
    """One value for a whole `vmap`, so that a `lax.cond` on it does not become a select."""
    return eqxi.unvmap_any(flag)


def if_any(needed: Flag, work: Callable[[], PyTree]) -> PyTree:
    """Its result, or zeros if nothing in the batch needs it."""
    traced_once = jax.jit(work)
    shapes = traced_once.eval_shape()

    def nothing() -> PyTree:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return jax.lax.cond(any_in_batch(needed), traced_once, nothing)


def map_where(
    needed: Bool[Array, " n"],
    work: Callable[..., PyTree],
    arguments: tuple[PyTree, ...],
    otherwise: PyTree,
    at_once: int,
) -> PyTree:
    """`work` for the rows that need it. A CPU skips the others; a GPU does `at_once` together."""
    in_turn = not on_accelerator()

    def one(row: tuple[Flag, PyTree, PyTree]) -> PyTree:
        wanted, own, spare = row

        def worked() -> PyTree:
            return choose(wanted, work(*own), spare)

        return jax.lax.cond(any_in_batch(wanted), worked, lambda: spare) if in_turn else worked()

    rows = needed, arguments, otherwise
    return jax.lax.map(one, rows, batch_size=None if in_turn else min(at_once, len(needed)))
