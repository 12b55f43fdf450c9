"""Find a linear predictor inside a user's own density, so that the chain rule can be used.

The search reads the traced program, and accepts only what that proves: the leading parameters
reach the result through one number, which is linear in them and depends on nothing else but x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._jaxpr.bottleneck import bottleneck
from .._jaxpr.compiling import quick_jit
from .._jaxpr.frozen import Frozen, freeze, shaped
from .._jaxpr.programs import inputs_used
from .._jaxpr.tracing import eagerly, is_traced
from .domains import real
from .parameters import Parameters
from .rows import Rows


class Split(NamedTuple):
    coefficients: int
    log_density: Callable[..., Array]
    """(predictor, shared parameters, y, x)"""
    design: Callable[[Any], tuple[Array, ...]] | None
    """From x to the row of the design matrix, and the offset. None if there is no predictor."""


def _split(
    function: Frozen, parameters: Parameters, count: int, size: int, y: Any, x: PyTree
) -> Split | None:
    """At the first `count` parameters, which have `size` elements."""
    cut = bottleneck(function, count)
    if cut is None or any(cut.reads[count : len(parameters.slots) + 1]):  # The others, or y.
        return None
    zeros = np.zeros(size), np.zeros(len(parameters) - size)

    def values(coefficients: Any, shared: Any) -> list[Any]:
        return list(parameters.unpack_apart(coefficients, shared).values())

    def offset_and_row(coefficients: Any, row: PyTree) -> tuple[Array, Array]:
        def predictor(at: Array) -> Array:
            return cut.before(values(at, zeros[1]), y, row)

        return predictor(coefficients), jax.jacfwd(predictor)(coefficients)

    def log_density(predictor: Array, shared: Array, *data: Any) -> Array:
        return cut.after(predictor, values(zeros[0], shared), *data)

    slopes = jax.make_jaxpr(lambda *args: offset_and_row(*args)[1])(zeros[0], x)
    if inputs_used(slopes)[0]:
        return None
    return Split(size, log_density, lambda row: offset_and_row(jnp.zeros(size), row)[::-1])


def splits_of(
    function: Frozen, parameters: Parameters, y: Any, x: PyTree
) -> tuple[Split | None, Split]:
    """The split at a linear predictor, if there is one, and the split at none.

    The coefficients are the leading real parameters, or all but the last (a log scale).
    `function` is from `with_parameters_apart`, and `y` and `x` are examples of one row.
    """
    ranges = parameters.coordinates.ranges
    ends = [s.stop if isinstance(s, slice) else s + 1 for s in parameters.slots.values()]
    sizes = [end for end in ends if end > 1 and all(element == real for element in ranges[:end])]
    splits = (_split(function, parameters, ends.index(n) + 1, n, y, x) for n in sizes[:-3:-1])

    def whole(_: Array, theta: Array, *data: Any) -> Array:
        return function([*parameters.unpack(theta).values()], *data)

    return next(filter(None, splits), None), Split(0, whole, None)


def with_parameters_apart(
    role: str, function: Callable[..., Array], parameters: Parameters, y: Any, x: PyTree
) -> Frozen:
    """A user's density as they wrote it, with each parameter as an input of its own."""

    def whole(values: list[Array], *data: Any) -> Array:
        p = dict(zip(parameters.slots, values, strict=True))
        return shaped("log_density", parameters.call_with(function, p, *data))

    examples = [*parameters.unpack(np.zeros(len(parameters))).values()]
    return freeze(role, whole, examples, y, x, rewrite=False)


@quick_jit(lambda *_: 1)
def _all_finite(design: Frozen, x: PyTree) -> Array:
    rows, offsets = jax.vmap(design)(x)
    return jnp.isfinite(rows).all() & jnp.isfinite(offsets).all()


def is_finite_design(design: Frozen, rows: Rows) -> bool:
    """The log of a zero dose can give a good density, but no row of a design matrix."""
    if is_traced((design, rows)):
        return True
    with eagerly():
        return bool(_all_finite(design, rows.padded()[1].x))
