"""A linear normal model's posterior, integrated over its variance components alone.

Given those, the locations are normal, or Student's t once a common scale is integrated out. The
components are left with the restricted likelihood (Harville, 1974). Their prior is Jeffreys' for
that likelihood, which is the reference prior (Berger, De Oliveira and Sansó, 2001).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._likelihood.rows import Rows
from ..._model.dependent.extension import LEAST_FACTOR, Extensible
from ..._model.dependent.gaussian import Matrices, inner, inverses, traces
from ..._numerics.blocks import map_in_blocks
from ..._numerics.linalg import applied, dot, invert, product, quadratic
from ..._numerics.shapes import Code, Point, Responses, Scalar
from ..._status import Status
from .centring import SETTLED, Spread, recentred, stencil
from .rules import Rule

_MOST_STEPS = 30
_VALUES_AT_ONCE = 2**18
_NO_INFORMATION = 1e-9

_Components = Float[Array, " components"]
"""In the coordinates of `Extensible.extended`."""


class Given(NamedTuple):
    """What is known at one value of the components."""

    log_weight: Scalar
    log_evenness: Scalar
    """A further factor of the prior, for an interest in the locations."""
    shift: Scalar
    """Of a linear interest from its estimate."""
    variance: Scalar
    """Of that interest, in units of the squared scale."""
    squares: Scalar
    """The weighted sum of squared residuals."""
    signed_parameters: Point
    """Each parameter's value as an interest."""


class _Fit(NamedTuple):
    precision: Matrices
    weighted_design: Float[Array, "p blocks size"]
    """V⁻¹X."""
    covariance: Float[Array, "p p"]
    coefficients: Float[Array, " p"]
    squares: Scalar
    log_likelihood: Scalar


class Data(NamedTuple):
    """It holds no interest, so that all of them share one compiled program."""

    likelihood: Extensible
    y: Responses
    rows: Rows
    point: Point
    """The estimate."""
    status: Code


class _Regression:
    """Generalised least squares of the estimate's residuals on the locations."""

    def __init__(self, data: Data) -> None:
        self.data, self.likelihood = data, data.likelihood
        self.locations = np.array(self.likelihood.locations)

        def residuals(point: Point) -> list[Array]:
            return [part.residual for part in self.likelihood.parts(point, data.y, data.rows)]

        steps = -np.eye(len(data.point))[self.locations]
        own, designs = jax.vmap(
            lambda s: jax.jvp(residuals, (data.point,), (s,)), out_axes=(None, 0)
        )(steps)
        self.columns, *rest = (
            jnp.concatenate([x, e[None]]) for x, e in zip(designs, own, strict=True)
        )
        self.rest = sum(inner(columns, columns) for columns in rest)

    def covariance(self, components: _Components) -> Matrices:
        return self.likelihood.extended(components, self.data.point, self.data.rows).covariance

    def solve(self, covariance: Matrices) -> _Fit:
        """The restricted log-likelihood is -½ (log|V| + log|X′V⁻¹X| + S), with S the `squares`.

        Integrating a common scale out puts log S, times its degrees of freedom, for S.
        """
        precision, log_det = inverses(covariance)
        weighted = applied(precision, self.columns)
        gram = inner(self.columns, weighted) + self.rest
        inverse = invert(gram[:-1, :-1])
        coefficients = dot(inverse.matrix, gram[:-1, -1])
        squares = gram[-1, -1] - dot(coefficients, gram[:-1, -1])
        degrees = self.likelihood.degrees(self.data.rows)
        misfit = squares if degrees is None else degrees * jnp.log(squares)
        value = -(log_det + inverse.log_det + misfit) / 2
        return _Fit(precision, weighted[:-1], inverse.matrix, coefficients, squares, value)

    def log_prior(self, fit: _Fit, slopes: Float[Array, "k blocks size size"]) -> Scalar:
        """½ log|I|, where I_ij ∝ tr(P V_i P V_j) and V_i are the `slopes` (Harville, 1977).

        P = V⁻¹ - V⁻¹X C X′V⁻¹, with C = (X′V⁻¹X)⁻¹, is multiplied out so that it is never formed.
        """
        a = product(fit.precision, slopes)  # V⁻¹V_i
        b = applied(slopes[:, None], fit.weighted_design)  # V_i V⁻¹X
        weighted = product(fit.covariance, applied(fit.precision, b).reshape(*b.shape[:2], -1))
        c = product(fit.covariance, jax.vmap(inner, (None, 0))(fit.weighted_design, b))  # C X′V⁻¹b
        whole = traces(a, a)
        information = whole - 2 * inner(b, weighted) + traces(c, c)
        if self.likelihood.scale is not None:
            with_scale = jnp.einsum("kbii->k", a) - jnp.einsum("kii->k", c)  # tr(P V_i)
            free = self.data.rows.n - len(self.locations)
            information -= with_scale * with_scale[:, None] / free
        inverse = invert(information)
        # Fixed terms may take up all that the groups could say of their variance.
        informed = jnp.all(jnp.diagonal(information) > _NO_INFORMATION * jnp.diagonal(whole))
        return jnp.where(informed & (inverse.conditioning > 0), inverse.log_det / 2, jnp.nan)


