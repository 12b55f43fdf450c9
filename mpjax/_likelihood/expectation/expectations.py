"""Expected information and the other cumulants of the score, in unconstrained coordinates.

A row's information is I(θ) = Σₖ wₖ f(yₖ; θ) s(yₖ; θ) s(yₖ; θ)′, over nodes yₖ with weights wₖ,
where s is the score. The identities of Bartlett (1953) check both the nodes and the density.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from ..._jaxpr.compiling import quick_jit
from ..._numerics.derivatives import taylor, with_slopes
from ..._numerics.linalg import TINY, diagonal, dot, product
from ..._numerics.shapes import Matrix, Point, Responses
from ..likelihood import Audit, Covariances, Expected, Likelihood
from ..rough import rough_information_of_rows
from ..rows import RowPoint, Rows, localise
from .nodes import Nodes, discretise, nodes_per_row
from .sampling import draw_rows

TOLERATED_ERROR = 1e-6
"""The most by which total mass and the standardised mean score may miss 1 and 0 in use."""


def _cross(mass: Array, left: Array, right: Array) -> Array:
    """The sum of mass times left times right'; the nodes, if any, run along the last axis."""
    return product((mass * left).reshape(len(left), -1), right.reshape(len(right), -1).T)


def _sum(terms: list[Array]) -> Array:
    return sum(terms[1:], start=terms[0])


def _moments(nodes: Nodes, delta: Array) -> tuple[Matrix, tuple[Array, Array] | None]:
    """The score's covariance; and the log of the total mass with its slope, if there is one."""
    scored = [with_slopes(piece, delta) for piece in nodes.pieces]
    covariance = _sum([_cross(jnp.exp(log_mass), score, score) for log_mass, score in scored])
    return covariance, nodes.log_total and with_slopes(nodes.log_total, delta)


def _formula(likelihood: Likelihood, row_point: RowPoint) -> Array:
    if likelihood.information is None:
        # The Hessian of a canonical model is the same at every response.
        return -taylor(
            lambda d: likelihood.log_density(row_point.shift(d), jnp.zeros(())), row_point.origin
        )[2]
    slopes = jnp.exp(likelihood.shared_coordinates.log_slopes(row_point.shared))
    slopes = jnp.append(1.0, slopes) if likelihood.coefficients else slopes
    matrix = likelihood.information(*likelihood.declared(row_point), row_point.x)
    return matrix * slopes[:, None] * slopes[None, :]


def _defects(totals: tuple[Array, Array] | None, information: Matrix) -> tuple[Array, ...]:
    """What `_error` needs from one row."""
    if totals is None:
        return ()
    log_total, mean_score = totals
    return jax.lax.stop_gradient((jnp.abs(log_total), jnp.abs(mean_score), diagonal(information)))


def _error(defects: tuple[Array, ...], rows: Rows) -> Array:
    if not defects:
        return jnp.zeros(())
    mass, mean_score, variance = (rows.sum(defect) / rows.n for defect in defects)
    return jnp.maximum(mass, jnp.max(mean_score / jnp.sqrt(variance + TINY)))


def _cost(likelihood: Likelihood, order: int) -> int:
    return (
        nodes_per_row(likelihood, likelihood.resolution)
        * (len(likelihood.shared_coordinates) + 1) ** order
    )


def summed(
    likelihood: Likelihood,
    rows: Rows,
    design: Array,
    information: Array,
    slopes: Array,
    error: Array,
) -> Expected:
    """From each row's information in its local parameters, and its derivatives in them."""

    def slope(direction: Array) -> Array:
        def contract(row: Array, tensor: Array) -> Array:
            return dot(tensor, localise(row, direction)).T

        local = jax.vmap(contract)(design, slopes)
        return likelihood.total(rows, design, local)[0]

    return Expected(likelihood.total(rows, design, information)[0], error, slope)


def work_of_one_pass(likelihood: Likelihood, point: Point, rows: Rows) -> int:
    """For `quick_jit`, of code that runs a few times in all where a solver's runs hundreds."""
    distinct = rows.length if rows.differ else 1
    return distinct * nodes_per_row(likelihood, likelihood.resolution) // 100


def _identities(likelihood: Likelihood, row_point: RowPoint) -> tuple[Matrix, tuple[Array, ...]]:
    """One row's information, and what `_verdict` needs of it."""
    nodes = discretise(likelihood, row_point, check_exact=True)
    assert nodes.log_total is not None
    moments = functools.partial(_moments, nodes)
    (information, (log_total, first)), (_, (_, second)) = with_slopes(moments, row_point.origin)
    sizes = map(jnp.abs, (log_total, first, diagonal(second)))
    return information, (log_total, *sizes, diagonal(information))


