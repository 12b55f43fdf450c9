"""The parametric bootstrap of r at the constrained fit."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Int

from ..._arguments import whole_number
from ..._fitting.constrained import Constrained, constrained_fit, reached_supremum, signed_root
from ..._fitting.maximum import Fitted, maximum_likelihood
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._model.compatibility import Feature
from ..._numerics.blocks import block_size, map_in_blocks
from ..._numerics.keys import seeded
from ..._numerics.shapes import Scalar
from ..._priors.problem import Problem
from ..._status import Status
from .base import BoundMethod, Procedure, Remarks, Statistic, Traits
from .fits import Fits
from .tails import p_value

_TIED_WITHIN = 1e-6
"""Discrete data give equal values of r, which two fits find only to this."""
TOLERATED_FAILURES = 0.05
"""The share of a simulation's fits that may fail, here and in joint tests."""


def _bootstrap(
    fitted: Fitted, constrained: Constrained, psi: Scalar, r: Scalar, key: Array, replications: int
) -> tuple[Array, Array, Array]:
    """The normal quantile of R's mid-rank among its replicates, how many failed, and a status."""
    system, truth = fitted.system, constrained.local.point

    def replicate(own_key: Array) -> Array:
        y = system.likelihood.draw(truth, system.rows, own_key)
        again = Fitted(system, y, maximum_likelihood(system.likelihood, y, system.rows, truth))
        # The constrained fit starts from the truth, which is on the surface and never runs away.
        from_truth = fitted.best._replace(local=fitted.best.local._replace(point=truth))
        root, status = signed_root(again, constrained_fit(Fitted(system, y, from_truth), psi), psi)
        # A separated replicate has reached its supremum, so its r is right, and must be counted.
        reached = reached_supremum(again.best)
        return jnp.where(reached & (status == Status.OK), root, jnp.nan)

    size = block_size(system.rows.length * len(truth))
    roots = map_in_blocks(replicate, jax.random.split(key, replications), size)
    failed = jnp.sum(jnp.isnan(roots))
    rank = jnp.sum(roots < r - _TIED_WITHIN) + jnp.sum(jnp.abs(roots - r) <= _TIED_WITHIN) / 2
    status = jnp.where(failed > TOLERATED_FAILURES * replications, Status.BOOTSTRAP_FAILED, 0)
    return special.ndtri((rank + 0.5) / (replications - failed + 1)), failed, status


class _Bound(BoundMethod):
    replications: int = eqx.field(static=True)
    seed: Int[Any, ""]

    @property
    def traits(self) -> Traits:
        return Traits(draws=self.replications)

    def needs_nodes(self, likelihood: Likelihood, rows: Rows) -> bool:
        return likelihood.sampler is None

    def statistic(self, fits: Fits) -> Scalar:
        pair = fits.pair
        key = seeded(self.seed) if pair.key is None else jax.random.fold_in(pair.key, self.seed)
        z, failed, status = _bootstrap(
            pair.fitted, fits.null_fit, pair.psi, fits.r, key, self.replications
        )
        fits.flag(status)
        fits.report(detail=failed.astype(float))
        return z

    def remarks(self, statistic: Statistic, prepared: None) -> Remarks:
        notes, failed = [], float(statistic.detail)
        if failed:
            notes.append(f"{failed:.0f} bootstrap data sets had no fit and are left out.")
        if p_value(float(statistic.z), "two-sided") * (self.replications - failed + 1) < 1.5:
            notes.append(
                "r is beyond every bootstrap replicate, so the true p-value may be far smaller. "
                "Use more replications."
            )
        return Remarks(tuple(notes))


class Bootstrap(Procedure):
    """The parametric bootstrap of r at the constrained fit (DiCiccio, Martin and Stern, 2001).

    Ties count half. No one-sided p-value is below 0.5 / (replications + 1).

    Attributes:
        replications: How many data sets to draw for each null value.
        seed: Fixes the draws.
    """

    replications: int = 9999
    seed: int = 0

    feature: ClassVar[Feature] = Feature.BOOTSTRAP

    def __check_init__(self) -> None:
        whole_number("replications", self.replications, least=19)
        whole_number("seed", self.seed, least=0)

    @property
    def label(self) -> str:
        return "bootstrap"

    @property
    def description(self) -> str:
        return f"bootstrap, {self.replications} replications, seed {self.seed}"

    def data(self, likelihood: Likelihood, y: Any, rows: Rows) -> tuple[Likelihood, Any, Rows]:
        """Each observation that it draws needs a row of its own."""
        return likelihood.padded(*rows.repeated(y, "The bootstrap"))

    def bind(self, problem: Problem) -> BoundMethod:
        return _Bound(int(self.replications), np.int64(self.seed))
