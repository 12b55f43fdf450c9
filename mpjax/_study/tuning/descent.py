"""Descend on the objective with optax, and find the Monte Carlo uncertainty of the result."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ..._errors import MpjaxError
from ..._numerics.linalg import TINY
from .objective import Objective, loss
from .reweighting import Sample

FOLDS = 32
MOST_ELEMENTS_WITH_SE = 64

LBFGS = optax.lbfgs()
"""Common random numbers make the objective smooth and fixed, which suits a quasi-Newton method."""
_SHARE_OF_NOISE, _SETTLED = 1e-3, 1e-5
"""A change in the objective that is not worth a step: of its Monte Carlo noise, and of itself."""
_NO_STEP = 1e-4
_FLAT_BELOW = 1e-4
"""An eigenvalue of the scaled Hessian along which the objective does not pin q down."""


class Descent(NamedTuple):
    qs: np.ndarray
    losses: np.ndarray
    converged: bool


def _update(
    value_fn: Callable[[Array], Array], q: Array, state: Any, optimizer: Any
) -> tuple[Array, Any, Array]:
    """The next q and state, and the loss at this q, or NaN if it has no finite gradient."""
    if optimizer is LBFGS:
        value, grad = optax.value_and_grad_from_state(value_fn)(q, state=state)
    else:
        value, grad = jax.value_and_grad(value_fn)(q)
    updates, following = optax.with_extra_args_support(optimizer).update(
        grad, state, q, value=value, grad=grad, value_fn=value_fn
    )
    following = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), following, state)
    # The line search would stay put on a NaN gradient, which looks like convergence.
    value = jnp.where(jnp.all(jnp.isfinite(jnp.asarray(grad))), value, jnp.nan)
    return q + updates, following, value  # pyright: ignore[reportOperatorIssue, reportReturnType]


@functools.partial(jax.jit, static_argnames="optimizer")
def step(
    objective: Objective, q: Array, state: Any, sample: Sample, optimizer: Any
) -> tuple[Array, Any, Array]:
    return _update(lambda at: loss(objective, at, sample), q, state, optimizer)


def minimise(value_fn: Callable[[Array], Array], q: Array, steps: int) -> Array:
    """L-BFGS in one compiled loop, for a loss that is too cheap to be worth watching."""

    def advance(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        q, state, number, _ = carry
        following, state, _ = _update(value_fn, q, state, LBFGS)
        following = jnp.where(jnp.all(jnp.isfinite(following)), following, q)
        return following, state, number + 1, jnp.max(jnp.abs(following - q))

    first = (q, LBFGS.init(q), jnp.array(0), jnp.array(jnp.inf))
    return jax.lax.while_loop(lambda c: (c[2] < steps) & (c[3] > _NO_STEP), advance, first)[0]


def initial_state(optimizer: Any, q: np.ndarray) -> Any:
    """With no weak types, which the first step would change and so compile twice."""
    return jax.tree.map(np.asarray, jax.jit(optimizer.init)(q))


def descend(
    objective: Objective, start: np.ndarray, sample: Sample, optimizer: Any, steps: int
) -> Descent:
    q, state, qs, losses = start, initial_state(optimizer, start), [], []
    # Changes far below the objective's own Monte Carlo noise are not worth a step.
    noise = 0.0 if callable(objective.measure) else _SHARE_OF_NOISE / sample.r.shape[1]
    patience = 2 if optimizer is LBFGS else 10
    for _ in range(steps + 1):
        following, state, value = jax.device_get(step(objective, q, state, sample, optimizer))
        if not np.isfinite(value):
            break
        qs.append(q)
        losses.append(float(value))
        recent = losses[-patience - 1 :]
        if len(recent) > patience and np.ptp(recent) <= noise + _SETTLED * abs(recent[-1]):
            return Descent(np.array(qs), np.array(losses), True)
        q = following
    if not losses:
        raise MpjaxError(
            "The objective or its gradient is not finite at start. Check that the prior's "
            "log_density, and its derivative in q, are finite on the whole initial surface."
        )
    return Descent(np.array(qs), np.array(losses), False)


@jax.jit
def _sandwich_parts(objective: Objective, q: Array, sample: Sample) -> tuple[Array, Array]:
    def fold(leaf: Array) -> Array:
        return jnp.moveaxis(leaf.reshape(len(leaf), -1, FOLDS, *leaf.shape[2:]), 2, 0)

    gradient = jax.grad(loss, argnums=1)
    gradients = jax.lax.map(lambda part: gradient(objective, q, part), jax.tree.map(fold, sample))

    def column(direction: Array) -> Array:
        return jax.jvp(lambda at: gradient(objective, at, sample), (q,), (direction,))[1]

    return gradients, jax.lax.map(column, jnp.eye(len(q)))


def standard_errors(objective: Objective, q: np.ndarray, sample: Sample) -> np.ndarray:
    """The sandwich estimate, with the gradient's variance taken over folds of the replicates.

    An element that the objective does not pin down gets infinity.
    """
    if len(q) > MOST_ELEMENTS_WITH_SE:
        return np.full(len(q), np.nan)
    gradients, hessian = jax.device_get(_sandwich_parts(objective, q, sample))
    if not (np.isfinite(hessian).all() and np.isfinite(gradients).all()):
        return np.full(len(q), np.nan)
    scale = np.sqrt(np.abs(np.diag(hessian))) + math.sqrt(TINY)
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    firm = values > _FLAT_BELOW
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T / scale / scale[:, None]
    errors = np.std(gradients @ inverse, axis=0, ddof=1) / np.sqrt(FOLDS)
    return np.where(np.linalg.norm(vectors[:, ~firm], axis=1) > 0.05, np.inf, errors)
