"""A data frame as covariates: a dict of columns if the model reads them by name, or a matrix."""

import contextlib
from typing import Any

import jax
import numpy as np

from .._arguments import numeric_array
from .._errors import MpjaxError
from .._likelihood.domains import shape_of
from .definition import Definition
from .joint import Joint
from .linear import Linear


class _Watched(dict[str, np.ndarray]):
    """Stands in for x, and notes the names that are looked up."""

    def __init__(self, value: np.ndarray) -> None:
        super().__init__()
        self._value = value

    def __missing__(self, name: Any) -> np.ndarray:
        if not isinstance(name, str):
            raise KeyError(name)
        return self.setdefault(name, self._value)


def _names_read(model: Definition, n: int) -> list[str]:
    rows = (n,) if isinstance(model, Joint) else ()
    x, y = _Watched(np.zeros(rows, int)), np.zeros((*rows, *shape_of(model.support)))
    theta = np.zeros(len(model.parameters))
    # A model that takes a matrix fails here. Any other fault is reported when it is traced in full.
    with contextlib.suppress(Exception):
        jax.eval_shape(
            lambda theta, y: model.parameters.call(model.log_density, theta, y, x), theta, y
        )
    return list(x)


def _holds_numbers(column: Any) -> bool:
    try:
        numeric_array("x", column)
    except MpjaxError:
        return False
    return True


def from_frame(model: Definition, x: Any) -> Any:
    """Anything but a pandas or polars frame is left as it is."""
    if not hasattr(x, "columns"):
        return x
    names = list(x.columns)
    if isinstance(model, Linear):
        has_each_term = len(names) == len(model.terms) and set(names) == set(model.terms)
        return x[list(model.terms)] if has_each_term else x
    if not (read := _names_read(model, len(x))):
        return x
    # The sampler and the start may read other columns, but one of IDs must do no harm.
    return {str(name): x[name] for name in names if name in read or _holds_numbers(x[name])}
