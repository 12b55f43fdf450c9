"""The likelihood ratio and Wald's statistic of a joint hypothesis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._fitting.constrained import maximum_under
from ..._fitting.maximum import covariance_of
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.rows import Rows
from ..._numerics.linalg import SINGULAR_BELOW, dot, quadratic
from ..._numerics.quadratic import Maximum
from ..._numerics.record import Record
from ..._numerics.shapes import Code, Point, Responses, Scalar
from ..._numerics.statuses import first_problem
from ..._status import Status
from .hypothesis import Hypothesis

_HIGHER_THAN_ROUNDING = 1e-5


class _Side(NamedTuple):
    """What is kept of the fit under the null or the alternative."""

    point: Point
    value: Scalar
    status: Code


class Question(Record):
    """A hypothesis, and the fit to the data set of which it is asked."""

    likelihood: Likelihood
    rows: Rows
    y: Responses
    best: Maximum
    hypothesis: Hypothesis

    def fit(self, y: Responses, side: Array, start: Point, follow: Scalar | float = 1.0) -> _Side:
        data, null = (self.likelihood, y, self.rows), self.hypothesis.side(side)
        found = maximum_under(data, null, start, self.best.inverse.matrix, follow)
        return _Side(found.local.point, found.local.value, found.value_status)


class Ratio(NamedTuple):
    value: Scalar
    point: Point
    """The fit under the null."""
    status: Code


def ratio_of(fits: _Side) -> Ratio:
    """From the fits under the null and the alternative, stacked."""
    value = 2 * (fits.value[1] - fits.value[0])
    higher = jnp.where(value < -_HIGHER_THAN_ROUNDING, Status.LOCAL_MAXIMUM, Status.OK)
    return Ratio(jnp.maximum(value, 0.0), fits.point[0], first_problem(*fits.status, higher))


def likelihood_ratio(
    question: Question, follows: tuple[float, ...] = (1.0,), nested: bool = True
) -> Ratio:
    """Each fit is the best from as many starts as there are `follows`.

    Unless it may be `nested` in the whole model, the alternative is fitted already.
    """
    count, (start, top) = 1 + nested, question.best.local[:2]
    sides, shares = np.repeat(np.arange(count), len(follows)), np.tile(follows, count)
    fits = jax.lax.map(lambda at: question.fit(question.y, at[0], start, at[1]), (sides, shares))
    values = jnp.where(fits.status == Status.OK, fits.value, -jnp.inf).reshape(count, -1)
    chosen = jnp.argmax(values, axis=1) + len(follows) * np.arange(count)
    fits = jax.tree.map(lambda leaf: leaf[chosen], fits)
    found = ratio_of(fits if nested else fits._replace(value=jnp.append(fits.value, top)))
    return found._replace(status=first_problem(wald(question)[1], found.status))


def wald(question: Question) -> tuple[Scalar, Code]:
    """On the interests' own scales. The status says whether they are independent."""
    hypothesis, point = question.hypothesis, question.best.local.point
    interests = hypothesis.interests

    def values(at: Point) -> Array:
        return interests.declared(interests.psi(at))

    def distance(side: Array) -> tuple[Scalar, Array]:
        null = hypothesis.side(side)
        precision = null.normals(jax.jacfwd(values)(point), covariance_of(question.best)).precision
        misses = dot(null.weights, values(point) - interests.declared(null.psi))
        return quadratic(precision.matrix, misses), precision.conditioning > SINGULAR_BELOW

    distances, independent = jax.vmap(distance)(jnp.arange(2))
    status = jnp.where(jnp.all(independent), Status.OK, Status.SINGULAR_INFORMATION)
    return jnp.maximum(distances[0] - distances[1], 0.0), status
