"""The parametric bootstrap of R at the constrained fit."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special

from .._expectation.sampling import draw
from .._fitting.constrained import (
    Constrained,
    Fitted,
    constrained_fit,
    maximum_likelihood,
    signed_root,
)
from .._numerics.blocks import block_size, map_in_blocks
from .._status import Status

_TIED_WITHIN = 1e-6
_TOLERATED_FAILURES = 0.05


def bootstrap(
    fitted: Fitted, constrained: Constrained, psi: Array, r: Array, key: Array, replications: int
) -> tuple[Array, Array, Array]:
    """The normal quantile of R's mid-rank among its replicates, how many failed, and a status."""
    system, truth = fitted.system, constrained.local.point

    def replicate(own_key: Array) -> Array:
        y = draw(system.likelihood, truth, system.rows, own_key)
        again = Fitted(system, y, maximum_likelihood(system.likelihood, y, system.rows, truth))
        # The constrained fit starts from the truth, which is on the surface and never runs away.
        from_truth = fitted.best._replace(local=fitted.best.local._replace(point=truth))
        root, status = signed_root(again, constrained_fit(Fitted(system, y, from_truth), psi), psi)
        # A separated replicate has reached its supremum, so its R is right, and must be counted.
        reached = (again.best.status == Status.OK) | (again.best.status == Status.NO_FINITE_MLE)
        return jnp.where(reached & (status == Status.OK), root, jnp.nan)

    size = block_size(system.rows.n * len(truth))
    roots = map_in_blocks(replicate, jax.random.split(key, replications), size)
    failed = jnp.sum(jnp.isnan(roots))
    rank = jnp.sum(roots < r - _TIED_WITHIN) + jnp.sum(jnp.abs(roots - r) <= _TIED_WITHIN) / 2
    status = jnp.where(failed > _TOLERATED_FAILURES * replications, Status.BOOTSTRAP_FAILED, 0)
    return special.ndtri((rank + 0.5) / (replications - failed + 1)), failed, status
