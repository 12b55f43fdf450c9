"""Interests that are linear in the locations of a joint likelihood."""

import jax
import numpy as np
from jaxtyping import Array

from .._jaxpr.compiling import quick_jit
from .._jaxpr.tracing import eagerly, is_traced
from .interest import Interest
from .problem import Problem

_SIZES = np.array([0.1, 1.0, 1.0, 1.0, 3.0, 3.0])
_SAME = 1e-7


@quick_jit(lambda *_: 1)
def _gradients(interest: Interest, points: Array) -> Array:
    return jax.vmap(jax.grad(interest.psi))(points)


def is_a_location(problem: Problem) -> bool:
    """Then any prior that is flat in the locations matches, since the information is too."""
    likelihood, interest = problem.likelihood, problem.target.interest
    if not likelihood.locations:
        return False
    if problem.target.is_coordinate:
        return problem.target.index in likelihood.locations
    if is_traced(interest):
        return False
    size = len(likelihood.coordinates)
    points = _SIZES[:, None] * np.random.default_rng(0).normal(size=(len(_SIZES), size))
    with eagerly():
        # In units of psi, lest a steep link be lost in rounding error.
        steepness = np.abs(np.asarray(_gradients(interest, 1e-6 * points))[0])
        gradients = np.asarray(_gradients(interest, points / np.maximum(steepness, 1.0)))
    constant = np.all(np.abs(gradients - gradients[0]) <= _SAME * np.abs(gradients[0]))
    return bool(constant and not np.delete(gradients[0], likelihood.locations).any())
