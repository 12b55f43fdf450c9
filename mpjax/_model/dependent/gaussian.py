"""A normal vector whose covariance is block diagonal after a fixed rotation. All is closed form."""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._likelihood.joint import JointLikelihood
from ..._likelihood.likelihood import Covariances
from ..._likelihood.rows import Rows
from ..._numerics.derivatives import taylor
from ..._numerics.linalg import applied, inverse_root, invert, product
from ..._numerics.shapes import Matrix, Point, Responses, Scalar

Vectors = Float[Array, "blocks size"]
Matrices = Float[Array, "blocks size size"]


class Part(NamedTuple):
    """Independent blocks of residuals. One covariance may serve them all."""

    residual: Vectors
    covariance: Matrices
    repeats: Scalar | float = 1.0
    """How many dimensions each covariance stands for, in traces and determinants."""


def inverses(covariance: Matrices) -> tuple[Matrices, Scalar]:
    """With the sum of the log determinants, which is NaN unless all are positive definite."""
    found = jax.vmap(invert)(covariance)
    return found.matrix, jnp.sum(jnp.where(found.conditioning > 0, found.log_det, jnp.nan))


def coloured(covariance: Matrices, white: Vectors) -> Vectors:
    root = jax.vmap(inverse_root)(covariance)
    values = applied(covariance, applied(root.matrix, white))
    return jnp.where(root.definite[:, None], values, jnp.nan)


def inner(left: Array, right: Array) -> Array:
    """The sums over all but the first axis of each, for each pair."""
    return product(left.reshape(len(left), -1), right.reshape(len(right), -1).T)


def traces(left: Array, right: Array) -> Array:
    """Of the product of each pair of stacks of matrices."""
    return inner(left, jnp.swapaxes(right, -1, -2))


class _Local(NamedTuple):
    """A part with its derivatives, which run along a new first axis."""

    part: Part
    precision: Matrices
    log_det: Scalar
    shifts: Float[Array, "d blocks size"]
    """Of the mean."""
    stretches: Float[Array, "d blocks size size"]
    """The precision times those of the covariance."""

    def information(self) -> Matrix:
        of_mean = inner(self.shifts, applied(self.precision, self.shifts))
        return of_mean + self.part.repeats * traces(self.stretches, self.stretches) / 2

    def drift(self, residual: Vectors) -> Float[Array, "d blocks size"]:
        """The derivative of each element of the score in the responses, at that residual."""
        pull = applied(self.precision, residual)
        return applied(self.precision, self.shifts) + applied(self.stretches, pull)


def _value(part: Part, precision: Matrices, log_det: Scalar) -> Scalar:
    return (
        -(part.repeats * log_det + jnp.sum(part.residual * applied(precision, part.residual))) / 2
    )


def _constant(rows: Rows) -> Scalar:
    return -rows.n * jnp.log(2 * jnp.pi) / 2


class GaussianLikelihood(JointLikelihood):
    @abc.abstractmethod
    def parts(self, point: Point, y: Responses, rows: Rows) -> list[Part]: ...

    def _locals(self, point: Point, y: Responses, rows: Rows) -> list[_Local]:
        def twice(at: Point) -> tuple[list[tuple[Array, Array]], list[Part]]:
            parts = self.parts(at, y, rows)
            return [part[:2] for part in parts], parts

        slopes, parts = jax.vmap(
            lambda step: jax.jvp(twice, (point,), (step,), has_aux=True)[1:], out_axes=(0, None)
        )(jnp.eye(len(point)))
        found = []
        for part, (of_residual, of_covariance) in zip(parts, slopes, strict=True):
            precision, log_det = inverses(part.covariance)
            found.append(
                _Local(part, precision, log_det, -of_residual, product(precision, of_covariance))
            )
        return found

    def value(self, point: Point, y: Responses, rows: Rows) -> Scalar:
        values = (_value(part, *inverses(part.covariance)) for part in self.parts(point, y, rows))
        return sum(values, start=_constant(rows))

    def observed(self, point: Point, y: Responses, rows: Rows) -> tuple[Scalar, Point, Matrix]:
        """No inverse is differentiated: the chain rule goes through the mean and the covariance."""
        each = self._locals(point, y, rows)
        pulls = [applied(local.precision, local.part.residual) for local in each]

        def tangent(at: Point) -> Scalar:
            """The log-likelihood, made linear in the mean and the covariance."""
            value = jnp.zeros(())
            for part, local, pull in zip(self.parts(at, y, rows), each, pulls, strict=True):
                value += jnp.sum(pull * (applied(part.covariance, pull) / 2 - part.residual))
                value -= part.repeats * jnp.sum(local.precision * part.covariance) / 2
            return value

        value, (_, score, hessian) = _constant(rows), taylor(tangent, point)
        for local in each:
            drift = local.drift(local.part.residual)
            value += _value(local.part, local.precision, local.log_det)
            hessian += local.part.repeats * traces(local.stretches, local.stretches) / 2
            hessian -= inner(drift, applied(local.part.covariance, drift))
        return value, score, -hessian

    def information_at(self, point: Point, rows: Rows) -> Matrix:
        terms = [local.information() for local in self._locals(point, jnp.zeros(rows.length), rows)]
        return sum(terms[1:], start=terms[0])

    def score_skewness(self, point: Point, rows: Rows, direction: Point) -> Point:
        total = jnp.zeros_like(point)
        for local in self._locals(point, jnp.zeros(rows.length), rows):
            shift, stretch = (
                jnp.tensordot(direction, a, 1) for a in (local.shifts, local.stretches)
            )
            pull = applied(local.precision, shift)
            total += (
                local.part.repeats * traces(local.stretches, product(stretch, stretch)[None])[:, 0]
            )
            total += 2 * inner(local.shifts, applied(stretch, pull)[None])[:, 0]
            total += inner(applied(local.stretches, pull), shift[None])[:, 0]
        return total

    def covariances(self, first: Point, second: Point, rows: Rows) -> Covariances:
        y, terms = jnp.zeros(rows.length), []
        for own, other in zip(
            self._locals(first, y, rows), self._locals(second, y, rows), strict=True
        ):
            apart = other.part.residual - own.part.residual
            linear = jnp.concatenate([other.drift(apart), applied(other.precision, apart)[None]])
            forms = [
                product(other.stretches, other.precision),
                (other.precision - own.precision)[None],
            ]
            forms = product(jnp.concatenate(forms), own.part.covariance)
            both = inner(own.shifts, linear) + own.part.repeats * traces(own.stretches, forms) / 2
            terms.append((own.information(), both[:, :-1], both[:, -1]))
        own, cross, ratio = jax.tree.map(lambda *parts: sum(parts), *terms)
        return Covariances(own, cross, ratio, jnp.zeros(()))
