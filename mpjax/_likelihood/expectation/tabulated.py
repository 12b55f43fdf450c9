"""The expected information from a `Table`, by the chain rule."""

import functools
import math
import operator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..._jaxpr.frozen import Frozen
from ..._numerics import chebyshev
from ..._numerics.derivatives import with_each_slope, with_slopes
from ..._numerics.shapes import Point
from ..likelihood import Likelihood
from ..rows import RowPoint, Rows
from ..table import Table, factor_from
from .expectations import Expected, summed


def numbers_of(
    likelihood: Likelihood, inner: Frozen | None, row_point: RowPoint
) -> tuple[Array, ...]:
    """Those that a row's information depends on. Kept apart, the shared ones are not mapped."""
    if inner is not None:
        return inner(*likelihood.declared(row_point), row_point.x)
    return (*[row_point.predictor] * (likelihood.coefficients > 0), *row_point.shared)


def _product(a: list[Any], b: list[Any]) -> Any:
    """Of two rows of a triangular matrix, which leave out their zeros."""
    return sum(u * v for u, v in zip(a, b, strict=False))


def _one_row(likelihood: Likelihood, table: Table, row_point: RowPoint) -> tuple[PyTree, ...]:
    def place(delta: Array) -> list[Array]:
        numbers = numbers_of(likelihood, table.inner, row_point.shift(delta))
        return [axis.unconstrain(v) for axis, v in zip(table.axes, numbers, strict=True)]

    here, size = place(row_point.origin), len(table.axes)
    scaled = [(u - table.centre[j]) / table.half_widths[j] for j, u in enumerate(here)]
    inside = functools.reduce(operator.and_, (jnp.abs(t) <= 1 for t in scaled))
    clipped = [jnp.clip(scaled[j], -1.0, 1.0) for j in table.order]
    series = chebyshev.value_at(table.coefficients, clipped).reshape(size + 1, -1)
    values, *slopes = (jnp.unstack(row) for row in jnp.unstack(series))
    varying = [j for j in range(size) if table.sizes[j] > 1]

    def factor(moved: list[Array]) -> list[list[Array]]:
        """Right to first order, which is all that is taken."""
        entries = [
            sum((slopes[j][e] * (moved[j] - here[j]) for j in varying), value)
            for e, value in enumerate(values)
        ]
        return factor_from(entries, size)

    def as_tuples(delta: Array) -> tuple[tuple[Array, ...], ...]:
        if table.inner is None:
            rows = factor(place(delta))
        else:
            moved, jacobian = with_each_slope(place, delta)
            own = factor(moved)
            rows = [
                [sum(along[i] * own[i][j] for i in range(j, size)) for j in range(size)]
                for along in jacobian
            ]
        return tuple(tuple(_product(a, b) for b in rows) for a in rows)

    def as_matrix(delta: Array) -> Array:
        moved, jacobian = with_slopes(place, delta)
        own = jnp.array([[*row, *[0.0] * (size - len(row))] for row in factor(moved)])
        rows = own if table.inner is None else jnp.stack(jacobian, axis=1) @ own
        return jnp.sum(rows[:, None] * rows[None, :], axis=-1)

    if likelihood.is_small:
        return row_point.design, *with_each_slope(as_tuples, row_point.origin), inside
    return row_point.design, *with_slopes(as_matrix, row_point.origin), inside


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