def _verdict(log_total: Array, mass: Array, first: Array, second: Array, variance: Array) -> Audit:
    mean_score = jnp.max(first / jnp.sqrt(variance + TINY))
    error = jnp.max(jnp.stack([mass, mean_score, jnp.max(second / (variance + TINY))]))
    return Audit(jnp.exp(log_total), jnp.where(jnp.isnan(error), jnp.inf, error), mean_score)


def audit_of_row(likelihood: Likelihood, row_point: RowPoint) -> tuple[Matrix, Audit]:
    """With the row's information in its local parameters."""
    information, defects = _identities(likelihood, row_point)
    return information, _verdict(*defects)


class Independent(Likelihood):
    """A sum over rows, whose expectations are sums over each row's nodes."""

    def has_formula(self, rows: Rows) -> bool:
        given = self.information is not None or self.structure == "canonical"
        return given and rows.censoring is None

    def expected(self, point: Point, rows: Rows) -> Expected:
        """XLA drops the work for `slope` if it is not called."""
        by_formula = self.has_formula(rows)

        def one(row_point: RowPoint) -> tuple[PyTree, ...]:
            if by_formula:
                pair = with_slopes(lambda d: _formula(self, row_point.shift(d)), row_point.origin)
                return row_point.design, *pair, ()
            nodes = discretise(self, row_point)
            moments = functools.partial(_moments, nodes)
            (information, totals), (slopes, _) = with_slopes(moments, row_point.origin)
            return row_point.design, information, slopes, _defects(totals, information)

        cost = 1 if by_formula else _cost(self, 2)
        design, information, slopes, defects = self.over_rows(one, point, rows, cost=cost)
        return summed(self, rows, design, information, slopes, _error(defects, rows))

    def score_skewness(self, point: Point, rows: Rows, direction: Array) -> Array:
        if self.structure == "canonical":
            return dot(self.expected(point, rows).slope(direction), direction)

        def one(row_point: RowPoint) -> tuple[Array, Array]:
            step = localise(row_point.design, direction)
            nodes, terms = discretise(self, row_point), []
            for piece in nodes.pieces:
                log_mass, score = with_slopes(piece, row_point.origin)
                along = jnp.tensordot(step, score, axes=1)
                terms.append(_cross(jnp.exp(log_mass), score, along[None] ** 2)[:, 0])
            return row_point.design, _sum(terms)

        per_row = self.over_rows(one, point, rows, cost=_cost(self, 1))
        return self.total(rows, *per_row)[0]

    def covariances(self, first: Point, second: Point, rows: Rows) -> Covariances:

        def one(row_point: RowPoint) -> tuple[PyTree, ...]:
            nodes = discretise(self, row_point)
            step = localise(row_point.design, second - first)
            terms = []
            for piece in nodes.pieces:
                log_mass, score = with_slopes(piece, row_point.origin)
                other_mass, other_score = with_slopes(piece, step)
                against = jnp.concatenate([score, other_score, (log_mass - other_mass)[None]])
                terms.append(_cross(jnp.exp(log_mass), score, against))
            own, cross, ratio = jnp.split(_sum(terms), np.array([1, 2]) * len(step), axis=1)
            totals = nodes.log_total and with_slopes(nodes.log_total, row_point.origin)
            return row_point.design, own, cross, ratio[:, 0], _defects(totals, own)

        *tensors, defects = self.over_rows(one, first, rows, cost=_cost(self, 1))
        own, cross, ratio = self.total(rows, *tensors)
        return Covariances(own, cross, ratio, _error(defects, rows))

    def audit(self, point: Point, rows: Rows) -> Audit:
        """The second identity has the information's integrand, so its defect is that error."""
        per_row = self.over_rows(
            lambda row_point: _identities(self, row_point)[1],
            point,
            rows,
            cost=_cost(self, 2),
        )
        return _verdict(*(rows.sum(column) / rows.n for column in per_row))

    def values_per_data_set(self, rows: Rows, *, varying: bool = True) -> int:
        distinct = rows.length if rows.differ else 1
        nodes = 1 if self.has_formula(rows) else nodes_per_row(self, self.resolution)
        return max(distinct * nodes, rows.length if varying else 1) * len(self.coordinates)

    def draw(self, point: Point, rows: Rows, key: PRNGKeyArray) -> Responses:
        return draw_rows(self, point, rows, key)

    def rough_information(self, point: Point, y: Responses, rows: Rows) -> Matrix:
        return rough_information_of_rows(self, point, y, rows)


@quick_jit(work_of_one_pass)
def audit(likelihood: Likelihood, point: Point, rows: Rows) -> Audit:
    return likelihood.audit(point, rows)
