"""The tests that users would otherwise report, as methods, so that they see the same data sets."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special

import mpjax as mp


def student_score(t: jax.Array, degrees: jax.Array | float) -> jax.Array:
    tail = special.betainc(degrees / 2, 0.5, degrees / (degrees + t**2)) / 2
    return -jnp.sign(t) * special.ndtri(tail)


class StudentT(mp.AbstractMethod):
    """Wald's statistic, rescaled and referred to t on the residual degrees of freedom."""

    name = "t"

    def statistic(self, fits: mp.Fits) -> jax.Array:
        degrees = fits.n - len(fits.best) + 1
        return student_score(
            (fits.estimate - fits.null) / fits.se * (degrees / fits.n) ** 0.5, degrees
        )


class Welch(mp.AbstractMethod):
    name = "Welch"

    def statistic(self, fits: mp.Fits) -> jax.Array:
        free = jnp.stack([jnp.sum(1 - fits.x), jnp.sum(fits.x)]) - 1
        parts = jnp.stack([fits.best["sd0"], fits.best["sd1"]]) ** 2 / free
        degrees = parts.sum() ** 2 / jnp.sum(parts**2 / free)
        return student_score((fits.estimate - fits.null) / parts.sum() ** 0.5, degrees)


class ChiSquare(mp.AbstractMethod):
    name = "χ²"

    def statistic(self, fits: mp.Fits) -> jax.Array:
        half_squares = fits.n * (fits.estimate / fits.null) ** 2 / 2
        return special.ndtri(special.gammainc((fits.n - len(fits.best) + 1) / 2, half_squares))


def _highest(function: Callable[[jax.Array], jax.Array], unit: jax.Array | float) -> jax.Array:
    """Where a function of a standard deviation is highest: on a grid, then between its points."""
    grid = unit * jnp.sinh(np.linspace(0, 7, 36)) / 4
    for _ in range(4):
        best = jnp.clip(jnp.argmax(jax.vmap(function)(grid)), 1, len(grid) - 2)
        grid = jnp.linspace(grid[best - 1], grid[best + 1], 11)
    return grid[jnp.argmax(jax.vmap(function)(grid))]


class HartungKnapp(mp.AbstractMethod):
    """For the mean, with tau by REML, as metafor's test="knha"."""

    name = "Hartung–Knapp"

    def statistic(self, fits: mp.Fits) -> jax.Array:
        def parts(tau: jax.Array) -> tuple[jax.Array, ...]:
            weights = 1 / (fits.x["variance"] + tau**2)
            mean = jnp.average(fits.y, weights=weights)
            return weights, mean, weights @ (fits.y - mean) ** 2

        def restricted(tau: jax.Array) -> jax.Array:
            weights, _, squares = parts(tau)
            return jnp.sum(jnp.log(weights)) - jnp.log(weights.sum()) - squares

        weights, mean, squares = parts(_highest(restricted, jnp.min(fits.x["variance"]) ** 0.5))
        se = jnp.sqrt(squares / (fits.n - 1) / weights.sum())
        return student_score((mean - fits.null) / se, fits.n - 1)


class Satterthwaite(mp.AbstractMethod):
    """As lmerTest, for a random intercept and the slope of a covariate that is the group's."""

    group: np.ndarray

    def statistic(self, fits: mp.Fits) -> jax.Array:
        sizes = np.bincount(self.group)
        averaging = np.eye(len(sizes))[self.group].T / sizes[:, None]
        means, x = averaging @ fits.y, averaging @ fits.x["design"][:, 1]
        within, free = jnp.sum((fits.y - means[self.group]) ** 2), fits.n - 2

        def parts(ratio: jax.Array) -> tuple[jax.Array, ...]:
            weights = 1 / (ratio**2 + 1 / sizes)
            dx, dy = (v - jnp.average(v, weights=weights) for v in (x, means))
            spread = weights @ dx**2
            slope = weights @ (dx * dy) / spread
            log_det = jnp.log(weights.sum() * spread) - jnp.sum(jnp.log(weights))
            return slope, spread, within + weights @ (dy - slope * dx) ** 2, log_det

        def deviance(at: jax.Array) -> jax.Array:
            _, _, squares, log_det = parts(at[0])
            return log_det + 2 * free * jnp.log(at[1]) + squares / at[1] ** 2

        ratio = _highest(lambda r: -parts(r)[3] - free * jnp.log(parts(r)[2]), 0.3)
        at = jnp.stack([ratio, jnp.sqrt(parts(ratio)[2] / free)])
        variance, (a, b) = jax.value_and_grad(lambda v: v[1] ** 2 / parts(v[0])[1])(at)
        (aa, ab), (_, bb) = jax.hessian(deviance)(at)
        degrees = variance**2 * (aa * bb - ab**2) / (a * a * bb - 2 * a * b * ab + b * b * aa)
        return student_score((parts(ratio)[0] - fits.null) / jnp.sqrt(variance), degrees)
