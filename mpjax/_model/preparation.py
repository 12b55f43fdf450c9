"""All that is done to a user's traced function before the core differentiates it.

The function itself is traced at every fit, so that a changed global is seen. The rest takes ten
times as long, and is remembered by what was traced.
"""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._errors import MpjaxWarning
from .._jaxpr.frozen import Frozen, freeze, remembered
from .._jaxpr.primitives import CLASSIFIED
from .._jaxpr.steps import examples_of
from .._likelihood.domains import Range, Support, real
from .._likelihood.kinks import can_kink, with_ties_broken
from .._likelihood.parameters import Parameters
from .._likelihood.predictor import splits_of
from .._likelihood.singularities import with_singularities_filled
from .._likelihood.truncation import find_ends


def warn_of_unknown_primitives(density: Frozen) -> None:
    if unknown := sorted(density.program.primitives - CLASSIFIED):
        message = (
            f"The density uses {', '.join(unknown)}, which this mpjax does not know. It cannot "
            "look for a kink or an infinite derivative there. If a fit fails, upgrade mpjax or "
            "write the density with other functions."
        )
        warnings.warn(message, MpjaxWarning, stacklevel=2)


def _repaired(function: Frozen, ranges: tuple[Range, ...]) -> Frozen:
    """Made fit to differentiate where it has a joint or is 0/0."""
    return with_singularities_filled(with_ties_broken(function), (real,), ranges)


@remembered
def prepared(written: Frozen, ranges: tuple[Range, ...], varying: int) -> Frozen:
    """`ranges` are those of the shared parameters. In a sampler none is `varying`."""
    traced = freeze("the model", lambda *a: written(*a), *examples_of(written), varying=varying)
    if not varying:
        return with_singularities_filled(traced, (real,), ranges)
    return _repaired(traced, ranges)


class Regression(NamedTuple):
    density: Frozen
    design: Frozen | None
    coefficients: int


def hashable(example: PyTree) -> Hashable:
    """Of a pytree of shapes."""
    leaves, structure = jax.tree.flatten(example)
    return structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)


@remembered
def as_regression(
    written: Frozen, declared: tuple[Any, ...], row: Any, varying: int, find_predictor: bool
) -> Regression:
    """`declared` are the parameters' names and ranges, and `row` is `hashable((y, x))`."""
    parameters, (y, x) = Parameters(dict(declared)), jax.tree.unflatten(*row)
    found, plain = splits_of(written, parameters, np.zeros(y.shape), x)
    split = found if find_predictor and found else plain
    ranges = parameters.coordinates.ranges[split.coefficients :]
    examples = np.zeros(()), np.zeros(len(ranges)), y, x
    density = freeze("the model", split.log_density, *examples, varying=varying)
    design = split.design and freeze("the design", split.design, x)
    return Regression(_repaired(density, ranges), design, split.coefficients)


@remembered
def irregularities(
    functions: tuple[Frozen, Frozen | None], support: Support, shared_size: int, x: Any
) -> tuple[Frozen | None, bool]:
    """Of a density and its survival function: where x cuts it off, and whether it can kink."""
    ends = find_ends(functions[0], support, shared_size, jax.tree.unflatten(*x))
    return ends, can_kink(*functions)
