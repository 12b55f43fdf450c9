"""What a user's own functions draw for each replicate: covariates, censoring and responses.

They run as a small program of their own for each n. The study's kernel takes the results as data,
padded to one length, so it is compiled once for any of these functions and any n up to that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from .._errors import MpjaxError
from .._jaxpr.compiling import heavy, quick_jit
from .._jaxpr.frozen import Frozen, freeze, shaped
from .._likelihood.censoring.arrays import Censoring, censoring_of
from .._likelihood.domains import shape_of
from .._model.data import covariates
from .._model.definition import Definition
from .._numerics.blocks import map_the_first
from .._numerics.keys import example_key, numbered, seeded
from .._numerics.record import Record, static
from .._numerics.shapes import Point, Responses

_DRAWN_AT_ONCE = 256


class Keys(NamedTuple):
    rows: PRNGKeyArray
    responses: PRNGKeyArray
    methods: PRNGKeyArray


def keys_of(seed: Int[Any, ""], index: Array) -> Keys:
    """Saved studies rest on this: a replicate's draws depend only on the seed and its index."""
    return Keys(*jax.random.split(numbered(seeded(seed), index), 3))


class Drawn(NamedTuple):
    """None stands for what is fixed, or for responses that the model draws."""

    x: PyTree = None
    censoring: Censoring | None = None
    y: Responses | None = None


class RandomDesign(Record):
    rows: Frozen | None
    """From a key to (x, censoring)."""
    generate: Frozen | None
    """From the keys of the rows and of the responses, and the truth, to responses."""
    seed: Int[Any, ""]
    length: int = static()

    def draw(self, index: Array, theta: Point) -> Drawn:
        keys = keys_of(self.seed, index)
        x, censoring = (None, None) if self.rows is None else self.rows(keys.rows)
        y = None if self.generate is None else self.generate(keys.rows, keys.responses, theta)

        def padded(column: Array) -> Array:
            """With copies of the first row, as in `Rows.padded`."""
            return jnp.concatenate([column, column[:1].repeat(self.length - len(column), axis=0)])

        return jax.tree.map(padded, Drawn(x, censoring, y))


@quick_jit(heavy)
def draw_each(design: RandomDesign, indices: Array, thetas: Array, count: Array) -> Drawn:
    """For the first `count` replicates. The arrays' axes begin with (replicates, devices)."""
    on_devices = jax.vmap(design.draw)
    at_once = min(len(indices), max(_DRAWN_AT_ONCE, len(indices) // 16))
    return map_the_first(lambda each: on_devices(*each), (indices, thetas), count, at_once)


def random_rows(model: Definition, n: int | None, x: Any, observation: Any) -> Frozen | None:
    if not callable(x) and not callable(observation):
        return None
    if n is None:
        raise MpjaxError(
            "Give n: x or the censoring is a function, which needs to be told the size."
        )

    def drawn(key: PRNGKeyArray) -> tuple[PyTree, Censoring | None]:
        own = model.covariates(covariates(model, x(key, n))) if callable(x) else None
        if not callable(observation):
            return own, None
        censoring = censoring_of(observation(jax.random.fold_in(key, 2**31), n), model.support)
        return own, jax.tree.map(lambda end: end if end.ndim else jnp.full(n, end), censoring)

    return freeze("x(key, n), censor_at(key, n) or observation(key, n)", drawn, example_key())


def generator(
    model: Definition, n: int, x: Any, generate: Callable[..., Any] | None
) -> Frozen | None:
    """The user's function gets the covariates in the form in which they gave them."""
    if generate is None:
        return None
    if not callable(generate):
        raise MpjaxError(f"generate must be a function (key, params, x), not {generate!r}.")
    parameters, shape = model.parameters, (n, *shape_of(model.support))

    def responses(rows_key: PRNGKeyArray, key: PRNGKeyArray, theta: Point) -> Responses:
        own = jax.tree.map(jnp.asarray, covariates(model, x(rows_key, n) if callable(x) else x))
        return shaped(
            "generate", parameters.call(lambda p, row: generate(key, p, row), theta, own), shape
        )

    examples = example_key(), example_key(), np.zeros(len(parameters))
    return freeze("generate(key, params, x)", responses, *examples)
