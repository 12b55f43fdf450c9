"""The expected information from a `Table`, by the chain rule."""

import functools
import math
import operator

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..._jaxpr.frozen import Frozen
from ..._numerics import chebyshev
from ..._numerics.derivatives import with_slopes
from ..._numerics.shapes import Point
from ..likelihood import Expected, Likelihood
from ..rows import RowPoint, Rows
from ..table import Table, factor_from
from .expectations import summed


def numbers_of(
    likelihood: Likelihood, inner: Frozen | None, row_point: RowPoint
) -> tuple[Array, ...]:
    """Those that a row's information depends on. Kept apart, the shared ones are not mapped."""
    if inner is not None:
        return inner(*likelihood.declared(row_point), row_point.x)
    return (*[row_point.predictor] * (likelihood.coefficients > 0), *row_point.shared)


def _one_row(likelihood: Likelihood, table: Table, row_point: RowPoint) -> tuple[PyTree, ...]:
    def coordinates(delta: Array) -> list[Array]:
        numbers = numbers_of(likelihood, table.inner, row_point.shift(delta))
        return [axis.unconstrain(v) for axis, v in zip(table.axes, numbers, strict=True)]

    here, size = coordinates(row_point.origin), len(table.axes)
    scaled = [(u - table.centre[j]) / table.half_widths[j] for j, u in enumerate(here)]
    inside = functools.reduce(operator.and_, (jnp.abs(t) <= 1 for t in scaled))
    clipped = [jnp.clip(scaled[j], -1.0, 1.0) for j in table.order]
    series = chebyshev.value_at(table.coefficients, clipped).reshape(size + 1, -1)
    values, *slopes = (jnp.unstack(row) for row in jnp.unstack(series))
    varying = [j for j in range(size) if table.sizes[j] > 1]

    def information(delta: Array) -> Array:
        """Right to first order in `delta`, which is all that is taken."""
        moved, jacobian = with_slopes(coordinates, delta)
        entries = [
            sum((slopes[j][e] * (moved[j] - here[j]) for j in varying), value)
            for e, value in enumerate(values)
        ]
        factor = factor_from(entries, size)
        if table.inner is not None:
            factor = jnp.stack(jacobian, axis=1) @ factor
        return jnp.sum(factor[:, None] * factor[None, :], axis=-1)

    return row_point.design, *with_slopes(information, row_point.origin), inside


def tabulated(likelihood: Likelihood, point: Point, rows: Rows) -> Expected:
    """Like `expected`, with an error of 1 outside the table. It has no derivatives of its own."""
    table = likelihood.table
    assert table is not None
    sizes = zip(table.sizes, table.by_row, strict=True)
    cost = math.prod(size for size, by_row in sizes if by_row) + len(point) ** 2
    # All rows are censored alike, and the table has that in it.
    rows = rows.uncensored()
    design, information, slopes, inside = likelihood.over_rows(
        functools.partial(_one_row, likelihood, table), point, rows, cost=cost
    )
    error = jnp.where(jnp.all(inside), table.error, 1.0)
    return summed(likelihood, rows, design, information, slopes, error)