def _log_evenness(precision: Matrices, patterns: tuple[Matrices, ...]) -> Scalar:
    """Half the log of the effective number of groups, (Σw)² / Σw², where w are their weights.

    The reference prior favours the small variances at which one precise group outweighs all the
    others, and a test of a mean then rejects too often. In a balanced design this is constant.
    """
    if len(patterns) != 1:  # Crossed terms are uneven even when they are balanced.
        return jnp.zeros(())
    weights = product(precision, patterns[0])[None]
    return jnp.log(jnp.einsum("kbii->", weights)) - jnp.log(traces(weights, weights)[0, 0]) / 2


def _spread(data: Data) -> Spread:
    """Of the posterior of the components."""
    regression, likelihood = _Regression(data), data.likelihood
    taken = [*likelihood.locations, *filter(None, [likelihood.scale])]
    nonnegative, size = np.delete(likelihood.coordinates.nonnegative, taken), likelihood.components

    def log_density(components: _Components) -> Scalar:
        """With a smooth stand-in for the prior, which falls off at the least factor."""
        prior = jnp.sum(nonnegative * jax.nn.log_sigmoid(components - np.log(LEAST_FACTOR)))
        return regression.solve(regression.covariance(components)).log_likelihood + prior

    def advance(state: tuple[Spread, Scalar, Array]) -> tuple[Spread, Scalar, Array]:
        values = jax.vmap(lambda z: log_density(state[0].at(z)))(stencil(size))
        return *recentred(state[0], values)[:2], state[2] + 1

    def unsettled(state: tuple[Spread, Scalar, Array]) -> Array:
        return (state[1] > SETTLED) & (state[2] < _MOST_STEPS)

    moved = jnp.where(data.status == Status.OK, jnp.inf, 0.0)
    initial = Spread(jnp.zeros(size), jnp.eye(size) / 2), moved, jnp.array(0)
    return jax.lax.while_loop(unsettled, advance, initial)[0]


def _with_an_edge_at_zero(spread: Spread, rule: Rule) -> Spread:
    """The prior has a jump there, which inside a cell would cause an error of first order."""
    points, root = jnp.asarray(rule.points)[:, 0], spread.root[0, 0]
    edges = spread.centre + root * (points[2:-1:3] + points[3::3]) / 2
    nearest = edges[jnp.argmin(jnp.abs(edges))]
    return spread._replace(centre=spread.centre - jnp.clip(nearest, -root, root))


def sample(data: Data, rule: Rule, gradient: Point) -> Given:
    """At each point of the rule, centred on the posterior of the components."""
    regression, likelihood, rows = _Regression(data), data.likelihood, data.rows
    spread = _spread(jax.lax.stop_gradient(data))
    if likelihood.components == 1:
        spread = _with_an_edge_at_zero(spread, rule)
    gradient = gradient[regression.locations]

    def at(z: Array) -> Given:
        components = spread.at(z)
        found = likelihood.extended(components, data.point, rows)
        slopes = jax.vmap(lambda s: jax.jvp(regression.covariance, (components,), (s,))[1])(
            np.eye(len(z))
        )
        fit = regression.solve(found.covariance)
        value = fit.log_likelihood + regression.log_prior(fit, slopes) + found.log_factor
        evenness = _log_evenness(fit.precision, found.patterns)
        shift, variance = dot(gradient, fit.coefficients), quadratic(fit.covariance, gradient)
        return Given(value, evenness, shift, variance, fit.squares, found.signed_parameters)

    size = max(1, _VALUES_AT_ONCE // (regression.columns.size * regression.columns.shape[-1]))
    given = map_in_blocks(at, jnp.asarray(rule.points), size)
    return given._replace(log_weight=given.log_weight + rule.log_weights)
